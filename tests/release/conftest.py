import shutil

import pytest

from tests.release.stored import RELEASES, read_json

collect_ignore = ["frozen", "recipes"]


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.name)
def release(request):
    """The folder of a frozen release. Tests read it, and never write to it."""
    return request.param


@pytest.fixture(scope="session")
def record(release):
    """The release's interface."""
    return read_json(release / "interface.json")


@pytest.fixture
def stored(release, tmp_path):
    """Give a copy of one of the release's folders, by name."""
    return lambda name: shutil.copytree(release / "folders" / name, tmp_path / name)


@pytest.fixture
def recipe(release):
    """Give the config file that a stored folder was made from, with its defaults left out."""
    return lambda name: release / "recipes" / "runs" / f"{name}.yaml"
