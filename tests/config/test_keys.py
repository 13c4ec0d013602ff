"""Every key of the schema changes a result, and where it cannot, it is refused or warned of."""

import warnings
from functools import cache
from typing import get_args

import numpy as np
import pytest
import torch
from pydantic import BaseModel

import torchheng
from tests.physics import designed, random_waveform
from torchheng import InputError, InputWarning
from torchheng.config.schema import Settings
from torchheng.evaluation.cycles import stroboscope
from torchheng.objectives.assembly import COST_NAMES
from torchheng.runs.preparation import design_for, require_achievable
from torchheng.runs.record import default_folder
from torchheng.sequence_search.run import Search
from torchheng.sweeps import run as sweeps
from torchheng.sweeps.sbatch import job_options
from torchheng.sweeps.shortest import Ladder
from torchheng.system.fields import mean_fields

BASE = {
    "system": {
        "dims": [2],
        "parameters": {"d": {"range": ["-1 MHz", "1 MHz"]}},
        "drift": "d * Z1",
        "controls": {"c": {"x": "X1", "y": "Y1", "max": "10 MHz"}},
    },
    "pulse": {"steps": 4, "duration": "80 ns"},
    "target": {"gate": "X"},
    "training": {"restarts": 3, "iterations": 2, "finetune": 2},
    "evaluation": {"samples": 16},
}


def schema_keys(model=Settings, prefix=""):
    """The dotted keys that hold values. The entries of a list or a mapping are `*`."""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        sections = list(_sections(field.annotation, key))
        for section, place in sections:
            yield from schema_keys(section, f"{place}.")
        if not sections:
            yield key


def _sections(annotation, key):
    if getattr(annotation, "__origin__", None) in (list, dict):
        key += ".*"
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, key
    for argument in get_args(annotation):
        yield from _sections(argument, key)


# What a user sees of a config


def score(config):
    report = torchheng.evaluate(config, random_waveform(config))
    return report.fidelity, report.fidelity_20, report.scales, report.advice


def field(config):
    """What the hardware makes of a pulse, which is quicker to find than a score."""
    system = config.problem.system
    waveform = random_waveform(config)
    inputs = torch.as_tensor(waveform.inputs(system))
    grid = system.time_grid(waveform.durations)
    return mean_fields(system.hardware, inputs, grid, system.nominal()).tolist()


def training(config):
    waveform = designed(config)
    return waveform.durations.tolist(), waveform.controls["c"].tolist(), waveform.nominal


def finalists(config):
    """How many restarts are in the last stage."""
    design = design_for(config, None, None, None)
    while not design.finished:
        design.optimizer().step()
    return len(design.optimizers[-1].standings()[0])


def steps(config):
    return config.durations().tolist()


def sequence(config):
    waveform = torchheng.load_pulse(config, "t X t")
    return waveform.durations.tolist(), [each.tolist() for each in waveform.controls.values()]


def search(config):
    rounds = Search(config)
    curves = []
    while not rounds.finished:
        curves.append(rounds.play())
    return curves


def searched(config):
    """How many sequences are kept for the final choice."""
    rounds = Search(config)
    rounds.play()
    return repr(rounds.state())


def cycles(config):
    return repr(stroboscope(torchheng.simulate(config, random_waveform(config)), config.watch))


def refusal(config):
    try:
        require_achievable(config)
    except torchheng.UnachievableError as error:
        return str(error)
    return None


def folder(config):
    return default_folder(config, "train", False).name.split("-")[0]


def threads(config):
    """How many there are while a search runs."""
    seen = []
    with pytest.raises(KeyboardInterrupt):
        torchheng.search(config, listener=lambda *_: _interrupt(seen))
    return seen


def _interrupt(seen):
    seen.append(torch.get_num_threads())
    raise KeyboardInterrupt


def points(config):
    ladder = Ladder(config) if config.settings.sweep.shortest else None
    rungs = ladder and [ladder.overrides(rung) for rung in range(ladder.top + 1)]
    return sweeps._combinations(config, ladder), rungs


def workers(config):
    return len(sweeps._backend(config.settings, None).workers)


def job(config):
    return job_options(config.settings)


# The settings in which a key has something to act on

CERTAIN = {"system.parameters.d": "1 MHz", "training.finetune": None, "evaluation": {}}
NORMAL = {"system.parameters.d": {"nominal": 0, "std": "1 MHz"}}
LISTED = {"system.parameters.d": {"values": ["0 MHz", "1 MHz"]}}
TWO_CONTROLS = {"system.controls.e": {"x": "Z1", "y": "X1", "max": "10 MHz"}}
QUTRIT = {"system.dims": [3], "system.controls.c.x": "Sx1"}
OSCILLATOR = {
    "system.dims": [3],
    "system.drift": "d * n1 - 5 MHz * n1 * (n1 - 1)",
    "system.controls.c": {"x": "a1 + adag1", "y": "i * (adag1 - a1)", "max": "10 MHz"},
}
NETWORK = {
    "system.dims": [2, 2],
    "system.drift": "sum(d * Z[i])",
    "system.network.size": 2,
    "system.controls.c": {"x": "sum(X[i])", "y": "sum(Y[i])", "max": "10 MHz"},
    "target.gate": "I",
}
PAIRS = NETWORK | {"system.drift": "sum(d * Z[i] * Z[j])"}
CHAIN = PAIRS | {"system.network": {"lattice": [3]}}
TRANSFER = {"target": {"state": {"from": "0", "to": "1"}}}
ENGINEERED = {"target.effective.d": {"operator": "Z1", "scale": 0.5}}
FILTER = {"system.hardware": [{"bandwidth": {"width": "20 MHz"}}]}
AMPLIFIER = {"system.hardware": [{"compression": {"saturation": "10 MHz"}}]}
IMPULSE = {"system.hardware": [{"response": {"impulse": "impulse.csv"}}]}
SPECTRUM = {"system.hardware": [{"response": {"frequency": "filter.csv"}}]}
ANALYSER = {"system.hardware": [{"response": {"frequency": "filter.s2p", "carrier": "2 GHz"}}]}
TANK = {
    "source_resistance": (50, "ohm"),
    "resistance": (0.01, "ohm"),
    "matching_capacitance": (11, "fF"),
    "tuning_capacitance": (1.479, "pF"),
    "inductance": (170, "pH"),
    "carrier": (10, "GHz"),
    "coupling": (40, "MHz/A"),
}
RESONATOR = CERTAIN | {
    "system.controls.c.max": "1 V",
    "system.hardware": [{"resonator": {key: f"{x} {unit}" for key, (x, unit) in TANK.items()}}],
}
TWO_PARAMETERS = {"system.parameters.e": "0 MHz", "system.drift": "d * Z1 + e * X1"}
NOISE = {"system.noise": [{"parameter": "d", "std": "1 MHz", "rate": "1e7 1/s"}]}
PINK = {"parameter": "d", "spectrum": "1/f", "amplitude": "1 MHz", "band": ["1 MHz", "9 MHz"]}
WHITE = {"parameter": "d", "spectrum": "white", "amplitude": "100 Hz"}
TABLE = {"parameter": "d", "spectrum": "table", "amplitude": "100 Hz", "file": "noise.csv"}
LINDBLAD = {"system.relaxation.lindblad": [{"operator": "Z1", "rate": "1e6 1/s"}]}
FROZEN = {"pulse.frozen": [{"steps": [1, 1]}]}
SMOOTH = {"pulse.shape": "smooth", "pulse.bandwidth": "20 MHz", "pulse.steps": 8}
CYCLES = {"evaluation.cycles": 2, "evaluation.states": ["0"]}
SEARCH = {
    "target.gate": "I",
    "search": {"slots": 8, "method": "random", "evaluations": 8, "environments": 4, "tolerance": 0},
    "sequence.tau": "100 ns",
}
SHORTEST = {"sweep.shortest": {"low": "40 ns", "high": "80 ns", "resolution": "20 ns"}}
SLURM = {"sweep.backend": "slurm"}
GOALS = {"target": {"goals": [{"gate": "X"}, {"state": {"from": "0", "to": "+"}}]}}
AVOID = TRANSFER | {"target.avoid.up": {"operator": "proj(1, 1)"}}
COMMUTATOR = {"target.effective": {"d * e": {"commutator": ["X1", "Z1"], "scale": 0.1}}}
MIRROR = {"target.gate": "I", "pulse.symmetry": {"phases": [0, "180 deg"]}}


def change(key, value, seen=score, setting=None):
    return pytest.param(key, value, seen, setting or {}, id=f"{key}-{seen.__name__}")


def _operation_changes(section):
    """A goal takes the same keys as a target without goals."""

    def within(keys, setting=None):
        target = {"target": keys if section == "target" else {"goals": [keys]}}
        return (setting or {}) | target

    gate = within({"gate": "X"})
    transfer = within(TRANSFER["target"])
    engineered = within({"effective": {"d": {"operator": "Z1", "scale": 0.5}}})
    two = TWO_PARAMETERS | {"system.parameters.e": BASE["system"]["parameters"]["d"]}
    product = within({"effective": COMMUTATOR["target.effective"]}, two)
    chosen = within({"gate": "X", "subspace": {"states": ["0", "1"]}}, QUTRIT)
    tilted = within({"gate": "X"}, {"system.drift": "d * Z1 + 1 MHz * (X1 + Z1)"})
    return [
        change(f"{section}.gate", "H", score, gate),
        change(
            f"{section}.subspace", [2], score, within({"gate": "I", "subspace": "full"}, QUTRIT)
        ),
        change(f"{section}.subspace.states", ["0", "2"], score, chosen),
        change(f"{section}.up_to", "Z", score, gate),
        change(f"{section}.basis", "dressed", score, tilted),
        change(f"{section}.state.from", "+", score, transfer),
        change(f"{section}.state.to", "+", score, transfer),
        change(f"{section}.effective.d.operator", "X1", score, engineered),
        change(f"{section}.effective.d.scale", 0.2, score, engineered),
        change(f"{section}.effective.d * e.commutator", ["X1", "Y1"], score, product),
        change(f"{section}.fidelity", 0.01, score, gate),
        change(f"{section}.worst_infidelity", 0.01, score, gate),
    ]


CHANGES = [
    *_operation_changes("target"),
    *_operation_changes("target.goals.0"),
    change("target.goals.0.name", "flip", score, GOALS),
    change("target.goals.0.where", {"d": "1 MHz"}, score, GOALS),
    change("target.goals.0.weight", 3, score, GOALS),
    change("target.fidelity", 0.01, score, GOALS),
    change("target.up_to", "Z", score, GOALS),
    change("target.avoid.up.operator", "proj(1, 0)", training, AVOID),
    change("target.avoid.up.weight", 10, training, AVOID),
    change("target.avoid.up.most", 0.01, score, AVOID),
    change("pulse.symmetry.phases", [0, "90 deg"], training, MIRROR),
    change("pulse.symmetry.mirror", True, training, MIRROR),
    change("system.hardware.0.kick", "2 ns", score, {"system.hardware": [{"kick": "1 ns"}]}),
    change("training.relaxation", False, training, LINDBLAD | {"training.relaxation": True}),
    change("name", "other", folder),
    change("seed", 1, training),
    change("seed", 1, search, SEARCH),
    change("instrument.name", "qblox", steps, {"pulse.steps": 3}),
    change("instrument.sample_time", "8 ns", steps),
    change("system.dims", [3]),
    change("system.truncated", [], score, OSCILLATOR),
    change("system.parameters.d.nominal", "0.5 MHz", training),
    change("system.parameters.d.range", ["0 MHz", "1 MHz"]),
    change("system.parameters.d.std", "2 MHz", score, NORMAL),
    change("system.parameters.d.distribution", "half-normal", score, NORMAL),
    change("system.parameters.d.values", ["0 MHz", "2 MHz"], score, LISTED),
    change("system.parameters.d.weights", [1, 2], score, LISTED),
    change("system.parameters.d.trainable", ["-1 MHz", "1 MHz"], training),
    change(
        "system.operators",
        {"V": "Y1"},
        score,
        {"system.operators.V": "Z1", "system.drift": "d * V"},
    ),
    change("system.drift", "d * X1"),
    change("system.controls.c.x", "Z1"),
    change("system.controls.c.y", "Z1"),
    change("system.controls.c.max", "9 MHz"),
    change("system.network.sites", [1], score, NETWORK),
    change("system.network.lattice", [2, 2], score, CHAIN),
    change("system.network.periodic", True, score, CHAIN),
    change("system.network.exponent", 3, score, CHAIN),
    change("system.network.cutoff", 2, score, CHAIN),
    change("system.network.axis", [0, 0, 1], score, CHAIN),
    change(
        "system.network.positions",
        [[0], [1], [3]],
        score,
        PAIRS | {"system.network": {"positions": [[0], [1], [2]], "exponent": 3}},
    ),
    change(
        "system.network.couplings",
        [[0, 1, 1], [1, 0, 0], [1, 0, 0]],
        score,
        PAIRS | {"system.network": {"size": 3}},
    ),
    change(
        "system.network.species",
        {"H": [2], "C": [1]},
        score,
        NETWORK
        | {"system.network": {"species": {"H": [1], "C": [2]}}, "system.drift": "sum(d * Z[i], H)"},
    ),
    change("system.network.size", 3, score, NETWORK),
    change("system.network.drift", "sum(d * X[i])", score, NETWORK),
    change("system.hardware.0.bandwidth.width", "30 MHz", score, FILTER),
    change("system.hardware.0.bandwidth.transient", "3 MHz", score, FILTER),
    change("system.hardware.0.response.impulse", "slow_impulse.csv", field, IMPULSE),
    change("system.hardware.0.response.gain", 0.9, field, IMPULSE),
    change("system.hardware.0.response.frequency", "narrow.csv", field, SPECTRUM),
    change("system.hardware.0.response.columns", ["f (MHz)", "imag", "real"], field, SPECTRUM),
    change("system.hardware.0.response.carrier", "2.005 GHz", field, ANALYSER),
    change("system.hardware.0.response.trace", "S12", field, ANALYSER),
    change("system.hardware.0.compression.saturation", "20 MHz", score, AMPLIFIER),
    change("system.hardware.0.compression.sharpness", 2, score, AMPLIFIER),
    change("system.hardware.0.compression.phase", 0.2, score, AMPLIFIER),
    change("system.hardware.0.controls", ["e"], score, AMPLIFIER | TWO_CONTROLS),
    change(
        "system.hardware.0.crosstalk", [[0.8]], score, {"system.hardware": [{"crosstalk": [[1]]}]}
    ),
    *(
        change(f"system.hardware.0.resonator.{key}", f"{1.0001 * x} {unit}", field, RESONATOR)
        for key, (x, unit) in TANK.items()
    ),
    change("system.hardware.0.resonator.nonlinearity", "1e-4 1/A^2", field, RESONATOR),
    change("system.noise.0.parameter", "e", score, NOISE | TWO_PARAMETERS),
    change("system.noise.0.spectrum", "telegraph", score, NOISE),
    change("system.noise.0.std", "2 MHz", score, NOISE),
    change("system.noise.0.rate", "2e7 1/s", score, NOISE),
    change("system.noise.0.amplitude", "200 Hz", score, {"system.noise": [WHITE]}),
    change("system.noise.0.band", ["1 MHz", "5 MHz"], score, {"system.noise": [PINK]}),
    change("system.noise.0.file", "loud_noise.csv", score, {"system.noise": [TABLE]}),
    change("system.noise.0.columns", ["f (kHz)", "S"], score, {"system.noise": [TABLE]}),
    change(
        "system.noise.0.correlation",
        [[1, 0.5], [0.5, 1]],
        score,
        TWO_PARAMETERS | {"system.noise": [WHITE | {"parameter": ["d", "e"]}]},
    ),
    change("system.relaxation.depolarizing", "1 us"),
    change("system.relaxation.T1", "1 us"),
    change("system.relaxation.T2", "1 us"),
    change(
        "system.relaxation.equilibrium", "mixed", score, TRANSFER | {"system.relaxation.T1": "1 us"}
    ),
    change("system.relaxation.lindblad.0.operator", "X1", score, LINDBLAD),
    change("system.relaxation.lindblad.0.rate", "2e6 1/s", score, LINDBLAD),
    change("pulse.steps", 5, steps),
    change("pulse.duration", "90 ns", steps),
    change("pulse.durations", ["1 ns", "2 ns"], steps, {"pulse": {"durations": ["3 ns"]}}),
    change("pulse.shape", "phase", training),
    change("pulse.bandwidth", "30 MHz", training, SMOOTH),
    change("pulse.zero_ends", True, training),
    change("pulse.dead_time", "20 ns", training),
    change("pulse.frozen.0.steps", [2, 2], training, FROZEN),
    change("pulse.frozen.0.x", "1 MHz", training, FROZEN),
    change("pulse.frozen.0.y", "1 MHz", training, FROZEN),
    change("pulse.frozen.0.controls", ["e"], training, FROZEN | TWO_CONTROLS),
    change(
        "pulse.frozen.0.during",
        [0, "40 ns"],
        training,
        {"pulse.frozen": [{"during": [0, "20 ns"]}]},
    ),
    change("system.controls.c.min", 0, training, {"system.controls.c.y": None}),
    change("pulse.slew", "0.1 MHz/ns", training),
    change("pulse.power_penalty", 0.1, training),
    change("pulse.power_penalty", 0.1, search, SEARCH),
    change("pulse.power_penalty", 0.1, search, SEARCH | {"target.condition": "universal"}),
    change("pulse.start", "BB1", training, {"training.restarts": 1}),
    change("target.order", 0, training),
    change("target.condition", "universal", training),
    change("target.any_perturbation", "1 MHz"),
    change("target.nominal_points", {"d": ["-1 MHz", "1 MHz"]}, training),
    change("target.field_at_end", 0.99, score, FILTER),
    change("training.optimizer", "lbfgs", training),
    change("training.restarts", 16, training),
    change("training.iterations", 3, training),
    change("training.finetune", 0, training),
    change("training.keep", 1, finalists),
    change("training.ensemble", 4, training),
    change("training.tolerance", 10, training),
    change("training.learning_rate", 0.1, training, {"training.optimizer": "adam"}),
    *(
        change(f"training.weights.{name}", 1000, training, setting)
        for name, setting in {
            **dict.fromkeys(["gate", "mean", "box", "power"]),
            **{f"order{order}": {"target.order": order} for order in range(6)},
            **dict.fromkeys(["noise", "noise_shift"], NOISE),
            "ring_down": FILTER,
            "scale": {
                "target.effective": {"d * d": {"operator": "X1", "scale": 0.01}},
                "training.finetune": 10,
            },
            "cycles": ENGINEERED | CYCLES | {"target.gate": "I", "training.finetune": 10},
            "top_levels": OSCILLATOR | CERTAIN,
        }.items()
    ),
    change("training.threads", 2, threads, SEARCH),
    change("training.check", False, refusal, {"system.controls.c": {"x": "Z1", "max": "1 MHz"}}),
    change("evaluation.samples", 7),
    change("evaluation.cycles", 3, cycles, CYCLES),
    change("evaluation.time", "240 ns", cycles, {"evaluation": {"time": "80 ns", "states": ["0"]}}),
    change("evaluation.states", ["+"], cycles, CYCLES),
    change("evaluation.observables", ["Z1"], cycles, CYCLES),
    change("sequence.tau", "1 us", sequence),
    change("sequence.ideal", True, sequence),
    change("sequence.control", "e", sequence, TWO_CONTROLS | {"sequence.control": "c"}),
    change("search.symmetry.phases", [0, "180 deg"], search, SEARCH),
    change("search.symmetry.mirror", True, search, SEARCH),
    change("search.finalists", 8, searched, SEARCH),
    change("search.blocks", 2, search, SEARCH),
    change("search.slots", 6, search, SEARCH),
    change("search.alphabet", ["t", "X"], search, SEARCH),
    change("search.method", "annealing", search, SEARCH),
    change("search.evaluations", 12, search, SEARCH),
    change("search.environments", 8, search, SEARCH),
    change("search.tolerance", 1e9, search, SEARCH),
    change("sweep.grid", {"seed": [1, 2]}, points),
    change("sweep.shortest.low", "20 ns", points, SHORTEST),
    change("sweep.shortest.high", "100 ns", points, SHORTEST),
    change("sweep.shortest.resolution", "10 ns", points, SHORTEST),
    change("sweep.shortest.step", "5 ns", points, SHORTEST),
    change("sweep.workers", 2, workers, {"sweep.workers": 1}),
    *(
        change(f"sweep.slurm.{key}", "word", job, SLURM)
        for key in ("partition", "account", "qos", "gres", "constraint")
    ),
    *(change(f"sweep.slurm.{key}", 2, job, SLURM) for key in ("minutes", "gpus", "memory_gb")),
    change("sweep.slurm.options", {"exclusive": True}, job, SLURM),
]


def trained(config):
    return torchheng.train(config)


def swept(config):
    return torchheng.sweep(config, "100%")  # Slurm alone cannot log to this folder


REFUSED = [
    change("format", 2),
    change("training.device", "cuda:99", trained),
    change("sweep.backend", "slurm", swept, {"sweep.grid": {"seed": [1]}}),
    change("system.noise.0.spectrum", "white", score, NOISE),
    change("system.relaxation.equilibrium", "mixed"),
    change("pulse.bandwidth", "30 MHz"),
]

WITHOUT_EFFECT = [
    change("system.parameters.J", "1 MHz", steps),
    change("system.operators.V", "X1", steps),
    change("target.subspace", "full", steps, TRANSFER),
    change("target.order", 2, steps, NORMAL),
    change("target.condition", "universal", steps, NORMAL),
    change("target.field_at_end", 0.5, steps),
    change("target.field_at_end", 0.5, steps, AMPLIFIER),
    change("pulse.power_penalty", 0.1, steps, {"training.weights.power": 1}),
    change("pulse.shape", "phase", search, SEARCH),
    change("pulse.zero_ends", True, search, SEARCH),
    change("pulse.slew", "0.1 MHz/ns", search, SEARCH),
    change("pulse.start", "X", search, SEARCH),
    change("pulse.dead_time", "20 ns", search, SEARCH),
    change("instrument", "qblox", search, SEARCH),
    change("training.iterations", 5, steps, {"target.order": None, "training.iterations": None}),
    change("training.finetune", 5, steps, CERTAIN),
    change("training.keep", 2, steps, CERTAIN),
    change("training.ensemble", 20, steps, CERTAIN),
    change("training.learning_rate", 0.1, steps),
    change("evaluation.cycles", 7, steps),
    change("evaluation.time", "7 us", steps),
    change("training.weights.gate", 2, steps, {"target.order": None, "training.iterations": None}),
    change("training.weights.order2", 2, steps),
    change("training.weights.mean", 2, steps, CERTAIN),
    change("training.weights.scale", 2, steps),
    change("training.relaxation", True, steps),
    change("training.weights.noise", 2, steps),
    change("training.weights.noise_shift", 2, steps),
    change("training.weights.ring_down", 2, steps, AMPLIFIER),
    change("training.weights.top_levels", 2, steps),
    change("evaluation.samples", 7, steps, CERTAIN),
    change("sweep.slurm.minutes", 5, steps),
]


@cache
def _data_files():
    def table(heading, *columns):
        rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
        return "\n".join([heading, *rows])

    times = np.linspace(0, 120, 121)
    offsets = np.linspace(-400, 400, 161)
    wide, narrow = (1 / (1 + 1j * offsets / width) ** 2 for width in (40, 30))
    traces = [0 * wide, wide, narrow, 0 * wide]
    parts = [part for trace in traces for part in (trace.real, trace.imag)]
    return {
        "impulse.csv": table("t (ns),real", times, np.exp(-times / 8)),
        "slow_impulse.csv": table("t (ns),real", times, np.exp(-times / 10)),
        "filter.csv": table("offset (MHz),real,imag", offsets, wide.real, wide.imag),
        "narrow.csv": table("offset (MHz),real,imag", offsets, narrow.real, narrow.imag),
        "filter.s2p": table("# MHz S RI R 50", 2000 + offsets, *parts).replace(",", " "),
        "noise.csv": table("f (MHz),S", [1, 10], [1, 0.1]),
        "loud_noise.csv": table("f (MHz),S", [1, 10], [2, 0.1]),
    }


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in _data_files().items():
        (tmp_path / name).write_text(text)


def _see(seen, overrides):
    """The result, and the warnings on the way to it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = seen(torchheng.load_config(BASE, overrides))
    return result, [str(each.message) for each in caught if each.category is InputWarning]


_UNCHANGED = {}


def _see_unchanged(seen, setting):
    """Scores and pulses take long, and many keys are tried against the same one."""
    case = (seen, repr(setting))
    if case not in _UNCHANGED or seen not in (score, training):
        _UNCHANGED[case], _ = _see(seen, setting)
    return _UNCHANGED[case]


def _is_instance(key, pattern):
    pairs = zip(key.split("."), pattern.split("."), strict=False)
    return key.count(".") >= pattern.count(".") and all(b in (a, "*") for a, b in pairs)


def test_each_key_of_the_schema_and_each_cost_is_tried():
    tried = [each.values[0] for each in CHANGES + REFUSED]
    keys = [*schema_keys(), *(f"training.weights.{name}" for name in COST_NAMES)]
    assert "system.hardware.*.resonator.inductance" in keys
    assert [key for key in keys if not any(_is_instance(each, key) for each in tried)] == []


@pytest.mark.parametrize(("key", "value", "seen", "setting"), CHANGES)
def test_a_key_changes_a_result(key, value, seen, setting):
    before = _see_unchanged(seen, setting)
    after, messages = _see(seen, setting | {key: value})
    assert after != before
    assert not [message for message in messages if f"{key}: this has no effect" in message]


@pytest.mark.parametrize("seen", [score, training, search, cycles])
def test_results_are_the_same_without_a_change(seen):
    assert _see(seen, SEARCH | CYCLES) == _see(seen, SEARCH | CYCLES)


@pytest.mark.parametrize(("key", "value", "seen", "setting"), REFUSED)
def test_a_key_is_refused(key, value, seen, setting):
    _see(steps, setting)
    with pytest.raises(InputError, match=key.split(".")[-1] + "|Slurm"):
        _see(seen, setting | {key: value})


@pytest.mark.parametrize(("key", "value", "seen", "setting"), WITHOUT_EFFECT)
def test_a_key_without_effect_is_warned_of(key, value, seen, setting):
    assert _see(seen, setting)[1] == []
    (message,) = _see(seen, setting | {key: value})[1]
    assert f"{key}: this has no effect" in message
