"""The frozen releases, and how to read what a run folder holds."""

import json
from pathlib import Path

from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader

FROZEN = Path(__file__).resolve().parent / "frozen"
RELEASES = sorted(FROZEN.glob("*/"))


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def event_files(folder):
    return set(folder.rglob("events.out.tfevents.*"))


def curve(files, tag):
    """The (step, value) pairs of a TensorBoard scalar, oldest first."""
    return [
        (event.step, value.simple_value)
        for file in sorted(files)
        for event in LegacyEventFileLoader(str(file)).Load()
        for value in event.summary.value
        if value.tag == tag
    ]


def cost_tag(name):
    """The tag under which the stored folder `name` logs its best cost."""
    return "cost/best" if name.startswith("search") else "cost/total"
