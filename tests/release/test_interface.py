"""Today's names, signatures and commands include those of every release."""

import json
import shutil
from importlib import import_module

import pytest

from tests.release import interface

VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(released, present):
    """The ways in which a call written for the `released` parameters could now go wrong."""
    by_name = {parameter["name"]: parameter for parameter in present}
    for position, old in enumerate(released):
        name = old["name"]
        new = by_name.get(name)
        if old["kind"] in VARIADIC:
            if old["kind"] not in [parameter["kind"] for parameter in present]:
                yield f"*{name} is gone"
        elif new is None:
            yield f"{name} is gone"
        elif new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{name} has become {new['kind']}"
        elif old["kind"] in POSITIONAL and present.index(new) != position:
            yield f"{name} has moved"
        elif "default" in old and old["default"] != new.get("default", "<required>"):
            yield f"{name} has lost its default"
    known = {parameter["name"] for parameter in released}
    for name, new in by_name.items():
        if name not in known and new["kind"] not in VARIADIC and "default" not in new:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda a, b=1, *, c=2: None, []),
        (lambda a, b=1, c=2, d=3: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, *, b=1, c=2: None, ["b has become KEYWORD_ONLY"]),
        (lambda a, d=3, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, b=0, *, c=2: None, ["b has lost its default"]),
        (lambda a, b, *, c=2: None, ["b has lost its default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_the_comparison_tells_a_break_from_an_extension(function, breaks):
    released = interface.parameters(lambda a, b=1, *, c=2: None)
    assert list(broken_calls(released, interface.parameters(function))) == breaks


@pytest.fixture(scope="module")
def results(release, tmp_path_factory):
    folders = shutil.copytree(release / "folders", tmp_path_factory.mktemp("results") / "folders")
    return interface.results(folders)


def test_public_names_are_still_exported(record):
    exported = {
        f"{module}.{name}" for module in interface.MODULES for name in import_module(module).__all__
    }
    assert set(record["signatures"]) - exported == set()


def test_functions_and_constructors_take_the_same_calls(record):
    breaks = [
        f"{name}: {reason}"
        for name, released in record["signatures"].items()
        for reason in broken_calls(released, interface.parameters(interface.resolve(name)))
    ]
    assert breaks == []


def test_results_keep_their_attributes(record, results):
    missing = [
        f"{kind}.{name}"
        for kind, attributes in record["attributes"].items()
        for name in attributes
        if not hasattr(results[kind], name)
    ]
    assert missing == []


def test_methods_take_the_same_calls_and_values_stay_values(record, results):
    breaks = []
    for kind, attributes in record["attributes"].items():
        for name, released in attributes.items():
            member = getattr(results[kind], name)
            if released is not None:
                reasons = broken_calls(released, interface.parameters(member))
                breaks += [f"{kind}.{name}: {reason}" for reason in reasons]
            elif hasattr(member, "__func__"):
                breaks.append(f"{kind}.{name} has become a method")
    assert breaks == []


def test_results_are_of_the_public_classes(results):
    classes = {
        "Config": "torchheng.Config",
        "Run": "torchheng.Run",
        "Waveform": "torchheng.Waveform",
        "Report": "torchheng.Report",
        "Pulse": "torchheng.pulses.Pulse",
        "Objective": "torchheng.objectives.Objective",
        "Segment": "torchheng.engine.Segment",
    }
    for kind, name in classes.items():
        assert isinstance(results[kind], interface.resolve(name))


def test_commands_keep_their_flags(record, cli):
    for command, released in record["commands"].items():
        _, help_text, _ = cli(command, "--help")
        flags = interface.command_line(help_text)["flags"]
        for flag, old in released["flags"].items():
            assert flag in flags, command
            assert flags[flag]["takes_value"] == old["takes_value"], (command, flag)
        required = {flag for flag, entry in flags.items() if entry["required"]}
        was_required = {flag for flag, entry in released["flags"].items() if entry["required"]}
        assert required <= was_required, command


def test_commands_keep_their_arguments(record, cli):
    for command, released in record["commands"].items():
        _, help_text, _ = cli(command, "--help")
        required = [entry["required"] for entry in interface.command_line(help_text)["arguments"]]
        was_required = [entry["required"] for entry in released["arguments"]]
        assert len(required) >= len(was_required), command
        assert sum(required) <= sum(was_required), command


def test_check_keeps_its_json_keys(record, recipe, cli):
    _, out, _ = cli("check", recipe("plain"), "--json")
    assert set(record["check_keys"]) <= set(json.loads(out))


def test_a_new_report_keeps_its_json_keys(record, stored, cli, tmp_path):
    _, out, _ = cli("evaluate", stored("plain"), "--json", "--out", "scored")
    written = json.loads((tmp_path / "scored" / "report.json").read_text())
    assert set(record["report_keys"]) <= set(json.loads(out))
    assert set(record["report_keys"]) <= set(written)
