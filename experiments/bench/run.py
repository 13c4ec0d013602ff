"""Run both sides, each case in a fresh process, check that they agree, and write docs/speed.md."""

import argparse
import json
import os
import subprocess
import sys
import time
from typing import Any

import numpy as np

from experiments.bench.workloads import timed
from experiments.manual import ROOT, machine, publish, table

AGREEMENT = 1e-8
SECONDS = 7  # of turns, for each row
_GROWTH = {
    "1 qubit, 35 steps, order 1, 32 restarts": (1, 35, 2, 32, 0),
    "350 steps": (1, 350, 2, 32, 0),
    "320 restarts": (1, 35, 2, 320, 0),
    **{f"order {order}": (1, 35, order + 1, 32, 0) for order in (0, 2, 3)},
    **{f"{qubits} qubits, each with its own drive": (qubits, 35, 2, 32, 0) for qubits in (2, 3, 4)},
    "scoring 100,000 samples": (1, 35, 2, 1, 10**5),
    "scoring 1,000,000 samples": (1, 35, 2, 1, 10**6),
}


def launch(python: str, side: str, arguments: str, cores: int = 1) -> subprocess.Popen[str]:
    """One case in a new process, pinned to some cores."""
    threads = dict.fromkeys(
        ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"),
        str(cores),
    )
    chosen = sorted(os.sched_getaffinity(0))[-cores:]
    return subprocess.Popen(
        [python, "-W", "ignore", "-m", f"experiments.bench.{side}", *arguments.split()],
        cwd=ROOT,
        env=os.environ | threads,
        preexec_fn=lambda: os.sched_setaffinity(0, chosen),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def finish(process: subprocess.Popen[str]) -> dict[str, Any]:
    """What a case reports at its end."""
    output = process.communicate()[0]
    if process.returncode:
        raise SystemExit(f"{process.args} failed")
    return json.loads(output.splitlines()[-1])


def case(python: str, side: str, arguments: str) -> dict[str, Any]:
    """One case on its own."""
    return finish(launch(python, side, arguments))


def in_turns(peers: str, theirs: str, ours: str, cores: int) -> list[dict[str, Any]]:
    """Both sides stay loaded and take short turns, so that a shared machine's drifting speed affects them alike."""
    sides, times = [], []
    for arguments in ((peers, "peers", theirs), (sys.executable, "ours", ours)):
        sides.append(launch(*arguments, cores))
        if sides[-1].stdout.readline() != "ready\n":
            raise SystemExit(f"{sides[-1].args} failed")
    start = time.monotonic()
    while len(times) < 3 or time.monotonic() < start + SECONDS:
        times.append([])
        for side in sides:
            print(file=side.stdin, flush=True)
            times[-1].append(float(side.stdout.readline()))
    return [
        finish(side) | {"seconds": seconds}
        for side, seconds in zip(sides, np.median(times, 0), strict=True)
    ]


def milliseconds(seconds: float) -> str:
    """Three digits."""
    return f"{float(f'{1e3 * seconds:.3g}'):,g} ms"


def side_by_side(
    peers: str, work: str, peer: str, theirs: str, ours: str, cores: int = 1
) -> list[str]:
    """A row of the table. Results that disagree stop the benchmark."""
    if ours == "solve":
        a, b = case(peers, "peers", theirs), case(sys.executable, "ours", ours)
    else:
        a, b = in_turns(peers, theirs, ours, cores)
    pairs = zip(a.get("results", ()), b.get("results", ()), strict=True)
    error = max(
        (np.linalg.norm(np.ravel(x) - np.ravel(y)) / np.linalg.norm(y) for x, y in pairs),
        default=0.0,
    )
    if not error <= AGREEMENT:
        raise SystemExit(f"{work}: {peer} and torchheng differ by {error:.1e}")
    check = f"{a['solved']} and {b['solved']} of 5 solved" if "solved" in a else f"{error:.0e}"
    times = [
        milliseconds(a["seconds"]),
        milliseconds(b["seconds"]),
        f"{a['seconds'] / b['seconds']:.3g}×",
    ]
    row = [work, peer, *times, f"{a['first']:.2g} s, {b['first']:.2g} s", check]
    print(*row, sep=" | ", file=sys.stderr)
    return row


def cold_start(peers: str) -> str:
    """Seconds from a new interpreter to W1's first gradient."""
    sides = (peers, "peers", "van_loan W1 64"), (sys.executable, "ours", "gradient W1 64")
    theirs, ours = (
        min(timed(lambda side=side: case(*side))[1] for _ in range(2)) for side in sides
    )
    return f"From a new process to W1's first gradient, JAX takes {theirs:.1f} s and torchheng {ours:.1f} s."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers",
        required=True,
        help="the Python of the environment that holds the other libraries",
    )
    parser.add_argument(
        "--device", default="cpu", help="for torchheng; the other libraries stay on the CPU"
    )
    options = parser.parse_args()
    os.environ["BENCH_DEVICE"], peers, names = (
        options.device,
        os.path.abspath(options.peers),
        ("W1", "W2", "W3"),
    )
    cases = [
        *(
            (f"{n}, 64 pulses", "JAX Van Loan", f"van_loan {n} 64", f"gradient {n} 64")
            for n in names
        ),
        *(
            (f"{n}, 64 pulses", "qiskit-dynamics", f"qiskit_dynamics {n} 64", f"gradient {n} 64")
            for n in names
        ),
        ("Noise cost and gradient, per pulse", "filter_functions", "noise", "noise"),
        ("Fidelity of 10,000 samples", "dynamiqs", "scoring_dynamiqs", "scoring"),
        ("Fidelity of 10,000 samples", "closed-form NumPy", "scoring_numpy", "scoring"),
        ("W1 solved to 1e-12", "JAX with L-BFGS-B", "solve", "solve"),
        *((f"{n}, one pulse", "JAX Van Loan", f"van_loan {n} 1", f"gradient {n} 1") for n in names),
        *(
            (
                f"{n}, 64 pulses, two cores",
                "JAX Van Loan",
                f"van_loan {n} 64",
                f"gradient {n} 64",
                2,
            )
            for n in names
        ),
    ]
    header = ["Work", "Peer", "Peer's time", "Ours", "Ratio", "First call: peer, ours", "Agreement"]
    rows = [side_by_side(peers, *entry) for entry in cases]
    publish(
        "speed.md",
        "peers",
        f"{table(header, rows)}\n\n{cold_start(peers)} Measured on: {machine()}, device {options.device}.",
    )
    found = {
        name: case(sys.executable, "ours", f"growth {' '.join(map(str, sizes))}")
        for name, sizes in _GROWTH.items()
    }
    rows = [
        [name, milliseconds(f["seconds"]), f"{f['megabytes']:.0f} MB"] for name, f in found.items()
    ]
    publish("speed.md", "growth", table(["Case", "Time", "Added peak memory"], rows))
    extra, padded = (
        case(sys.executable, "ours", "overhead"),
        case(sys.executable, "ours", "padding"),
    )
    share = f"Lightning, logging and checkpoints take {extra['share']:.0%} of the Hadamard's training time."
    times = f"{milliseconds(padded['apart'])} one after another, and {milliseconds(padded['padded'])} as one batch"
    lengths = "Four lengths from 20 to 35 steps, with 32 restarts each, are linearised in"
    publish("speed.md", "overhead", f"{share}\n\n{lengths} {times}.")


if __name__ == "__main__":
    main()
