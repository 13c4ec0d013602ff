import json
import os
from pathlib import Path

import pytest

from tests.physics import qubit_config
from torchheng import InputError
from torchheng.runs.record import default_folder


def test_resuming_finds_the_latest_run_of_this_very_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = {
        "gate-20260101-090000": "train",
        "gate-20260101-090000-2": "train",
        "gate-2-20260101-100000": "train",
        "gate-20260101-20260101-100000": "train",
        "gate-sweep-20260101-110000": "sweep",
        "gate-sweep-20260101-120000": "train",
    }
    for age, (name, command) in enumerate(runs.items()):
        record = Path("logs", name, "run.json")
        record.parent.mkdir(parents=True)
        record.write_text(json.dumps({"format": 1, "command": command}))
        os.utime(record, (1e9 + age, 1e9 + age))

    def latest(name, kind):
        return default_folder(qubit_config(name=name), kind, resume=True).name

    assert latest("gate", "train") == "gate-20260101-090000-2"
    assert latest("gate-2", "train") == "gate-2-20260101-100000"
    assert latest("gate", "sweep") == "gate-sweep-20260101-110000"
    with pytest.raises(InputError, match="no run"):
        latest("gate", "search")
