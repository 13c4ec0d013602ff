import errno
import json
import socket
import subprocess
import sys

import pytest

from torchheng import InputError
from torchheng.runs.lock import locked


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks on this file system")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def hold_twice(folder):
    with (
        locked(folder),
        pytest.raises(InputError, match="another process") as caught,
        locked(folder),
    ):
        pass
    return caught.value.reason


def test_a_held_folder_is_refused_and_then_free_again(tmp_path):
    for _ in range(2):
        assert hold_twice(tmp_path).endswith(f"delete {tmp_path / '.lock'}")


def test_the_same_without_flock(tmp_path, no_flock):
    for _ in range(2):
        assert socket.gethostname() in hold_twice(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_dead_owner_is_replaced_only_if_it_was_on_this_machine(tmp_path, no_flock):
    pid = int(subprocess.check_output([sys.executable, "-c", "import os; print(os.getpid())"]))
    owner = tmp_path / ".lock.owner"
    owner.write_text(json.dumps({"host": "another-node", "pid": pid}))
    with pytest.raises(InputError, match="on another-node.*stale") as caught, locked(tmp_path):
        pass
    assert caught.value.reason.endswith(f"delete {owner}")

    owner.write_text(json.dumps({"host": socket.gethostname(), "pid": pid}))
    with locked(tmp_path):
        assert json.loads(owner.read_text())["pid"] != pid
