"""Random cases: a system, a target and a pulse."""

from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np
from scipy.stats import unitary_group

from tests.differential import formulas as f
from tests.differential.figures import Engineered, Gate, Goal, Transfer
from tests.differential.reference import Law, Model, Pulse
from tests.differential.systems import Draft, draw_system

_NAMED = {
    "X": [[0, 1], [1, 0]],
    "H": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "T": np.diag([1, np.exp(0.25j * np.pi)]),
    "Y90": np.array([[1, -1], [1, 1]]) / 2**0.5,
    "CNOT": np.eye(4)[[0, 1, 3, 2]],
    "CZ": np.diag([1, 1, 1, -1]),
    "ISWAP": [[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]],
}
_LABELS = {"0": [1, 0], "1": [0, 1], "+": [1, 1], "-": [1, -1], "r": [1, 1j], "l": [1, -1j]}


@dataclass(frozen=True)
class Case:
    """`pulse` is random. With `is_trained`, the package's own short training replaces it."""

    config: dict
    model: Model
    goals: list
    pulse: Pulse
    is_trained: bool
    features: set


def _states(counts):
    return list(product(*map(range, counts)))


def _angle(draft):
    """A fixed angle, or one that follows a parameter of the system or of its own."""
    if not draft.happens(0.35, "target follows"):
        return f.number(draft.between(0.3, 3))
    if draft.families.get("delta") == "" and draft.happens(0.5):
        draft.engineerable = [name for name in draft.engineerable if name != "delta"]
        return f.number(1) + f.parameter("delta") / draft.frequency(0.3, 0.6)
    if "theta" in draft.families:
        return f.parameter("theta")
    if draft.happens(0.3, "trainable"):
        theta = draft.parameter("theta", 1, 0.3, False, kind="constant")
        entry = draft.system["parameters"]
        entry["theta"] = {"nominal": entry["theta"], "trainable": [0.5, 2]}
        return theta
    return draft.parameter("theta", 1, 0.3, False)


def _generator(draft, axis, on_qubits):
    """A Hermitian operator that keeps to the qubit levels, if it must."""
    name = axis.upper() if on_qubits else f"S{axis}"
    if "network" in draft.features:
        return f.summed("i", f.operator(name, "i"))
    return f.operator(name, int(draft.random.integers(len(draft.model.dims))) + 1)


def _gate(draft):
    dims = draft.model.stated
    is_network = "network" in draft.features
    counts = draft.choice([[2] * len(dims), list(dims), [2, *dims[1:]]][: 2 if is_network else 3])
    on_qubits = counts != list(dims) or bool(draft.oscillators)
    subspace = {tuple(dims): "full", (2,) * len(dims): "qubit"}.get(tuple(counts), counts)
    if counts != list(dims):
        draft.features.add("subspace")
    style = draft.choice(["rotation", "identity"] + ["matrix", "named"] * (not is_network))
    states = _states(counts)
    if style == "matrix" and draft.happens(0.4, "chosen states"):
        every = _states(dims)
        order = draft.random.permutation(len(every))[: draft.choice([2, 3])]
        states = [every[index] for index in order]
        subspace = {"states": ["".join(map(str, state)) for state in states]}
        if len(states) == len(every):  # a whole matrix is in the order of the levels
            states = every
    size = len(states)
    names = [name for name, matrix in _NAMED.items() if len(matrix) == size == 2 ** len(dims)]
    if style == "named" and names:
        name = draft.choice(names)
        unitary = f.Formula(name, lambda point: np.array(_NAMED[name], complex))
        subspace = "auto"
    elif style == "matrix":
        unitary = f.entries(unitary_group.rvs(size, random_state=draft.random))
    elif style == "identity":
        unitary = f.Formula("I", lambda point: np.eye(size))
    else:
        generator = _generator(draft, draft.choice("xyz"), on_qubits)
        unitary = f.rotation(_angle(draft) * f.number(0.5) * generator)
    keys = {"gate": unitary.text, "subspace": subspace}
    is_up_to_z = draft.happens(0.25, "up to Z")
    return keys | {"up_to": "Z"} if is_up_to_z else keys, Gate(unitary, states, (), is_up_to_z)


def _engineered_gate(draft):
    keys, gate = _gate(draft)
    if not draft.engineerable:
        return keys, gate
    draft.features.add("engineered")
    family = draft.choice(draft.engineerable)
    indices = draft.families[family]
    name = draft.choice("XYZ") if draft.oscillators else draft.choice(["Sx", "Sz", "Sz"])
    if indices:
        wanted = f.operator(name, "i")
        wanted = wanted * f.operator(name, "j") if indices == "ij" else wanted
    else:
        wanted = _generator(draft, name[-1].lower(), bool(draft.oscillators))
    asked = draft.choice([None, 0.3])
    keys["effective"] = {family: {"operator": wanted.text, "scale": asked or "max"}}
    return keys, replace(gate, engineered=(Engineered(family, indices, wanted, asked),))


def _label(draft):
    is_network = "network" in draft.features
    dims = draft.model.stated
    letters = [draft.choice(list(_LABELS)) for _ in dims]
    if is_network:
        letters[2:] = letters[1:2] * (len(dims) - 2)
    ket = np.ones(1)
    for letter, levels in zip(letters, dims, strict=True):
        ket = np.kron(ket, np.pad(_LABELS[letter], (0, levels - 2)))
    text = "".join(letters[:2]) + "..." if is_network else "".join(letters)
    return f.Formula(text, lambda point: ket[:, None].astype(complex))


def _random_matrix(draft, columns):
    shape = (prod(draft.model.stated), columns)
    return draft.random.normal(size=shape) + 1j * draft.random.normal(size=shape)


def _ket(draft):
    if "network" in draft.features or draft.happens(0.5):
        return _label(draft)
    if draft.happens(0.5):
        return f.entries(_random_matrix(draft, 1)[:, 0])
    angle = _angle(draft)
    amplitudes = [f.function("cos", angle), f.IMAGINARY * f.function("sin", angle)]
    basis = np.eye(prod(draft.model.stated))[:, :, None]
    text = [each.text for each in amplitudes] + [0] * (len(basis) - 2)
    return f.Formula(
        text, lambda p: amplitudes[0].at(p) * basis[0] + amplitudes[1].at(p) * basis[1]
    )


def _density_matrix(draft):
    if "network" in draft.features or draft.happens(0.25):
        return _ket(draft)
    draft.features.add("density matrix")
    root = _random_matrix(draft, draft.choice([1, 2, prod(draft.model.stated)]))
    matrix = root @ root.conj().T
    return f.entries(matrix / matrix.trace())


def _observable(draft):
    first, second = draft.random.permutation(list("xyz"))[:2]
    along, across = (_generator(draft, axis, bool(draft.oscillators)) for axis in (first, second))
    if draft.happens(0.5):
        return along
    angle = _angle(draft)
    return f.function("cos", angle) * along + f.function("sin", angle) * across


def _transfer(state):
    def draw(draft):
        initial, final = state(draft), state(draft)
        keys = {"state": {"from": initial.text, "to": final.text}}
        return keys, Transfer(initial, final, state is _observable)

    return draw


_OPERATIONS = {
    "gate": _gate,
    "gate, perhaps engineered": _engineered_gate,
    "kets": _transfer(_ket),
    "mixed states": _transfer(_density_matrix),
    "observables": _transfer(_observable),
}


def _can_be_dressed(draft):
    """Degenerate levels would leave their states to a convention."""
    model = draft.model
    if model.drift_rate:
        return False
    energies, vectors = np.linalg.eigh(np.squeeze(model.drift.at(model.point({}))))
    is_clear = (abs(vectors) ** 2).max(0).min() > 0.6
    return is_clear and np.diff(energies).min() > 1e-6 * np.ptp(energies)


def _region(draft):
    """A goal's own interval or value, for an uncertain parameter that is not in the hardware."""
    families = [name for name in ("delta", "d", "J2", "b") if name in draft.families]
    families = [name for name in families if draft.law(name).is_continuous]
    if not families:
        return {}, {}
    draft.features.add("where")
    family = draft.choice(families)
    low = draft.between(-0.3, 0.3)
    texts, side = zip(*(draft.quantity(value, True) for value in (low, low + 0.2)), strict=True)
    if draft.happens(0.7):
        entry, law = list(texts), Law("uniform", sum(side) / 2, side)
    else:
        entry, law = texts[0], Law("constant", side[0])
    sites = f.site_tuples(draft.families[family], len(draft.model.dims))
    return {family: entry}, {f.member_name(family, each): law for each in sites}


def _target(draft):
    if not draft.happens(0.2, "goals"):
        keys, goal = _goal(draft)
        return keys | {"order": draft.choice([0, 1, None][: 3 - ("effective" in keys)])}, [goal]
    draft.engineerable = []
    sections, goals = [], []
    for name in ("first", "second"):
        keys, goal = _goal(draft)
        entry, laws = _region(draft)
        weight = draft.choice([1, 3])
        sections.append(keys | {"name": name, "where": entry, "weight": weight})
        goals.append(replace(goal, name=name, where=laws, weight=weight))
    return {"goals": sections, "order": draft.choice([0, None])}, goals


def _goal(draft):
    kind = draft.choice([*_OPERATIONS, "gate", "gate, perhaps engineered"])
    draft.features.add(kind)
    keys, operation = _OPERATIONS[kind](draft)
    is_dressed = (
        "effective" not in keys and _can_be_dressed(draft) and draft.happens(0.4, "dressed")
    )
    return keys | {"basis": "dressed" if is_dressed else "bare"}, Goal(
        operation, is_dressed=is_dressed
    )


def _pulse(draft):
    model = draft.model
    steps = int(draft.random.integers(3, 7))
    lengths = [draft.time(draft.between(0.6, 1.4) / steps) for _ in range(steps)]
    shape = (steps, len(model.controls))
    samples = draft.random.uniform(0.2, 1, shape) * np.exp(2j * np.pi * draft.random.random(shape))
    samples = np.where([y is not None for _, y in model.controls], samples, samples.real)
    pulse = Pulse(np.array([seconds for _, seconds in lengths]), samples * model.limits)
    return {"durations": [text for text, _ in lengths]}, pulse


def draw_case(seed):
    draft = Draft(seed)
    draw_system(draft)
    target, goals = _target(draft)
    section, pulse = _pulse(draft)
    is_trained = draft.happens(0.35, "trained")
    config = {"seed": seed, "system": draft.system, "target": target, "pulse": section}
    config["training"] = {"restarts": 2, "iterations": 12, "finetune": 6, "ensemble": 16}
    return Case(config, draft.model, goals, pulse, is_trained, draft.features)
