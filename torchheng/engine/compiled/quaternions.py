"""A qubit's matrices as real quaternions, for four pulses at a time.

w − i(xX + yY + zZ) is the quaternion (w, x, y, z). A generator A = −i H dt has w = 0, and its
square is −θ². With fₖ taken at θ²,

    exp(A) = f₀ + f₁ A,      δ exp(A) = f₁ δA − (A · δA) (f₁ + f₂ A)

where f₀ = cos θ and f₁ = sin θ / θ, and each fₖ is −2 times the derivative of the one before.
"""

from math import factorial, prod
from typing import Any, NamedTuple

import numpy as np

from torchheng.engine.compiled import lanes
from torchheng.engine.compiled.jit import inline, routine
from torchheng.engine.compiled.lanes import Lanes, row, set_row

# Below this θ², each fₖ comes from its power series. Above it, recurrence from cos and sin is safe.
_SERIES_SQUARE = 6.25
_SERIES_TERMS = 14
# Most steps turn by less than a radian, and then so many terms reach rounding.
_SHORT_SQUARE = 1.0
_SHORT_TERMS = 9
# The same for the many short steps of a shaped pulse, of up to a seventh of a radian.
_TINY_SQUARE = 0.02
_TINY_TERMS = 5
# The highest fₖ that has a series here. Degree n needs those up to n + 2.
HIGHEST_FUNCTION = 16

_SERIES = np.array(
    [
        [
            (-0.5) ** n / (factorial(n) * prod(range(2 * (n + k) - 1, 0, -2)))
            for n in range(_SERIES_TERMS)
        ]
        for k in range(HIGHEST_FUNCTION + 1)
    ]
)


class Quaternion(NamedTuple):
    """The four components, each for four pulses."""

    w: Lanes
    x: Lanes
    y: Lanes
    z: Lanes


@inline
def get(array: np.ndarray, index: Any) -> Quaternion:
    """One entry of an array (entries, 4, LANES)."""
    return Quaternion(
        row(array, 4 * index),
        row(array, 4 * index + 1),
        row(array, 4 * index + 2),
        row(array, 4 * index + 3),
    )


@inline
def put(array: np.ndarray, index: Any, q: Quaternion) -> None:
    """Write the entry that `get` reads."""
    set_row(array, 4 * index, q.w)
    set_row(array, 4 * index + 1, q.x)
    set_row(array, 4 * index + 2, q.y)
    set_row(array, 4 * index + 3, q.z)


@inline
def put_vector(array: np.ndarray, index: Any, q: Quaternion) -> None:
    """`put`, but for w, which stays as it is."""
    set_row(array, 4 * index + 1, q.x)
    set_row(array, 4 * index + 2, q.y)
    set_row(array, 4 * index + 3, q.z)


@inline
def constant(number: float) -> Quaternion:
    """A multiple of the identity."""
    zero = lanes.repeated(0.0)
    return Quaternion(lanes.repeated(number), zero, zero, zero)


@inline
def plus_vector(q: Quaternion, factor: Lanes, v: Quaternion) -> Quaternion:
    """q + factor · v, for a v whose w is taken as zero."""
    return Quaternion(q.w, q.x + factor * v.x, q.y + factor * v.y, q.z + factor * v.z)


@inline
def from_vector(w: Lanes, factor: Lanes, v: Quaternion) -> Quaternion:
    """w + factor · v, for a v whose own w is taken as zero."""
    return Quaternion(w, factor * v.x, factor * v.y, factor * v.z)


@inline
def dot(a: Quaternion, b: Quaternion) -> Lanes:
    """The dot product of the vector parts."""
    return a.x * b.x + a.y * b.y + a.z * b.z


@inline
def cross(a: Quaternion, b: Quaternion) -> Quaternion:
    """The cross product of the vector parts, which is half the commutator."""
    zero = lanes.repeated(0.0)
    return Quaternion(zero, a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@inline
def conjugate(q: Quaternion) -> Quaternion:
    """The adjoint."""
    return Quaternion(q.w, -1.0 * q.x, -1.0 * q.y, -1.0 * q.z)


@inline
def plus_product(q: Quaternion, a: Quaternion, b: Quaternion) -> Quaternion:
    """q + a b."""
    return Quaternion(
        q.w + a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z,
        q.x + a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
        q.y + a.w * b.y + a.y * b.w + a.z * b.x - a.x * b.z,
        q.z + a.w * b.z + a.z * b.w + a.x * b.y - a.y * b.x,
    )


@inline
def product(a: Quaternion, b: Quaternion) -> Quaternion:
    """a b."""
    # The two halves of each sum need not wait for each other.
    return Quaternion(
        (a.w * b.w - a.x * b.x) - (a.y * b.y + a.z * b.z),
        (a.w * b.x + a.x * b.w) + (a.y * b.z - a.z * b.y),
        (a.w * b.y + a.y * b.w) + (a.z * b.x - a.x * b.z),
        (a.w * b.z + a.z * b.w) + (a.x * b.y - a.y * b.x),
    )


@inline
def _two_series(k: int, square: Lanes, terms: int) -> tuple[Lanes, Lanes]:
    """fₖ and fₖ₊₁, by Horner's rule."""
    lower = lanes.repeated(_SERIES[k, terms - 1])
    upper = lanes.repeated(_SERIES[k + 1, terms - 1])
    for n in range(terms - 2, -1, -1):
        lower = lower * square + _SERIES[k, n]
        upper = upper * square + _SERIES[k + 1, n]
    return lower, upper


@routine
def fill_functions(square: Lanes, out: np.ndarray) -> None:
    """f₀, f₁, … at θ² into `out`, (at least 3, LANES), by fₖ₋₁ = (2k − 1) fₖ − θ² fₖ₊₁."""
    top = len(out) - 1
    if lanes.all_less(square, _SHORT_SQUARE):
        lower, upper = _two_series(top - 1, square, _SHORT_TERMS)
    else:
        lower, upper = _two_series(top - 1, square, _SERIES_TERMS)
    set_row(out, top, upper)
    for k in range(top - 1, -1, -1):
        set_row(out, k, lower)
        lower, upper = (2.0 * k - 1) * lower - square * upper, lower
    if lanes.all_less(square, _SERIES_SQUARE):
        return

    angle = lanes.sqrt(square)
    lower = lanes.cos(angle)
    upper = lanes.sin(angle) / angle
    for k in range(top + 1):
        set_row(out, k, lanes.where_less(square, _SERIES_SQUARE, row(out, k), lower))
        lower, upper = upper, ((2.0 * k + 1) * upper - lower) / square


@inline
def first_functions(square: Lanes, scratch: np.ndarray) -> tuple[Lanes, Lanes, Lanes]:
    """f₀, f₁ and f₂. Only a wide step leaves the registers, for `scratch` (3, LANES)."""
    if lanes.all_less(square, _TINY_SQUARE):
        sinc, slope = _two_series(1, square, _TINY_TERMS)
    elif lanes.all_less(square, _SHORT_SQUARE):
        sinc, slope = _two_series(1, square, _SHORT_TERMS)
    else:
        fill_functions(square, scratch)
        return row(scratch, 0), row(scratch, 1), row(scratch, 2)
    return sinc - square * slope, sinc, slope
