"""A slow simulator in NumPy and SciPy, written from the manual. It imports nothing of torchheng."""

from dataclasses import dataclass, field
from itertools import product
from math import ceil, prod

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from tests.differential.formulas import Formula, Point

# Up to this many levels, the whole Liouvillian is exponentiated.
_DENSE_LEVELS = 6
# A filter's output is followed for this many time constants after the pulse.
_RING_DOWN = 18
# A signal that changes is cut into steps of this many radians, of itself or of the state.
_STEP_ANGLE = 0.4
# The commutator-free integrator of fourth order: its two times in a step, and their weights.
_GAUSS_TIMES = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)
_EARLY, _LATE = 0.5 + 3**0.5 / 3, 0.5 - 3**0.5 / 3


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class Law:
    """A parameter in SI units. `kind` is a distribution's name, "values" or "constant"."""

    kind: str
    nominal: float
    range: tuple | None = None
    std: float = 0.0
    values: tuple = ()
    weights: tuple = ()

    @property
    def is_continuous(self):
        return self.kind not in ("constant", "values")

    def rule(self, count):
        """Gauss's nodes and weights, from the density on a fine grid."""
        if self.kind == "constant":
            return np.array([self.nominal]), np.ones(1)
        if self.kind == "values":
            return np.array(self.values), np.array(self.weights) / sum(self.weights)
        unit, masses = np.polynomial.legendre.leggauss(120)
        if self.std:
            deviations = 10 * unit if self.kind == "normal" else 5 * (unit + 1)
            points = self.nominal + self.std * deviations
            masses = masses * np.exp(-(deviations**2) / 2)
        else:
            points = np.interp(unit, [-1, 1], self.range)
            masses = masses * (np.sin(points) if self.kind == "sine" else 1)
        polynomials, _ = np.linalg.qr(np.sqrt(masses)[:, None] * np.vander(unit, count, True))
        nodes, vectors = np.linalg.eigh(polynomials.T @ (points[:, None] * polynomials))
        return nodes, vectors[0] ** 2


@dataclass(frozen=True)
class Pulse:
    """Seconds (steps,), and x + iy in rad/s (steps, controls)."""

    durations: np.ndarray
    samples: np.ndarray

    @property
    def edges(self):
        return np.concatenate([[0], np.cumsum(self.durations)])


@dataclass
class Model:
    """H = drift + Σ (x · H_x + y · H_y), with its hardware and relaxation.

    Attributes:
        stated: The levels in the config, for as many sites as are scored.
        dims: The levels that are simulated, many more on an oscillator.
        controls: For each, the formulas of x and of y. The second may be None.
        before, after: Hardware without memory on either side of the filter. Each is a function of
            a list of fields, one for each control, and of a point.
        filter: The formulas of its width and its transient.
        drift_rate: In rad/s, how fast the Hamiltonian's own dependence on time is.
        jumps: Functions of a point, each of which gives √rate · operator.
        weights: A geometry's, by pair of sites.
    """

    stated: tuple
    dims: tuple
    laws: dict = field(default_factory=dict)
    drift: Formula | None = None
    controls: list = field(default_factory=list)
    limits: list = field(default_factory=list)
    before: list = field(default_factory=list)
    filter: tuple | None = None
    after: list = field(default_factory=list)
    drift_rate: float = 0.0
    jumps: list = field(default_factory=list)
    depolarizing: float = 0.0
    weights: dict = field(default_factory=dict)

    def point(self, values, time=0.0, dims=None):
        """For arrays (members,) by name. The other parameters are nominal."""
        nominal = {name: law.nominal for name, law in self.laws.items()}
        columns = {name: np.reshape(v, (-1, 1, 1)) for name, v in (nominal | values).items()}
        return Point(dims or self.dims, columns, time, weights=self.weights)

    def places(self, states):
        """The indices of basis states, each given as a level for each site."""
        return [int(np.ravel_multi_index(state, self.dims)) for state in states]

    def embedded(self, matrices):
        """Matrices on the stated levels, with zeros on all others."""
        where = np.array(self.places(product(*map(range, self.stated))))
        large = np.zeros((*matrices.shape[:-2], prod(self.dims), prod(self.dims)), complex)
        large[..., where[:, None], where] = matrices
        return large


def fields(model, pulse, point):
    """Each control's field at the point's time."""

    def through(stages, signals):
        for stage in stages:
            signals = stage(signals, point)
        return signals

    def played(step):
        if step >= len(pulse.durations):
            return [0j] * len(model.controls)
        return through(model.before, list(pulse.samples[step]))

    now = int(np.searchsorted(pulse.edges, point.time, "right")) - 1
    if model.filter is None:
        return through(model.after, played(now))
    # Each jump of the input comes out as 1 − (1 + iδt) exp(−Wt).
    width, transient = (formula.at(point) for formula in model.filter)
    total = previous = [0j] * len(model.controls)
    for step in range(now + 1):
        age = point.time - pulse.edges[step]
        response = 1 - (1 + 1j * transient * age) * np.exp(-width * age)
        level = played(step)
        total = [t + (new - old) * response for t, new, old in zip(total, level, previous)]  # noqa: B905
        previous = level
    return through(model.after, total)


def _hamiltonians(model, pulse, values):
    """H(t) as a function, and H without any field. Operators are kept if they do not change."""

    def operators(time):
        point = model.point(values, time)
        drift = model.drift.at(point) if model.drift else np.zeros((prod(model.dims),) * 2)
        return drift, [(x.at(point), y.at(point) if y else 0) for x, y in model.controls]

    fixed = operators(0.0)

    def hamiltonian(time, driven=True):
        total, controls = operators(time) if model.drift_rate else fixed
        if driven:
            signals = fields(model, pulse, model.point(values, time))
            for (x, y), signal in zip(controls, signals, strict=True):
                total = total + np.real(signal) * x + np.imag(signal) * y
        return total

    return hamiltonian


def _stretches(model, pulse, values, fineness):
    """Constant Hamiltonians in time order, each with its duration and whether it relaxes."""
    hamiltonian = _hamiltonians(model, pulse, values)
    if model.filter is None and not model.drift_rate:
        for start, duration in zip(pulse.edges, pulse.durations, strict=False):
            yield hamiltonian(start + duration / 2), duration, True
        return

    widths = model.filter[0].at(model.point(values)) if model.filter else 0.0
    rate = max(np.max(widths), model.drift_rate, 2 * max(model.limits))

    def smooth(start, duration, relaxes, driven=True):
        count = ceil(fineness * rate * abs(duration) / _STEP_ANGLE)
        step = duration / count
        for time in start + step * np.arange(count):
            first, second = (hamiltonian(time + share * step, driven) for share in _GAUSS_TIMES)
            yield _EARLY * first + _LATE * second, step / 2, relaxes
            yield _LATE * first + _EARLY * second, step / 2, relaxes

    for start, duration in zip(pulse.edges, pulse.durations, strict=False):
        yield from smooth(start, duration, True)
    if model.filter:
        # Only the leftover field counts, so the drift of the ring-down is undone.
        tail = _RING_DOWN / np.min(widths)
        end = pulse.edges[-1]
        yield from smooth(end, tail, False)
        if model.drift_rate:
            yield from smooth(end + tail, -tail, False, driven=False)
        else:
            yield hamiltonian(end, driven=False), -tail, False


def _members(values):
    return max((np.size(column) for column in values.values()), default=1)


def _unitary(hamiltonian, duration):
    energies, vectors = np.linalg.eigh(hamiltonian)
    return (vectors * np.exp(-1j * duration * energies)[..., None, :]) @ adjoint(vectors)


def propagators(model, pulse, values, fineness=1):
    """(members, d, d)."""
    total = np.tile(np.eye(prod(model.dims), dtype=complex), (_members(values), 1, 1))
    for hamiltonian, duration, _ in _stretches(model, pulse, values, fineness):
        total = _unitary(hamiltonian, duration) @ total
    return total


def _dissipator(jumps):
    """On matrices that are flattened row by row, A ρ B is kron(A, Bᵀ)."""
    identity = sparse.eye_array(len(jumps[0]))
    total = 0
    for jump in map(sparse.csr_array, jumps):
        loss = jump.conj().T @ jump
        anticommutator = sparse.kron(loss, identity) + sparse.kron(identity, loss.T)
        total = total + sparse.kron(jump, jump.conj()) - anticommutator / 2
    return sparse.csr_array(total)


def _relaxed(hamiltonians, dissipator, duration, matrices):
    """Matrices (members, n, d, d) after a Lindblad equation with constant terms."""
    members, count, d, _ = matrices.shape
    hamiltonians = np.broadcast_to(hamiltonians, (members, d, d))
    columns = matrices.reshape(members, count, d * d).swapaxes(1, 2)
    if d <= _DENSE_LEVELS:
        identity = np.eye(d)[None]
        commutator = np.kron(hamiltonians, identity) - np.kron(identity, hamiltonians.conj())
        columns = expm((dissipator.toarray() - 1j * commutator) * duration) @ columns
    else:
        identity = sparse.eye_array(d)
        ends = []
        for each, start in zip(map(sparse.csr_array, hamiltonians), columns, strict=True):
            commutator = sparse.kron(each, identity) - sparse.kron(identity, each.T)
            ends.append(expm_multiply((dissipator - 1j * commutator) * duration, start))
        columns = np.stack(ends)
    return columns.swapaxes(1, 2).reshape(matrices.shape)


def evolved(model, pulse, values, matrices, fineness=1):
    """What becomes of matrices (..., n, d, d) with all relaxation, as (members, n, d, d)."""
    matrices = np.broadcast_to(matrices, (_members(values), *matrices.shape[-3:]))
    if model.jumps:
        dissipator = _dissipator([jump(model.point({})) for jump in model.jumps])
        for hamiltonian, duration, relaxes in _stretches(model, pulse, values, fineness):
            if relaxes:
                matrices = _relaxed(hamiltonian, dissipator, duration, matrices)
            else:
                step = _unitary(hamiltonian, duration)[..., None, :, :]
                matrices = step @ matrices @ adjoint(step)
    else:
        whole = propagators(model, pulse, values, fineness)[:, None]
        matrices = whole @ matrices @ adjoint(whole)
    keep = np.exp(-model.depolarizing * pulse.edges[-1])
    mixed = model.embedded(np.eye(prod(model.stated)) / prod(model.stated))
    return keep * matrices + (1 - keep) * np.einsum("mnii,ab->mnab", matrices, mixed)
