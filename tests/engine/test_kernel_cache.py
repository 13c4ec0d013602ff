"""Where compiled kernels are kept, and what happens when they cannot be."""

import os
import runpy
import subprocess
import sys

import numpy as np
import pytest

from torchheng.engine.compiled import jit

SOURCE = """
import numpy as np
from torchheng.engine.compiled.jit import Kernel

@Kernel
def count(first, last, out):
    for task in range(first, last):
        out[task] = task

out = np.empty(3)
count(3, 0, out)
assert out.tolist() == [0, 1, 2]
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    """A program with one small kernel, in a process that knows no cache yet."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "program.py"
    path.write_text(SOURCE)
    jit.cache_folder.cache_clear()
    yield path
    jit.cache_folder.cache_clear()


def compiles(script, capsys):
    jit._announce.cache_clear()
    runpy.run_path(str(script))
    return "Compiling" in capsys.readouterr().err


def test_two_processes_at_once_compile_once(script):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    both = [
        subprocess.Popen([sys.executable, script], env=environment, stderr=subprocess.PIPE)
        for _ in range(2)
    ]
    errors = [process.communicate()[1] for process in both]
    assert [process.returncode for process in both] == [0, 0]
    assert sorted(b"Compiling" in error for error in errors) == [False, True]


def test_a_damaged_cache_is_replaced(script, capsys):
    assert compiles(script, capsys)
    assert not compiles(script, capsys)
    for path in jit.cache_folder().glob("*/*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert compiles(script, capsys)
    compiles(script, capsys)
    assert not compiles(script, capsys)


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_uses_the_users_cache_or_none(script, has_home, monkeypatch, capsys):
    # Nobody can make a folder inside a file, not even root.
    monkeypatch.setattr(jit, "_SOURCES", script)
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(script.parent / "home" if has_home else script))
    assert compiles(script, capsys)
    assert compiles(script, capsys) != has_home


def test_an_argument_of_another_type_is_refused(script):
    count = runpy.run_path(str(script))["count"]
    with pytest.raises(TypeError):
        count(3, 0, np.empty(6)[::2])
