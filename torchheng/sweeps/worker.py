"""A local worker's process.

It reads points from standard input, one JSON line each, and answers each with an empty line.
"""

import gc
import json
import os
import signal
import sys
from queue import SimpleQueue
from threading import Thread

from torchheng.collector import collect_seldom

_STANDARD_INPUT = 0  # its file descriptor


def _listen(lines: SimpleQueue[bytes]) -> None:
    """Read on a thread of its own, so that the input's end is noticed in the middle of a point."""
    # Not sys.stdin: Python cannot shut down cleanly while a thread holds that object's lock.
    with open(os.dup(_STANDARD_INPUT), "rb") as requests:
        for line in requests:
            lines.put(line)
    # The sweep is over or dead: save a checkpoint and free the folder.
    # Not os.kill, which on Windows ends a process without running its handlers.
    signal.raise_signal(signal.SIGTERM)


def main() -> None:
    """Serve until standard input closes."""
    collect_seldom()
    from torchheng.sweeps.points import Point, run_point

    # Whatever else is printed must not be taken for an answer.
    answers = sys.stdout
    sys.stdout = sys.stderr

    lines: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(lines,), daemon=True).start()
    while True:
        fields, device = json.loads(lines.get())
        run_point(Point(**fields), device)
        gc.collect()  # a point leaves tensors in cycles, and the next needs their memory
        gc.freeze()  # what is left lives on, and need not be searched again or on the way out
        print(file=answers, flush=True)


if __name__ == "__main__":
    main()
