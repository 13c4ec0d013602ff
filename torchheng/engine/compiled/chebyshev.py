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
from torchheng.engine.compiled.bands import MARGIN, Bands, block_product, span
from torchheng.engine.compiled.jit import inline, routine
from torchheng.engine.compiled.lanes import LANES, clear, complex_zeros, load, store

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
    lowest = np.inf
    highest = -np.inf
    for block in range(blocks):
        reach = lanes.repeated(0.0)
        for piece in span(bands.first_piece, block):
            if piece != np.uint64(bands.diagonal[block]):
                squares = load(generator, piece) * load(generator, piece)
                reach += lanes.sqrt(lanes.real(squares) + lanes.imaginary(squares))
        minus_energy = lanes.imaginary(load(generator, bands.diagonal[block]))
        lowest = min(lowest, -lanes.largest(reach + minus_energy))
        highest = max(highest, lanes.largest(reach - minus_energy))
    return lowest, highest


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
    for piece in range(len(generator)):
        store(generator, piece, step.scale * load(generator, piece))
    shift = complex(0.0, sign * step.scale * step.centre * step.parts)
    for piece in bands.diagonal:
        for lane in range(LANES):
            generator[np.uint64(piece), lane] += shift


@routine
def recur(
    bands: Bands, matrix: np.ndarray, last: np.ndarray, before: np.ndarray, out: np.ndarray
) -> None:
    """out = S · last + before."""
    for block in range(len(bands.diagonal)):
        row = MARGIN + LANES * block
        store(out, row, block_product(bands, matrix, block, last) + load(before, row))


@routine
def finish(step: Step, first: np.ndarray, third: np.ndarray, out: np.ndarray) -> None:
    """out = exp(−i centre) · (b₀ + b₂) / 2, which ends Clenshaw's sum. `out` has no margins."""
    along = cos(step.centre) / 2
    across = -sin(step.centre) / 2
    for row in range(0, len(out), LANES):
        total = load(first, MARGIN + row) + load(third, MARGIN + row)
        store(out, row, along * total + across * lanes.times_i(total))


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
    """out = one part of the step on `state`, which may be the same array.

    Clenshaw's partial sums bₖ = 2 Jₖ · state + S bₖ₊₁ + bₖ₊₂ are left in `sums`.
    """
    count = table.counts[step.rung]
    clear(sums[count])
    top = table.coefficients[step.rung, count - 1]
    for row in range(0, len(state), LANES):
        store(sums, (count - 1, MARGIN + row), top * load(state, row))
    for k in range(count - 2, -1, -1):
        coefficient = table.coefficients[step.rung, k]
        last = sums[np.uint64(k + 1)]
        for block in range(len(bands.diagonal)):
            row = MARGIN + LANES * block
            rest = coefficient * load(state, LANES * block) + load(sums, (k + 2, row))
            store(sums, (k, row), block_product(bands, matrix, block, last) + rest)
    finish(step, sums[0], sums[2], out)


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
    along = cos(step.centre) / 2
    across = sin(step.centre) / 2
    for row in range(0, len(costate), LANES):
        given = load(costate, row)
        store(terms, (0, MARGIN + row), along * given + across * lanes.times_i(given))
    clear(terms[1])
    recur(adjoint, matrix, terms[0], terms[1], terms[1])
    # u₂ takes the whole of u₀, so the half is added a second time.
    recur(adjoint, matrix, terms[1], terms[0], terms[2])
    for row in range(MARGIN, MARGIN + len(costate), LANES):
        lanes.add_to(terms, (2, row), load(terms, (0, row)))
    for k in range(3, count):
        recur(adjoint, matrix, terms[k - 1], terms[k - 2], terms[k])

    for row in range(0, len(costate), LANES):
        total = complex_zeros()
        for k in range(count - 1, -1, -1):
            total += table.coefficients[step.rung, np.uint64(k)] * load(terms, (k, MARGIN + row))
        store(costate, row, total)
