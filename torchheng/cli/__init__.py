"""The command line: parse, call, print. Exit status: 0 done, 2 bad input, 3 goal missed, 128 + n on a signal."""

import os
import signal
import sys
import warnings
from typing import Any

from torchheng.cli.commands import app
from torchheng.cli.output import note
from torchheng.errors import InputError, UnachievableError


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def run(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="torchheng")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except UnachievableError as error:
        note(f"The target is not achievable. {error}")
        return 3
    except (InputError, OSError) as error:
        note(f"error: {error}")
        return 2
    except MemoryError:
        note("error: out of memory; reduce pulse.steps, training.restarts or evaluation.samples")
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0


def main() -> None:
    """The entry point. The matrices are small, so idle BLAS threads would only spin."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(run())
