"""The problems, each with a judge that shares no code with any library that it judges.

Every environment imports this module, so it needs only NumPy and SciPy. Times are in s, and
frequencies in rad/s. A drive is x + iy, and S = Pauli / 2. A judge takes any number of steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

KHZ = 2e3 * np.pi
SLACK = 1e-6  # relative, on amplitude and duration, so that rounding disqualifies no pulse

X = np.array([[0, 1], [1, 0]], dtype=complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.array([[1, 0], [0, -1]], dtype=complex)
IDENTITY = np.eye(2)

FOURIER_DRIFT = (np.kron(X, X) + np.kron(Y, Y) + np.kron(Z, Z)) / 2
FOURIER_CONTROLS = (
    np.array(  # Sx1, Sy1, Sx2, Sy2
        [np.kron(X, IDENTITY), np.kron(Y, IDENTITY), np.kron(IDENTITY, X), np.kron(IDENTITY, Y)]
    )
    / 2
)
FOURIER_GATE = 1j ** np.outer(range(4), range(4)) / 2
# The steps of its tutorial, and about the fewest that still succeed, which is quicker.
FOURIER_STEPS = {"fourier": 120, "fourier_coarse": 30}

STIRAP_DRIFT = np.diag([-0.5, -0.5j, -0.5])  # level 1 loses its amplitude at 0.5 / s
STIRAP_COUPLINGS = -np.array([np.diag([1, 0], 1), np.diag([0, 1], 1)]) / 2  # pump, Stokes

ROTATION_OFFSET = 24.9 * KHZ  # the outermost of 250 midpoints over ±25 kHz
ROTATION_GAIN_ERROR = 0.095  # the outermost of 20 midpoints over ±10 %

INVERTED_BAND = (-4 * KHZ, 4 * KHZ)
SPARED_BAND = (10 * KHZ, 24 * KHZ)


@dataclass(frozen=True)
class Pulse:
    """Piecewise-constant drives: `durations` is (steps,), and `drives` is (controls, steps)."""

    durations: np.ndarray
    drives: np.ndarray

    @classmethod
    def in_equal_steps(cls, duration: float, drives: np.ndarray) -> "Pulse":
        steps = drives.shape[1]
        return cls(np.full(steps, duration / steps), drives)


@dataclass(frozen=True)
class Limits:
    """The longest pulse, and the largest |x + iy| of each control."""

    duration: float
    amplitude: float

    def allow(self, pulse: Pulse) -> bool:
        forwards = (pulse.durations >= 0).all()
        short = pulse.durations.sum() <= self.duration * (1 + SLACK)
        weak = abs(pulse.drives).max() <= self.amplitude * (1 + SLACK)
        return bool(forwards and short and weak)


LIMITS = {
    # qutip-qtrl's example keeps x and y within ±5 each. This circle holds all of that square.
    "fourier": Limits(duration=6.0, amplitude=7.1),
    "stirap": Limits(duration=5.0, amplitude=5.0),
    # rydopt trains the duration too, and ends up to 0.4 % above the 762 ns of our config.
    "rydberg": Limits(duration=765e-9, amplitude=1e7),
    "rotation": Limits(duration=500e-6, amplitude=15 * KHZ),
    "band": Limits(duration=300e-6, amplitude=11 * KHZ),
}


@dataclass(frozen=True)
class Problem:
    """A pulse succeeds if `judge(pulse) <= goal`. One that passes its limits is judged inf."""

    name: str
    judge: Callable[[Pulse], float]
    goal: float


def _propagator(durations: np.ndarray, hamiltonians: np.ndarray) -> np.ndarray:
    """The time-ordered product of exp(-i H dt). H is (steps, d, d), and need not be Hermitian."""
    steps = expm(-1j * durations[:, None, None] * hamiltonians)
    return reduce(np.matmul, steps[::-1])


def _cayley_klein(
    pulse: Pulse, gain: np.ndarray | float, offset: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The first column (a, b) of U = [[a, -b*], [b, a*]], for H = gain (x Sx + y Sy) + offset Sz.

    `gain` and `offset` broadcast against each other.
    """
    a = np.ones(np.broadcast(gain, offset).shape, dtype=complex)
    b = np.zeros_like(a)
    (drives,) = pulse.drives
    for duration, drive in zip(pulse.durations, drives, strict=True):
        half_angle = np.hypot(gain * abs(drive), offset) * duration / 2
        sine_per_field = np.sinc(half_angle / np.pi) * duration / 2
        stay = np.cos(half_angle) - 1j * offset * sine_per_field
        flip = -1j * gain * drive * sine_per_field
        a, b = stay * a - flip.conj() * b, flip * a + stay.conj() * b
    return a, b


def fourier(pulse: Pulse) -> float:
    """The average gate infidelity of the two-qubit Fourier transform, up to a global phase.

    H = (X1 X2 + Y1 Y2 + Z1 Z2) / 2 + x1 Sx1 + y1 Sy1 + x2 Sx2 + y2 Sy2

    The drives are x1 + iy1 and x2 + iy2. The gate is F[j, k] = i^(jk) / 2, with qubit 1 as the
    high bit. The pulse takes 6 s, the longest of the three in qutip-qtrl's example.
    """
    first, second = pulse.drives
    quadratures = np.stack([first.real, first.imag, second.real, second.imag], axis=1)
    hamiltonians = FOURIER_DRIFT + np.tensordot(quadratures, FOURIER_CONTROLS, 1)
    overlap = np.vdot(FOURIER_GATE, _propagator(pulse.durations, hamiltonians))
    return (16 - abs(overlap) ** 2) / 20  # (d² - |tr F†U|²) / (d² + d)


def stirap(pulse: Pulse) -> float:
    """The population that does not get from level 0 to level 2. Level 1 empties at 1 / s.

    H = -(|0⟩⟨0| + |2⟩⟨2|) / 2 - (pump |0⟩⟨1| + stokes |1⟩⟨2| + h.c.) / 2
    """
    above_diagonal = np.tensordot(pulse.drives.T, STIRAP_COUPLINGS, 1)
    hamiltonians = STIRAP_DRIFT + above_diagonal + above_diagonal.conj().swapaxes(1, 2)
    return 1 - abs(_propagator(pulse.durations, hamiltonians)[2, 0]) ** 2


def rydberg(pulse: Pulse) -> float:
    """The average gate infidelity of CZ, up to Z rotations, on two atoms in perfect blockade.

    One laser drives both atoms with (drive |r⟩⟨1| + h.c.) / 2. So |00⟩ is dark, |01⟩ and |10⟩
    are each half of a two-level system, and |11⟩ is half of one that is driven √2 times as hard.
    """
    (single, double), _ = _cayley_klein(pulse, np.sqrt([1, 2]), 0.0)

    def overlap(angle: np.ndarray) -> np.ndarray:
        # |tr CZ†U| after one atom turns by `angle`. The other's best turn aligns the two terms.
        turn = np.exp(1j * angle)
        return abs(1 + single * turn) + abs(single - double * turn)

    angles, spacing = np.linspace(0, 2 * np.pi, 256, endpoint=False, retstep=True)
    nearest = angles[overlap(angles).argmax()]
    best = minimize_scalar(
        lambda shift: -overlap(nearest + shift),
        bounds=(-spacing, spacing),
        options={"xatol": 1e-9},  # the infidelity is off by its square
    )
    kept = 1 + 2 * abs(single) ** 2 + abs(double) ** 2
    return 1 - (kept + best.fun**2) / 20  # 1 - (tr U†U + |tr CZ†U|²) / (d² + d)


def rotation(pulse: Pulse) -> float:
    """The average gate infidelity of X, as a mean over offsets of ±25 kHz and gains of ±10 %.

    H = gain (x Sx + y Sy) + offset Sz
    """
    gains = 1 + ROTATION_GAIN_ERROR * np.linspace(-1, 1, 20)
    offsets = ROTATION_OFFSET * np.linspace(-1, 1, 250)
    _, b = _cayley_klein(pulse, gains[:, None], offsets)
    return 2 / 3 * np.mean(1 - b.imag**2)  # |tr XU| = 2 |Im b|


def band(pulse: Pulse) -> float:
    """How far z ends, at worst, from -1 in the inverted band and from +1 in the spared band.

    H = x Sx + y Sy + offset Sz, and every spin starts along +z.
    """
    unflipped, _ = _cayley_klein(pulse, 1.0, np.linspace(*INVERTED_BAND, 281))
    _, flipped = _cayley_klein(pulse, 1.0, np.linspace(*SPARED_BAND, 281))
    return 2 * max(abs(unflipped).max(), abs(flipped).max()) ** 2  # z = 2 |a|² - 1 = 1 - 2 |b|²


def _problem(error: Callable[[Pulse], float], goal: float) -> Problem:
    limits = LIMITS[error.__name__]

    def judge(pulse: Pulse) -> float:
        return float(error(pulse)) if limits.allow(pulse) else np.inf

    return Problem(error.__name__, judge, goal)


PROBLEMS = {
    problem.name: problem
    for problem in (
        _problem(fourier, goal=1e-5),
        _problem(stirap, goal=0.061),
        _problem(rydberg, goal=1e-9),
        _problem(rotation, goal=0.002),
        _problem(band, goal=0.0013),
    )
}
PROBLEMS["fourier_coarse"] = replace(PROBLEMS["fourier"], name="fourier_coarse")
