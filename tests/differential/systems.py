"""Random systems. Each feature is written into a config and into the reference's model at once."""

from functools import reduce
from math import prod
from operator import add

import numpy as np

from tests.differential import formulas as f
from tests.differential.reference import Law, Model

LAWS = ("uniform", "uniform", "normal", "normal with range", "half-normal", "values", "off centre")


class Draft:
    """A case in the making. Frequencies are of order one `unit`, and times of order its period.

    Attributes:
        layout: Draws a network's geometry and species, apart from all else.
        room: How many more uncertain parameters the reference can afford.
        laws: Those that a new parameter may have.
        features: Words for what has been drawn.
        families: The indices of each parameter, such as "ij".
        engineerable: The ranged parameters that enter only the drift, and at first order.
    """

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.layout = np.random.default_rng([seed, 3])
        self.unit = self.choice(list(f.SECONDS))
        self.system = {"parameters": {}, "controls": {}}
        self.model = None
        self.room = 3
        self.laws = LAWS
        self.features = set()
        self.families = {}
        self.engineerable = []
        self.oscillators = []
        self.terms = []
        self.has_time = False

    def choice(self, options):
        return options[self.random.integers(len(options))]

    def happens(self, probability, feature=None):
        happened = self.random.random() < probability
        if happened and feature:
            self.features.add(feature)
        return happened

    def between(self, low, high):
        return round(float(self.random.uniform(low, high)), 3)

    def frequency(self, low, high):
        return f.frequency(self.between(low, high), self.unit)

    def time(self, periods):
        """The text and the seconds."""
        seconds = periods * f.SECONDS[self.unit]
        return f"{seconds!r} s", seconds

    def quantity(self, value, is_frequency):
        """The text and the SI value."""
        value = round(float(value), 6)
        return (
            (f"{value!r} {self.unit}", f.hertz(value, self.unit)) if is_frequency else (value,) * 2
        )

    def parameter(self, name, centre, width, is_frequency=True, indices="", kind=None):
        """An uncertain parameter while there is room for it, and else a constant."""
        members = f.site_tuples(indices, len(self.model.dims))
        if kind is None:
            kind = self.choice(self.laws) if self.room >= len(members) else "constant"
        self.room -= len(members) * (kind != "constant")
        self.features.add(kind)

        def at(*shares):
            pairs = [self.quantity(centre + share * width, is_frequency) for share in shares]
            return [text for text, _ in pairs], tuple(value for _, value in pairs)

        (middle_text,), (middle,) = at(0)
        std_text, std = self.quantity(width / 2, is_frequency)
        side_texts, side = at(-1, 1)
        if kind == "constant":
            (entry,), (value,) = at(0.4)
            law = Law(kind, value)
        elif kind in ("uniform", "sine"):
            entry, law = {"range": side_texts, "distribution": kind}, Law(kind, sum(side) / 2, side)
        elif kind == "off centre":
            (text,), (nominal,) = at(-0.5)
            entry, law = {"nominal": text, "range": side_texts}, Law("uniform", nominal, side)
        elif kind == "values":
            texts, values = at(0.9, -0.7)
            entry = {"values": texts, "weights": [3, 1]}
            law = Law(kind, np.average(values, weights=[3, 1]), values=values, weights=(3, 1))
        else:
            distribution = kind.removesuffix(" with range")
            entry = {"nominal": middle_text, "std": std_text, "distribution": distribution}
            entry |= {"range": side_texts} if kind != distribution else {}
            law = Law(distribution, middle, side if kind != distribution else None, std)
        self.system["parameters"][name] = entry
        self.families[name] = indices
        self.model.laws |= {f.member_name(name, sites): law for sites in members}
        return f.parameter(name, indices)

    def law(self, family):
        sites = f.site_tuples(self.families[family], len(self.model.dims))[0]
        return self.model.laws[f.member_name(family, sites)]

    def linear(self, name, centre, width, indices=""):
        """A frequency that is going to multiply a term of the drift."""
        formula = self.parameter(name, centre, width, indices=indices)
        if self.law(name).range:
            self.engineerable.append(name)
        return formula

    def sites(self, design, scored=None, simulated=None):
        self.system["dims"] = list(design)
        self.model = Model(tuple(scored or design), tuple(simulated or scored or design))

    def control(self, x, y, largest):
        name = f"c{len(self.model.controls)}"
        text, limit = self.quantity(largest, True)
        self.system["controls"][name] = {"x": x.text, "max": text} | ({"y": y.text} if y else {})
        self.model.controls.append((x, y))
        self.model.limits.append(limit)

    def finish_drift(self):
        if self.terms:
            self.model.drift = reduce(add, self.terms)
            self.system["drift"] = self.model.drift.text


ONE = f.number(1)


def _oscillation(draft):
    rate = draft.between(0.5, 2)
    draft.model.drift_rate = max(draft.model.drift_rate, f.hertz(rate, draft.unit))
    return f.function(draft.choice(["cos", "sin"]), f.frequency(rate, draft.unit) * f.TIME)


def _drive(draft, x, y, largest):
    """A control, perhaps with errors that are nonlinear, or mixed with another parameter."""
    style = draft.choice(["plain", "gain", "gain", "exponential", "phase"])
    name = f"eps{len(draft.model.controls)}"
    if style == "phase" and y:
        angle = draft.parameter(name, 0.1, 0.2, False)
        cos, sin = f.function("cos", angle), f.function("sin", angle)
        x, y = cos * x + sin * y, cos * y - sin * x
    elif style != "plain":
        error = draft.parameter(name, 0, 0.08, False)
        gain = ONE + error if style == "gain" else f.function("exp", error)
        x, y = gain * x, y and gain * y
    if draft.has_time and draft.happens(0.4, "time in a control"):
        x = x * (ONE + f.number(0.3) * _oscillation(draft))
    draft.control(x, y, largest)


def _offset(draft, z, x):
    """A term of the drift along z, which may be nonlinear, or tilted towards x."""
    style = draft.choice(["linear", "linear", "linear", "quadratic", "tilted", "sine"])
    draft.features.add(style)
    if draft.has_time:
        # Half of the time an uncertain term is modulated, as under magic-angle spinning.
        size = draft.parameter("b", 0.3, 0.1) if draft.happens(0.5) else draft.frequency(0.1, 0.5)
        draft.terms.append(size * _oscillation(draft) * draft.choice([x, z]))
    centre = draft.choice([0, 0, 0.2])
    if style == "linear":
        draft.terms.append(draft.linear("delta", centre, 0.15) * z)
        return
    delta = draft.parameter("delta", centre, 0.15)
    scale = draft.frequency(0.1, 0.3)
    if style == "quadratic":
        draft.terms.append(delta**2 / scale * z * f.number(0.3))
    elif style == "sine":
        draft.terms.append(scale * f.function("sin", delta / scale) * z)
    else:
        if draft.room and draft.laws == LAWS and draft.happens(0.6, "powder"):
            tilt = draft.parameter(
                "tilt", *draft.choice([(1.57, 1.57), (1, 0.5)]), False, "", "sine"
            )
        else:
            tilt = draft.parameter("tilt", 0, 0.4, False)
        draft.terms.append(delta * (f.function("cos", tilt) * z + f.function("sin", tilt) * x))


def _spin(site):
    return [f.operator(name, site) for name in ("Sx", "Sy", "Sz")]


def _spins(draft):
    """Qubits and larger spins, with a coupling and a control for each."""
    dims = draft.choice([[3], [4], [2, 2], [2, 2], [2, 3], [3, 2], [3, 3], [2, 2, 2], [2, 2, 3]])
    draft.sites(dims)
    draft.room = 2
    yield prod(dims)
    for site, levels in enumerate(dims, 1):
        x, y, z = _spin(site)
        if site == 1:
            _offset(draft, z, x)
        else:
            coupling = draft.linear(f"J{site}", draft.choice([0, 0.5]), 0.1)
            draft.terms.append(coupling * z * draft.choice(_spin(site - 1)))
        if levels > 2:
            draft.terms.append(draft.frequency(-1, 1) * z * z)
        if levels > 2 and draft.happens(0.3):
            x, y = (f.operator(name, site) * f.number(0.5) for name in "XY")
        _drive(draft, x, y, 2)


def _network(draft):
    """Families on two or three design sites, scored on up to four."""
    design, scored = draft.choice([(2, 2), (2, 3), (2, 3), (3, 3), (2, 4)])
    levels = 3 if scored == 2 and draft.happens(0.4) else 2
    draft.sites([levels] * design, [levels] * scored)
    if scored > design:
        draft.system["network"] = {"size": scored}
        draft.features.add("larger network")
    draft.room = 6
    yield levels**scored
    (xi, yi, zi), (xj, yj, zj) = _spin("i"), _spin("j")
    pair = draft.choice([zi * zj, f.number(2) * zi * zj - xi * xj - yi * yj])
    offset = draft.linear("delta", 0, 0.1, "i" if draft.happens(0.7) else "")
    draft.terms.append(f.summed("i", offset * zi))
    coupling = draft.linear("d", draft.choice([0, 0, 0.1]), 0.06, "ij")
    draft.terms.append(f.summed("ij", coupling * pair))
    if draft.has_time:
        draft.terms.append(draft.frequency(0.1, 0.3) * _oscillation(draft) * f.summed("ij", pair))
    if draft.happens(0.3, "gradient"):
        draft.terms.append(f.summed("i", draft.frequency(0, 0.2) * f.SITE_NUMBER * zi))
    _drive(draft, f.summed("i", xi), f.summed("i", yi), 2)
    if draft.layout.random() < 0.6:
        _geometry(draft, scored)
    if design == scored and draft.layout.random() < 0.6:
        draft.features.add("species")
        species = {"A": [1, 3][: scored - 1], "B": [2]}
        draft.system.setdefault("network", {})["species"] = species
        draft.control(*(f.summed("i", each, ("A", species["A"])) for each in (xi, yi)), 1)


def _geometry(draft, count):
    """A matrix, a ring or positions, in which every pair has some weight."""
    random = draft.layout
    pairs = f.site_tuples("ij", count)
    first, second = np.transpose(pairs) - 1
    form = random.choice(["couplings", "lattice", "positions"])
    if form == "couplings":
        matrix = np.triu(random.uniform(0.3, 1.5, (count, count)), 1) * random.choice(
            [-1, 1], count
        )
        keys, weights = {"couplings": matrix.tolist()}, matrix[first, second]
    elif form == "lattice":
        keys = {"lattice": [count], "periodic": True, "exponent": 2}
        weights = 1 / np.minimum(second - first, count - second + first) ** 2
    else:
        positions = np.eye(4, 3)[:count] + random.uniform(-0.2, 0.2, (count, 3))
        keys = {"positions": positions.tolist(), "exponent": 3, "axis": [0, 0, 2]}
        vectors = positions[first] - positions[second]
        distances = np.linalg.norm(vectors, axis=1)
        weights = (3 * (vectors[:, 2] / distances) ** 2 - 1) / 2 / distances**3
    draft.features.add(str(form))
    draft.system.setdefault("network", {}).update(keys)
    draft.model.weights = dict(zip(pairs, weights, strict=True))


def _oscillator(draft):
    """A transmon or a cavity, perhaps with a qubit, on far fewer levels than it needs."""
    is_cavity = draft.happens(0.4, "cavity")
    others = [2] if draft.happens(0.3) else []
    many = 26 if is_cavity else 13
    draft.sites([draft.choice([3, 3, 4, 5]), *others], simulated=[many, *others])
    draft.oscillators = [1]
    draft.room = 1 if others else 2
    yield many * prod(others)
    a, adag, n = (f.operator(name, 1) for name in ("a", "adag", "n"))
    kerr = draft.frequency(-0.05, 0) if is_cavity else draft.frequency(-1, -0.6)
    draft.terms += [kerr * adag * adag * a * a, draft.linear("delta", 0, 0.08) * n]
    half = f.number(0.5)
    _drive(draft, half * (a + adag), half * f.IMAGINARY * (adag - a), 0.6 if is_cavity else 1.2)
    if others:
        exchange = a * f.operator("adag", 2) + adag * f.operator("a", 2)
        draft.terms.append(draft.frequency(0.05, 0.3) * draft.choice([exchange, n * _spin(2)[2]]))
        _drive(draft, *_spin(2)[:2], 1)


def _qubit(draft):
    draft.sites([2])
    yield 2
    x, y, z = _spin(1)
    _offset(draft, z, x)
    _drive(draft, x, y if draft.happens(0.8) else None, 2)


KINDS = {"qubit": _qubit, "spins": _spins, "network": _network, "oscillator": _oscillator}
"""Each sets the sites, yields the number of levels, and then writes the Hamiltonian."""


def _compression(draft):
    saturation = draft.parameter("saturation", 3, 0.3)
    sharpness = draft.choice([1, 2])
    phase = draft.choice([0, 0.3])

    def stage(signals, point):
        level = saturation.at(point)
        outputs = [
            s / (1 + abs(s / level) ** (2 * sharpness)) ** (0.5 / sharpness) for s in signals
        ]
        return [b * np.exp(1j * phase * abs(b / level) ** 2) for b in outputs]

    entry = {"saturation": saturation.text, "sharpness": sharpness, "phase": phase}
    return {"compression": entry}, stage


def _crosstalk(draft):
    count = len(draft.model.controls)
    matrix = [
        [f.number(i == j or draft.between(-0.1, 0.1)) for j in range(count)] for i in range(count)
    ]
    matrix[-1][0] = matrix[-1][0] + draft.parameter("leak", 0, 0.05, False)

    def stage(signals, point):
        return [sum(m.at(point) * s for m, s in zip(row, signals, strict=True)) for row in matrix]

    return {"crosstalk": [[entry.text for entry in row] for row in matrix]}, stage


def add_hardware(draft, has_filter):
    """A chain in random order."""
    model = draft.model
    kinds = [kind for kind in (_compression, _crosstalk) if draft.happens(0.15)]
    kinds += [None] * has_filter
    chain = []
    for index in draft.random.permutation(len(kinds)):
        if kinds[index] is None:
            model.filter = (draft.parameter("W", 3, 0.3), draft.frequency(0, draft.choice([0, 1])))
            entry = {"bandwidth": {"width": "W", "transient": model.filter[1].text}}
        else:
            entry, stage = kinds[index](draft)
            (model.after if model.filter else model.before).append(stage)
        chain.append(entry)
        draft.features |= set(entry)
    draft.system["hardware"] = chain


def _jump(rate, formula):
    return lambda point: rate**0.5 * formula.at(point)


def _site_relaxation(draft, strength):
    """⟨n⟩ or ⟨Sz⟩ decays in T1, and the coherence of neighbouring levels in T2."""
    model = draft.model
    has_t1 = draft.happens(0.8, "T1")
    has_t2 = not has_t1 or draft.happens(0.6, "T2")
    is_mixed = has_t1 and not draft.oscillators and draft.happens(0.5, "equilibrium: mixed")
    is_listed = "network" not in draft.system and draft.happens(0.5)
    section = {"T1": [], "T2": []}
    for site in range(1, len(model.dims) + 1):
        if is_listed or site == 1:
            periods = draft.between(1, 3) / strength
            (t1_text, t1), (t2_text, t2) = map(
                draft.time, [periods, periods * draft.between(0.3, 2)]
            )
        section["T1"].append(t1_text)
        section["T2"].append(t2_text)
        for name in (["Sx", "Sy"] if is_mixed else ["a"]) * has_t1:
            model.jumps.append(_jump(1 / t1, f.operator(name, site)))
        if has_t2:
            model.jumps.append(_jump(max(2 / t2 - has_t1 / t1, 0), f.operator("n", site)))
    wanted = {"T1": has_t1, "T2": has_t2}
    section = {key: each if is_listed else each[0] for key, each in section.items() if wanted[key]}
    return section | ({"equilibrium": "mixed" if is_mixed else "ground"} if has_t1 else {})


def add_relaxation(draft, has_jumps):
    model = draft.model
    strength = draft.choice([1e-3, 0.03, 0.5])
    section = {}
    if has_jumps and draft.happens(0.7):
        section = _site_relaxation(draft, strength)
    if has_jumps and (not section or draft.happens(0.2)):
        draft.features.add("lindblad")
        names = ["adag", "a", "n"] if draft.oscillators else ["Sx", "Sz", "adag"]
        jump = f.operator(draft.choice(names), 1)
        jump = jump + f.IMAGINARY * f.number(draft.choice([0, 0.5])) * f.operator(names[1], 1)
        rate = strength * draft.between(0.3, 1) / f.SECONDS[draft.unit]
        section["lindblad"] = [{"operator": jump.text, "rate": f"{rate!r} 1/s"}]
        model.jumps.append(_jump(rate, jump))
    if draft.happens(0.15, "depolarizing"):
        section["depolarizing"], seconds = draft.time(1 / strength)
        model.depolarizing = 1 / seconds
    draft.system["relaxation"] = section


def draw_system(draft):
    kind = draft.choice(list(KINDS))
    draft.features.add(kind)
    writing = KINDS[kind](draft)
    levels = next(writing)
    # What is slow in the reference leaves room for fewer parameters.
    has_filter = levels <= 13 and draft.happens(0.25)
    draft.has_time = levels <= (4 if has_filter else 9) and draft.happens(0.25, "time")
    is_smooth = has_filter or draft.has_time
    has_jumps = levels <= (4 if is_smooth else 26) and draft.happens(0.4)
    if is_smooth or has_jumps:
        draft.room = min(draft.room, 2 if levels <= 4 and not (is_smooth and has_jumps) else 1)
    if has_jumps and levels > 8:
        draft.features.add("relaxation above 8 levels")
        draft.laws = ("values",) if levels > 9 else LAWS
    # Hardware's parameters come last, so one place is sometimes kept for them and for the target.
    kept = int(draft.happens(0.3))
    draft.room -= kept
    next(writing, None)
    draft.room += kept
    draft.finish_drift()
    add_hardware(draft, has_filter)
    add_relaxation(draft, has_jumps)
