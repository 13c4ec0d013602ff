"""The figures of a report, by their definitions in the manual and by brute force."""

from dataclasses import dataclass, field, replace
from itertools import product
from math import prod

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.differential.formulas import Formula, member_name, site_tuples
from tests.differential.reference import adjoint, evolved, propagators

# A product rule has at most this many members, and at most this many nodes a parameter.
_MEMBERS = 750
_NODES = 10
_SEARCH_POINTS = 200
_POINTS_PER_PARAMETER = 25
# Finite differences move a parameter by this share of its range.
_DIFFERENCE = 1e-4


def _trace(matrices):
    return np.einsum("...ii->...", matrices)


def _root(matrices):
    populations, vectors = np.linalg.eigh(matrices)
    roots = np.sqrt(np.where(populations > 1e-14, populations, 0))
    return (vectors * roots[..., None, :]) @ adjoint(vectors)


@dataclass(frozen=True)
class Engineered:
    """A family whose term should become `operator`, at the scale asked for or, with None, any."""

    family: str
    indices: str
    operator: Formula
    asked: float | None


@dataclass(frozen=True)
class Gate:
    """`unitary` is written on the judged `states` alone, or on all the stated levels."""

    unitary: Formula
    states: list
    engineered: tuple = ()
    is_up_to_z: bool = False


@dataclass(frozen=True)
class Transfer:
    """Between kets, density matrices, or observables."""

    initial: Formula
    final: Formula
    is_observable: bool = False


@dataclass(frozen=True)
class Goal:
    """`where` holds laws that replace the model's own."""

    operation: Gate | Transfer
    name: str = "target"
    where: dict = field(default_factory=dict)
    weight: float = 1.0
    is_dressed: bool = False


@dataclass(frozen=True)
class Figures:
    """Mean infidelities with and without relaxation. `error` bounds that of the means."""

    infidelity: float
    coherent: float
    leakage: float
    worst: float
    error: float


class Judge:
    """One pulse on one goal. `angles` are those of the final Z rotation of each site."""

    def __init__(self, model, pulse, goal, angles=None):
        self.angles = np.zeros(len(model.dims)) if angles is None else angles
        self.basis = _dressed_states(model) if goal.is_dressed else np.eye(prod(model.dims))
        self.model = replace(model, laws=model.laws | goal.where)
        self.pulse = pulse
        self.operation = goal.operation
        self.is_gate = isinstance(goal.operation, Gate)
        if self.is_gate:
            self.levels = model.places(self.operation.states)
            self.kets = np.eye(prod(model.dims))[:, self.levels]
        self.families = [(each, self._members(each)) for each in self._engineered]

    @property
    def _engineered(self):
        return self.operation.engineered if self.is_gate else ()

    # Engineered terms

    def _judged_part(self, operator):
        columns = operator @ self.kets
        return columns - self.kets * _trace(self.kets.T @ columns) / len(self.levels)

    def _members(self, engineered):
        """By name: the wanted operator at the perturbation's norm, its scale, and the rest."""
        model = self.model
        members = {}
        for sites in site_tuples(engineered.indices, len(model.dims)):
            name = member_name(engineered.family, sites)
            law = model.laws[name]
            step = _DIFFERENCE * np.ptp(law.range)
            moved = {name: law.nominal + step * np.array([-1, 0, 1])}
            point = model.point(moved, dims=model.stated)
            low, _, high = model.drift.at(point)
            point = replace(point, sites=dict(zip(engineered.indices, sites, strict=True)))
            slope, wanted = map(
                _traceless, [(high - low) / 2 / step, engineered.operator.at(point)]
            )
            wanted = wanted * model.weights.get(sites, 1)
            wanted = model.embedded(wanted * np.linalg.norm(slope) / np.linalg.norm(wanted))

            below, middle, above = propagators(model, self.pulse, moved)
            average = 1j * adjoint(middle) @ (above - below) / (2 * step * self.pulse.edges[-1])
            found, along = self._judged_part(average), self._judged_part(wanted)
            scale = np.vdot(along, found).real / np.vdot(along, along).real
            astray = np.linalg.norm(found - scale * along) / np.linalg.norm(along)
            members[name] = (wanted, scale, astray)
        return members

    def _wanted_columns(self, values):
        """gate · exp(−iT H̄) on the judged levels, (members, d, k), at each family's mean scale."""
        model = self.model
        gate = self.operation.unitary.at(model.point(values, dims=model.stated))
        if gate.shape[-1] != len(self.levels):
            gate = self.kets.T @ model.embedded(gate) @ self.kets
        gate = np.exp(1j * np.array(self.operation.states) @ self.angles)[:, None] * gate
        whole = np.eye(len(self.kets)) + self.kets @ (gate - np.eye(len(self.levels))) @ self.kets.T
        average = np.zeros(whole.shape[-2:])
        for _, members in self.families:
            scale = np.mean([scale for _, scale, _ in members.values()])
            for name, (wanted, _, _) in members.items():
                deviation = model.point(values).values[name] - model.laws[name].nominal
                average = average + scale * deviation * wanted
        energies, vectors = np.linalg.eigh(average * self.pulse.edges[-1])
        evolution = (vectors * np.exp(-1j * energies)[..., None, :]) @ adjoint(vectors)
        return whole @ evolution @ self.kets

    # Members

    def _state(self, formula, values):
        state = formula.at(self.model.point(values, dims=self.model.stated))
        if state.shape[-1] == 1:
            state = state @ adjoint(state)
        if self.operation.is_observable:
            size = np.linalg.norm(state, axis=(-2, -1))
        else:
            size = _trace(state)
        return self.model.embedded(state / np.asarray(size)[..., None, None])

    def _state_infidelities(self, states, values):
        final = self._state(self.operation.final, values)
        if self.operation.is_observable:
            return 1 - _trace(final @ states).real
        singular_values = np.linalg.svd(_root(final) @ _root(states), compute_uv=False)
        return 1 - singular_values.sum(-1) ** 2

    def coherent(self, values, fineness=1):
        """Each member's infidelity and leakage, without relaxation."""
        whole = propagators(self.model, self.pulse, values, fineness)
        whole = adjoint(self.basis) @ whole @ self.basis
        if not self.is_gate:
            states = whole @ self._state(self.operation.initial, values) @ adjoint(whole)
            return self._state_infidelities(states, values), np.zeros(len(whole))
        k = len(self.levels)
        block = adjoint(self._wanted_columns(values)) @ whole @ self.kets
        fidelities = (abs(_trace(block)) ** 2 + _trace(adjoint(block) @ block).real) / (k * (k + 1))
        kept = np.linalg.norm(self.kets.T @ whole @ self.kets, axis=(1, 2)) ** 2 / k
        return 1 - fidelities, 1 - kept

    def _evolved(self, values, matrices):
        dressed = self.basis @ matrices @ adjoint(self.basis)
        images = evolved(self.model, self.pulse, values, dressed)
        return adjoint(self.basis) @ images @ self.basis

    def relaxed(self, values):
        """Each member's infidelity, with relaxation."""
        if not self.model.jumps and not self.model.depolarizing:
            return self.coherent(values)[0]
        if not self.is_gate:
            initial = self._state(self.operation.initial, values)[..., None, :, :]
            states = self._evolved(values, initial)[:, 0]
            return self._state_infidelities(states, values)
        # The mean over pure states needs the image of each |i⟩⟨j|.
        k = len(self.levels)
        units = np.stack([np.outer(i, j) for i in self.kets.T for j in self.kets.T])
        wanted = self._wanted_columns(values)[..., None, :, :]
        images = adjoint(wanted) @ self._evolved(values, units) @ wanted
        images = images.reshape(-1, k, k, k, k)
        total = np.einsum("mijij->m", images) + np.einsum("miijj->m", images)
        return 1 - total.real / (k * (k + 1))

    # Ensembles

    def ensemble(self, fewer=0):
        """The values and weights of a product rule."""
        laws = {name: law for name, law in self.model.laws.items() if law.kind != "constant"}
        continuous = sum(law.is_continuous for law in laws.values())
        count = min(_NODES, int(_MEMBERS ** (1 / max(continuous, 1)))) - fewer
        rules = [law.rule(count) for law in laws.values()]
        nodes = np.array(list(product(*(nodes for nodes, _ in rules))))
        weights = np.array([prod(each) for each in product(*(weights for _, weights in rules))])
        return dict(zip(laws, nodes.T, strict=True)), weights

    def with_other_angles(self):
        """The mean coherent infidelity, and the least for other final rotations, near and far."""
        values, weights = self.ensemble()
        ends = adjoint(self.basis) @ propagators(self.model, self.pulse, values) @ self.basis
        wanted = self._wanted_columns(values)
        by_state = (wanted.conj() * (ends @ self.kets)).sum(-1)[:, self.levels]
        widths = np.repeat([0, 0.01, 0.1, 3], [1, 50, 50, 500])[:, None]
        turns = widths * np.random.default_rng(0).normal(size=(len(widths), len(self.angles)))
        phases = np.exp(-1j * np.array(self.operation.states) @ turns.T)
        overlaps = (
            weights @ abs(by_state @ phases) ** 2 / (len(self.levels) * (len(self.levels) + 1))
        )
        own = weights @ self.coherent(values)[0]
        return own, own - (overlaps.max() - overlaps[0])

    def figures(self):
        values, weights = self.ensemble()
        coherent, leakage = (weights @ each for each in self.coherent(values))
        other, other_weights = self.ensemble(fewer=1)
        rougher = [other_weights @ each for each in self.coherent(other, fineness=0.7)]
        error = max(abs(rougher[0] - coherent), abs(rougher[1] - leakage))
        return Figures(weights @ self.relaxed(values), coherent, leakage, self.worst(), error)

    def worst(self):
        """The largest infidelity on random points and corners of the box, then near the best."""
        random = np.random.default_rng(0)
        laws = self.model.laws
        sides = {name: law.range for name, law in laws.items() if law.range}
        varied = sum(law.kind != "constant" for law in laws.values())
        count = min(_SEARCH_POINTS, 1 + _POINTS_PER_PARAMETER * varied)
        values = {}
        for name, law in laws.items():
            if law.range:
                shares = random.uniform(-0.4, 1.4, count)
                values[name] = np.interp(shares, [0, 1], law.range)
            elif law.kind == "values":
                values[name] = random.choice(law.values, count)
        errors = self.coherent(values)[0]
        for width in (0.1, 0.02) if sides else ():
            values = {name: np.full(12, each[errors.argmax()]) for name, each in values.items()}
            for name, side in sides.items():
                values[name][1:] += width * np.ptp(side) * random.normal(size=11)
                values[name] = values[name].clip(*side)
            errors = self.coherent(values)[0]
        return errors.max()


def _dressed_states(model):
    """The nominal drift's eigenstates, in the order and with the phases of the bare states."""
    _, vectors = np.linalg.eigh(np.squeeze(model.drift.at(model.point({}))))
    vectors = vectors[:, linear_sum_assignment(abs(vectors) ** 2, maximize=True)[1]]
    return vectors * np.exp(-1j * np.angle(vectors.diagonal()))


def _traceless(matrix):
    return matrix - np.eye(len(matrix)) * _trace(matrix) / len(matrix)
