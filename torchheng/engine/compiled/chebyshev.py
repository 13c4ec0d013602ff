"""exp(A) on a vector by a Chebyshev series, for a sparse A = −i H dt.

With the energies H dt within `radius` of a `centre`, and S = 2 (A + i centre) / radius,

    exp(A) = exp(−i centre) · (J₀ u₀ + 2 Σ Jₖ uₖ),   u₀ = 1,   u₁ = S/2,   uₖ₊₁ = S uₖ + uₖ₋₁

where the Bessel functions Jₖ are taken at the radius. A wide step needs little more than one term
for each radian. Nothing is diagonalised, so degenerate spectra are no special case.
"""

from functools import cache
from math import ceil, cos, log2, sin, sqrt
from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled import lanes
from torchheng.engine.compiled.bands import (
    MARGIN,
    Bands,
    Complex,
    amplitudes,
    block_product,
    entries_of,
    plus,
    set_amplitudes,
    times,
    zeros,
)
from torchheng.engine.compiled.jit import inline, routine
from torchheng.engine.compiled.lanes import LANES, clear, load, store

# Radii are rounded up to a ladder, whose coefficients are known. A wider step is cut into parts.
_SMALLEST_RADIUS = 2.0**-6
_LARGEST_RADIUS = 2.0**7
_RUNGS_PER_OCTAVE = 8
# Enough for the largest radius: Jₖ(128) is below 1e-45 here.
_MOST_TERMS = 256
# The terms' derivatives are steep at the very edge of the interval, so the energies keep off it.
_EDGE = 1.03
# Loss moves the energies off the real axis. Within an ellipse of this half height, the terms can
# grow by e³ before they cancel, which costs one digit.
_LARGEST_HEIGHT = 3.0
# The series is cut where a term is below rounding. Its derivative is bounded far less tightly.
_VALUE_ERROR = 1e-16
_DERIVATIVE_ERROR = 1e-13
# A step this wide comes from diverging hardware. It gives NaN at once, rather than after hours.
_HOPELESS_RADIUS = 1e7


class Ladder(NamedTuple):
    """The series for each of some radii."""

    radii: np.ndarray
    coefficients: np.ndarray  # 2 Jₖ, (rungs, terms)
    counts: np.ndarray  # how many of them matter


class Step(NamedTuple):
    """exp(A) as `parts` equal factors, each a series on one rung of the ladder."""

    parts: int
    rung: int
    centre: float  # of one part
    scale: float  # ∂S/∂A


@cache
def ladder(derivatives: int, lossy: bool) -> Ladder:
    """Series whose value, and so many derivatives in A, are right to rounding."""
    rungs = round(log2(_LARGEST_RADIUS / _SMALLEST_RADIUS)) * _RUNGS_PER_OCTAVE + 1
    radii = _SMALLEST_RADIUS * 2 ** (np.arange(rungs) / _RUNGS_PER_OCTAVE)
    coefficients = 2 * _bessel_functions(radii)
    k = np.arange(_MOST_TERMS, dtype=float)

    sizes = np.abs(coefficients)
    if lossy:
        # On an ellipse whose half axes add up to ρ radii, |uₖ| ≤ ρᵏ. The loss is below the radius.
        height = np.minimum(1.1 * _LARGEST_HEIGHT / radii, 1.3)[:, None]
        sizes = sizes * (height + np.hypot(1, height)) ** k
    # A Chebyshev polynomial's r-th derivative is at most Π (k² − j²) / (2j + 1) over j < r.
    slopes = np.prod([(k**2 - j**2) / (2 * j + 1) for j in range(derivatives)], axis=0)
    derivative_sizes = sizes * slopes / radii[:, None] ** derivatives
    matters = (sizes > _VALUE_ERROR) | (derivative_sizes > _DERIVATIVE_ERROR)
    return Ladder(radii, coefficients, _MOST_TERMS - matters[:, ::-1].argmax(1))


def _bessel_functions(x: np.ndarray) -> np.ndarray:
    """Jₖ(x) as (points, terms). Miller's recurrence keeps more digits than SciPy at large x."""
    ratios = np.zeros((_MOST_TERMS + 1, len(x)))  # Jₖ / Jₖ₋₁
    for k in range(_MOST_TERMS - 1, 0, -1):
        ratios[k] = 1 / (2 * k / x - ratios[k + 1])
    ratios[0] = 1
    relative = ratios[:-1].cumprod(0)
    # J₀ + 2 J₂ + 2 J₄ + … = 1
    return np.ascontiguousarray((relative / (2 * relative[::2].sum(0) - 1)).T)


@inline
def _energy_range(bands: Bands, generator: np.ndarray, blocks: int) -> tuple[float, float]:
    """Gershgorin's bounds on the energies, from the first `blocks` of rows."""
    lowest = lanes.repeated(np.inf)
    highest = lanes.repeated(-np.inf)
    reach = lanes.repeated(0.0)
    for piece in range(bands.diagonal[blocks - 1] + 1):
        real, imag = entries_of(generator, piece)
        if bands.columns[piece] != bands.rows[piece]:
            reach += lanes.sqrt(real * real + imag * imag)
            continue
        # The diagonal of A is −i times the energy.
        low, high = -1.0 * imag - reach, reach - imag
        lowest = lanes.where_less(low, lowest, low, lowest)
        highest = lanes.where_less(highest, high, high, highest)
        reach = lanes.repeated(0.0)
    return -lanes.largest(-1.0 * lowest), lanes.largest(highest)


@routine
def plan_step(bands: Bands, generator: np.ndarray, blocks: int, loss: float, table: Ladder) -> Step:
    """How to sum exp(A), where `loss` bounds the norm of A's Hermitian part."""
    lowest, highest = _energy_range(bands, generator, blocks)
    radius = _EDGE * ((highest - lowest) / 2 + loss)
    if not 0 <= radius < _HOPELESS_RADIUS:
        return Step(1, 0, np.nan, np.nan)
    # The ellipse with its foci at ±radius that passes through radius + i loss.
    half_width = (loss + sqrt(4 * radius**2 + loss**2)) / 2
    height = sqrt(half_width * loss)
    parts = max(1, ceil(max(radius / _LARGEST_RADIUS, height / _LARGEST_HEIGHT)))
    octaves = log2(max(radius / parts / _SMALLEST_RADIUS, 1.0))
    rung = min(ceil(octaves * _RUNGS_PER_OCTAVE), len(table.radii) - 1)
    return Step(parts, rung, (highest + lowest) / (2 * parts), 2 / (table.radii[rung] * parts))


@routine
def rescale(bands: Bands, step: Step, sign: float, generator: np.ndarray) -> None:
    """Turn A into S, with the `sign` 1, or A† into S†, with −1."""
    for start in range(0, generator.size, LANES):
        store(generator, start, step.scale * load(generator, start))
    shift = lanes.repeated(sign * step.scale * step.centre * step.parts)
    for piece in bands.diagonal:
        lanes.add_to_row(generator, 2 * piece + 1, shift)


@inline
def blocks_of(vector: np.ndarray) -> range:
    """Where each block of a vector starts."""
    return range(MARGIN, vector.shape[1] - MARGIN, LANES)


@inline
def recur(
    bands: Bands,
    matrix: np.ndarray,
    last: np.ndarray,
    before: np.ndarray,
    factor: float,
    source: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = S · last + before + factor · source."""
    piece = 0
    for start in blocks_of(out):
        rest = plus(amplitudes(before, start), factor, amplitudes(source, start))
        total, piece = block_product(bands, matrix, piece, start, last, rest)
        set_amplitudes(out, start, total)


@inline
def _half_turn(angle: float) -> Complex:
    """exp(i angle) / 2."""
    return Complex(lanes.repeated(cos(angle) / 2), lanes.repeated(sin(angle) / 2))


@routine
def finish(step: Step, sums: np.ndarray, out: np.ndarray) -> None:
    """out = exp(−i centre) · (b₀ + b₂) / 2, which ends Clenshaw's sum."""
    factor = _half_turn(-step.centre)
    for start in blocks_of(out):
        total = plus(amplitudes(sums[0], start), 1.0, amplitudes(sums[2], start))
        set_amplitudes(out, start, times(factor, total))


@routine
def advance(
    bands: Bands,
    matrix: np.ndarray,
    step: Step,
    table: Ladder,
    state: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = one part of the step on `state`, which may be the same vector.

    Clenshaw's partial sums bₖ = 2 Jₖ · state + S bₖ₊₁ + bₖ₊₂ are left in `sums`.
    """
    count = table.counts[step.rung]
    coefficients = table.coefficients[step.rung]
    clear(sums[count])
    for start in blocks_of(state):
        top = plus(zeros(), coefficients[count - 1], amplitudes(state, start))
        set_amplitudes(sums[count - 1], start, top)
    for k in range(count - 2, -1, -1):
        recur(bands, matrix, sums[k + 1], sums[k + 2], coefficients[k], state, sums[k])
    finish(step, sums, out)


@routine
def retreat(
    adjoint: Bands,
    matrix: np.ndarray,
    step: Step,
    table: Ladder,
    costate: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Apply the adjoint of `advance` to `costate`, in place. `matrix` is S†.

    `terms` is left with uₖ† · exp(i centre) · costate, the first of them halved. A change of S then
    changes ⟨costate|out⟩ by Σ ⟨terms[k]| δS |bₖ₊₁⟩.
    """
    count = table.counts[step.rung]
    coefficients = table.coefficients[step.rung]
    factor = _half_turn(step.centre)
    half = terms[0]
    for start in blocks_of(costate):
        set_amplitudes(half, start, times(factor, amplitudes(costate, start)))
    # u₁ takes nothing from before it, and u₂ takes the whole of u₀.
    recur(adjoint, matrix, half, half, -1.0, half, terms[1])
    recur(adjoint, matrix, terms[1], half, 1.0, half, terms[2])
    for k in range(3, count):
        recur(adjoint, matrix, terms[k - 1], terms[k - 2], 0.0, half, terms[k])

    for start in blocks_of(costate):
        total = zeros()
        for k in range(count):
            total = plus(total, coefficients[k], amplitudes(terms[k], start))
        set_amplitudes(costate, start, total)
