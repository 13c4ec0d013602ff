"""How much faster two local workers finish a sweep than one."""

from tempfile import TemporaryDirectory

import torchheng
from experiments.bench.workloads import timed
from experiments.manual import publish

SEEDS = 30


def seconds(workers: int) -> float:
    """The Hadamard over several seeds."""
    config = torchheng.load_config(
        "hadamard", {"sweep": {"grid": {"seed": list(range(SEEDS))}, "workers": workers}}
    )
    with TemporaryDirectory() as folder:
        return timed(lambda: torchheng.sweep(config, folder))[1]


def main() -> None:
    one, two = seconds(1), seconds(2)
    times = f"{one:.0f} s with one worker and {two:.0f} s with two: {one / two:.2f} times as fast"
    publish("speed.md", "workers", f"The Hadamard over {SEEDS} seeds takes {times}.")


if __name__ == "__main__":
    main()
