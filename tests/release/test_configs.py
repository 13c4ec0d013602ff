"""Every key, literal and default of a release's configs holds today."""

import json

import pytest
from ruamel.yaml import YAML

import torchheng
from tests.release import interface

# Later releases may warn about what an earlier one took in silence.
pytestmark = pytest.mark.filterwarnings("ignore::torchheng.InputWarning")


@pytest.fixture
def present_keys(cli):
    _, out, _ = cli("schema")
    return interface.config_keys(json.loads(out))


def read_yaml(path):
    return YAML(typ="safe", pure=True).load(path)


def values_at(node, key):
    """What a config holds under a dotted key, in which `*` stands for any index or name."""
    if not key:
        return [node]
    first, _, rest = key.partition(".")
    if first == "*":
        children = node.values() if isinstance(node, dict) else node
    else:
        children = [node[first]] if isinstance(node, dict) and first in node else []
    return [value for child in children for value in values_at(child, rest)]


def files_with_every_key(release):
    return sorted((release / "recipes" / "keys").glob("*.yaml"))


def test_the_schema_keeps_every_key_literal_and_default(record, present_keys):
    assert set(record["config_keys"]) - set(present_keys) == set()
    for key, old in record["config_keys"].items():
        new = present_keys[key]
        assert set(old.get("literals", [])) <= set(new.get("literals", [])), key
        assert old["required"] or not new["required"], key
        if "default" in old:
            assert new.get("default") == old["default"], key


def test_no_section_has_a_new_required_key(record, present_keys):
    old_sections = {key.rpartition(".")[0] for key in record["config_keys"]}
    new_keys = set(present_keys) - set(record["config_keys"])
    required = {key for key in new_keys if present_keys[key]["required"]}
    assert {key for key in required if key.rpartition(".")[0] in old_sections} == set()


def test_the_key_files_use_every_key_and_literal(release, record):
    documents = [read_yaml(file) for file in files_with_every_key(release)]
    for key, entry in record["config_keys"].items():
        used = [value for document in documents for value in values_at(document, key)]
        assert used, key
        assert [literal for literal in entry.get("literals", []) if literal not in used] == [], key


def test_the_key_files_load_and_give_a_pulse(release):
    for file in files_with_every_key(release):
        document = read_yaml(file)
        steps = document["pulse"].get("steps") or len(document["pulse"]["durations"])
        amplitudes = torchheng.load_config(file).pulse()()
        assert amplitudes.shape[1:] == (steps, len(document["system"]["controls"])), file.name


def test_settings_fill_in_the_same_defaults(record):
    document = {
        "system": {"dims": [2], "controls": {"drive": {"x": "X1", "max": "1 MHz"}}},
        "target": {"gate": "X"},
    }
    settings = torchheng.load_config(document).settings
    for key, entry in record["config_keys"].items():
        if "default" in entry and "*" not in key and not values_at(document, key):
            value = settings
            for name in key.split("."):
                value = getattr(value, name, None)  # None where the whole section is absent
            assert value == entry["default"], key


def test_the_bundled_configs_of_the_release_load(release, record):
    for name in record["examples"]:
        file = release / "configs" / f"{name}.yaml"
        config = torchheng.load_config(file)
        assert len(config.durations()) == read_yaml(file)["pulse"]["steps"], name


def test_bundled_configs_keep_their_names(record, cli):
    for name in record["examples"]:
        status, out, _ = cli("example", name)
        assert status == 0 and "system:" in out, name
        assert torchheng.load_config(name).settings.name == name
