"""A local worker: it reads points from standard input, one JSON line each, and answers each with an empty line."""

import json
import os
import signal
import sys
from queue import SimpleQueue
from threading import Thread

from torchheng.sweeps.points import Point, run_point


def _listen(lines: SimpleQueue[bytes]) -> None:
    with open(os.dup(0), "rb") as requests:
        for line in requests:
            lines.put(line)
    os.kill(
        os.getpid(), signal.SIGTERM
    )  # the sweep is over or dead: save a checkpoint and free the folder


def main() -> None:
    """Serve until standard input closes."""
    lines: SimpleQueue[bytes] = SimpleQueue()
    answers, sys.stdout = sys.stdout, sys.stderr
    Thread(target=_listen, args=(lines,), daemon=True).start()
    while True:
        point, device = json.loads(lines.get())
        run_point(Point(**point), device)
        print(file=answers, flush=True)


if __name__ == "__main__":
    main()
