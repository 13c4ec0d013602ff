"""What Windows and macOS do differently, acted out on any system."""

import errno
import os

import pytest

from torchheng import InputError, limits, storage


def refuse_replacing(monkeypatch, times):
    """As Windows does while another program has the file open."""
    replace = os.replace
    refusals = iter(range(times))

    def refusing(source, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr("time.sleep", lambda seconds: None)


def test_a_refused_replace_is_tried_again(tmp_path, monkeypatch):
    refuse_replacing(monkeypatch, 3)
    storage.write_file(tmp_path / "sweep.csv", "new")
    assert (tmp_path / "sweep.csv").read_text() == "new"


def test_a_file_that_stays_open_is_left_as_it_was(tmp_path, monkeypatch):
    (tmp_path / "sweep.csv").write_text("old")
    refuse_replacing(monkeypatch, 1000)
    with pytest.raises(InputError, match="Access is denied; close any program"):
        storage.write_file(tmp_path / "sweep.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(not hasattr(os, "sysconf"), reason="sysconf gives the expected value")
def test_the_real_memory_is_read_without_sysconf(tmp_path, monkeypatch):
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(limits, "_CONTAINER_LIMIT", tmp_path / "absent")
    assert limits.memory_bytes.__wrapped__() == pytest.approx(total / 2, rel=0.01)
