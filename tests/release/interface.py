"""The interface of whichever torchheng is imported, as plain data.

`freeze.py` records a release with these functions, and the tests look at today's code with them.
"""

import inspect
import re
from importlib import import_module

import torch

import torchheng
from torchheng import engine, hardware, objectives

MODULES = [
    "torchheng",
    "torchheng.pulses",
    "torchheng.hardware",
    "torchheng.objectives",
    "torchheng.engine",
]
NOT_PLAIN = "<not a plain value>"


def resolve(dotted_name):
    module, _, name = dotted_name.rpartition(".")
    return getattr(import_module(module), name)


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    if inspect.isclass(function) and issubclass(function, BaseException):
        function = function.__init__
    found = []
    for parameter in inspect.signature(function).parameters.values():
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            entry["default"] = _plain(parameter.default)
        found.append(entry)
    return found


def _plain(value):
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value if isinstance(value, bool | int | float | str | None) else NOT_PLAIN


def commands(help_text):
    return re.findall(r"(?m)^  (\w+)", help_text.partition("Commands:")[2])


def command_line(help_text):
    """A command's arguments and flags, from what `--help` prints."""
    return {
        "arguments": [
            {"name": entry.split()[0], "required": "[required]" in entry}
            for entry in _help_entries(help_text, "Arguments")
        ],
        "flags": {
            entry.split()[0]: {
                "takes_value": bool(re.match(r"\S+ \S", entry)),
                "required": "required]" in entry,
            }
            for entry in _help_entries(help_text, "Options")
        },
    }


def _help_entries(help_text, heading):
    section = help_text.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    return re.split(r"(?m)^  (?=\S)", section)[1:]


def config_keys(schema):
    """Every dotted key of a JSON Schema. A `*` stands for a list's index or a user's own name."""
    return dict(_keys_below(schema, schema["$defs"], ()))


def _alternatives(node, definitions):
    if "$ref" in node:
        return _alternatives(definitions[node["$ref"].rpartition("/")[2]], definitions)
    if branches := node.get("anyOf") or node.get("oneOf"):
        return [found for branch in branches for found in _alternatives(branch, definitions)]
    return [node]


def _keys_below(node, definitions, path):
    for option in _alternatives(node, definitions):
        for name, child in option.get("properties", {}).items():
            required = name in option.get("required", [])
            yield ".".join((*path, name)), _describe_key(child, definitions, required)
            yield from _keys_below(child, definitions, (*path, name))
        for members in (option.get("items"), option.get("additionalProperties")):
            if isinstance(members, dict):
                yield from _keys_below(members, definitions, (*path, "*"))


def _describe_key(node, definitions, required):
    options = _alternatives(node, definitions)
    literals = [literal for option in options for literal in option.get("enum", [])]
    literals += [option["const"] for option in options if "const" in option]
    entry = {"required": required}
    if literals:
        entry["literals"] = literals
    is_section = not literals and any("properties" in option for option in options)
    if "default" in node and not is_section:
        entry["default"] = node["default"]
    return entry


def results(folders):
    """One real object of each kind that the manual describes.

    `folders` holds copies of the stored folders `plain` and `sweep_shortest`.
    """
    config = torchheng.load_config(folders / "plain")
    run = torchheng.train(config, folders / "plain", resume=True)
    simulator = torchheng.simulate(config, run.waveform)
    sweep_folder = folders / "sweep_shortest"
    sweep = torchheng.sweep(torchheng.load_config(sweep_folder), sweep_folder)
    pulse = config.pulse()
    objective = objectives.perturbative_objective(config.problem, pulse)
    step = torch.eye(2, dtype=torch.float64)[None]
    return {
        "Config": config,
        "Run": run,
        "Waveform": run.waveform,
        "Report": run.report,
        "Report.channel": run.report.channel,
        "check()": torchheng.check(config),
        "sweep()": sweep,
        "sweep().best": sweep.best,
        "export()": torchheng.export(config, run.waveform, "csv", folders / "pulse.csv"),
        "average_hamiltonian()[0]": torchheng.average_hamiltonian(config, run.waveform)[0],
        "simulate()": simulator,
        "simulate().landscape()": simulator.landscape("delta"),
        "to_qutip()": torchheng.to_qutip(config, run.waveform),
        "PulseDesign": torchheng.PulseDesign(config),
        "SequenceEnvironment": torchheng.SequenceEnvironment(
            torchheng.load_config("search_wahuha"), 2
        ),
        "Pulse": pulse,
        "Hardware": hardware.Hardware(),
        "Memory": hardware.Memory(1e-9, 1e-8),
        "Objective": objective,
        "Objective.linearize()": objective.linearize(pulse.raw.detach()),
        "magnus_expansion()": engine.magnus_expansion(step, step[None], step[0, 0, :1], 0),
        "Segment": engine.c_integrals(0 * step, step[:, 0], 1),
    }
