"""How much faster two local workers finish a sweep than one."""

from tempfile import TemporaryDirectory

import torchheng
from experiments.bench.workloads import timed
from experiments.manual import publish

SEEDS = 30  # enough points that a worker's imports are a small share of its time


def sweep_seconds(workers: int) -> float:
    """The time to train the Hadamard over several seeds."""
    section = {"grid": {"seed": list(range(SEEDS))}, "workers": workers}
    config = torchheng.load_config("hadamard", {"sweep": section})
    # A new folder each time, since a sweep skips the points that its folder holds.
    with TemporaryDirectory() as folder:
        _, seconds = timed(lambda: torchheng.sweep(config, folder))
    return seconds


def main() -> None:
    one = sweep_seconds(1)
    two = sweep_seconds(2)
    times = f"{one:.0f} s with one worker and {two:.0f} s with two: {one / two:.2f} times as fast"
    publish("speed.md", "workers", f"The Hadamard over {SEEDS} seeds takes {times}.")


if __name__ == "__main__":
    main()
