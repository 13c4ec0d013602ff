"""The command line in a process of its own, forked from one that has done the slow imports."""

import multiprocessing
import os

_IMPORTS = [
    "torchheng.cli",
    "torchheng.engine.compiled.qubit",
    "torchheng.runs.train",
    "torchheng.training.fit",
]
_SCRIPT = """
import os, runpy, sys
os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
os.dup2(os.open(errors, os.O_WRONLY | os.O_CREAT), 2)
sys.argv[1:] = arguments
runpy.run_module("torchheng", run_name="__main__")
"""


class Command:
    """`python -m torchheng arguments 2> errors`, with the methods of a `subprocess.Popen`."""

    def __init__(self, arguments, errors):
        self._errors = errors
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_IMPORTS)
        names = {"arguments": arguments, "errors": str(errors)}
        self._process = context.Process(target=exec, args=(_SCRIPT, names))
        self._process.start()

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def communicate(self):
        self._process.join()
        return None, self._errors.read_text()
