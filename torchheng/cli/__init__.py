"""The command line: parse, call, print.

The exit status is 0 when done, 2 for bad input, 3 for a missed goal, and 128 + n on signal n.
"""

import gc
import os
import signal
import sys
import warnings
from typing import Any

from torchheng.cli.commands import app
from torchheng.cli.output import BAD_INPUT, DONE, GOAL_MISSED, note
from torchheng.collector import collect_seldom
from torchheng.errors import InputError, UnachievableError

_INTERRUPTED = 128 + signal.SIGINT  # how a shell reports a process that Ctrl-C ended


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """The message alone: the source line that raised it means nothing to a user."""
    note(f"warning: {message}")


def run(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status. `arguments` defaults to the process's own."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="torchheng")
    except SystemExit as leaving:
        # Typer leaves this way after a success too.
        return DONE if leaving.code is None else int(leaving.code)
    except UnachievableError as error:
        note(f"The target is not achievable. {error}")
        return GOAL_MISSED
    except (InputError, OSError) as error:
        note(f"error: {error}")
        return BAD_INPUT
    except MemoryError:
        note("error: out of memory; reduce pulse.steps, training.restarts or evaluation.samples")
        return BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return DONE


def main() -> None:
    """The entry point of the `torchheng` command."""
    # The matrices are small, so idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Results hold symbols such as µ, which not every terminal's encoding has.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    collect_seldom()
    status = run()
    gc.freeze()  # or the collector searches every object once more on the way out
    sys.exit(status)
