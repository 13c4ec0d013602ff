"""The C-integrals across one cell, inside kernels.

The toggling frame R and the integrals C move through equal parts of each cell, as

    c(τ) = R exp(Aτ) v,      Cᵣ(τ) = Cᵣ(0) + ∫ c ⊗ Cᵣ₋₁ dτ,      R ← R exp(A)

Every array here is a jet: its first entry is the value, and the others are the derivatives in the
varied signals of the present cell.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import allocating, inline, routine
from torchheng.engine.compiled.lanes import LANES, add_to_row, clear, copy, repeated, row, set_row
from torchheng.engine.compiled.tensors import (
    Space,
    View,
    add_images,
    add_matrix_product,
    add_scaled,
    add_view_product,
)

# exp(A) is a Taylor series of 4 blocks of 4 terms, which is exact up to this angle.
TAYLOR_ANGLE = 0.75
_BLOCK = 4
_INVERSE_FACTORIALS = np.array([1 / factorial(k) for k in range(_BLOCK**2 + 1)])


class Rule(NamedTuple):
    """How a cell is integrated. The arrays are the same in all lanes."""

    parts: int
    squarings: int  # so many halvings take a part below the `TAYLOR_ANGLE`
    powers: np.ndarray  # τᵏ/k! at the Gauss nodes, (nodes, terms, LANES)
    running: np.ndarray  # from values at the nodes to integrals up to each, and then up to 1


class Channels(NamedTuple):
    """A and v for one unit of signal × time, the same in all lanes."""

    generators: np.ndarray  # (channels, n, n, LANES)
    vectors: np.ndarray  # (channels, n, LANES)
    durations: np.ndarray


class Jets(NamedTuple):
    powers: np.ndarray  # A, A², A³ and A⁴ for one part
    terms: np.ndarray  # v, A v, A² v, …
    step: np.ndarray  # exp(A)
    spare: np.ndarray
    own_path: np.ndarray  # exp(Aτ) v at the nodes
    path: np.ndarray  # c at the nodes
    frame: np.ndarray
    integrals: np.ndarray  # C at the nodes, and then at the end
    integrand: np.ndarray  # at the nodes; this one is no jet


@allocating
def new_jets(space: Space, rule: Rule, count: int) -> Jets:
    n = space.edges[-1]
    nodes, terms, _ = rule.powers.shape
    return Jets(
        powers=np.zeros((_BLOCK, count, n, n, LANES)),
        terms=np.zeros((count, terms, n, LANES)),
        step=np.zeros((count, n, n, LANES)),
        spare=np.zeros((count, n, n, LANES)),
        own_path=np.zeros((count, nodes, n, LANES)),
        path=np.zeros((count, nodes, n, LANES)),
        frame=np.zeros((count, n, n, LANES)),
        integrals=np.zeros((count, nodes + 1, space.levels[-1], LANES)),
        integrand=np.zeros((nodes, max(n, space.levels[-2]), LANES)),
    )


@inline
def _add_identity(matrix: np.ndarray) -> None:
    n = len(matrix)
    for i in range(n):
        add_to_row(matrix, i * n + i, repeated(1.0))


@inline
def begin(jets: Jets) -> None:
    """The empty segment."""
    clear(jets.frame)
    _add_identity(jets.frame[0])
    clear(jets.integrals)
    for node in range(jets.integrals.shape[1]):
        set_row(jets.integrals[0, node], 0, repeated(1.0))


@routine
def _multiply(space: Space, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = a b, for jets of matrices."""
    clear(out)
    for index in range(len(out)):
        add_matrix_product(space, a[0], b[index], out[index])
        if index:
            add_matrix_product(space, a[index], b[0], out[index])


@routine
def enter_cell(
    channels: Channels, signals: np.ndarray, width: float, varied: np.ndarray, jets: Jets
) -> None:
    """A and v for a part of this `width`. Nothing depends on the new cell's signals yet."""
    generator = jets.powers[0]
    clear(generator)
    clear(jets.terms)
    n = generator.shape[1]
    for channel in range(len(signals)):
        area = width * row(signals, channel)
        for entry in range(n * n):
            add_to_row(generator, entry, area * row(channels.generators[channel], entry))
        for entry in range(n):
            add_to_row(jets.terms, entry, area * row(channels.vectors[channel], entry))
    for index in range(len(varied)):
        add_scaled(width, channels.generators[varied[index]], generator[1 + index])
        add_scaled(width, channels.vectors[varied[index]], jets.terms[1 + index, 0])
    clear(jets.frame[1:])
    clear(jets.integrals[1:])


@routine
def _exponentiate(space: Space, squarings: int, jets: Jets) -> None:
    """`step`, as in `engine.exponential`."""
    powers, step, spare = jets.powers, jets.step, jets.spare
    for p in range(1, _BLOCK):
        _multiply(space, powers[0], powers[p - 1], powers[p])
    clear(spare)
    for block in range(_BLOCK - 1, -1, -1):
        for p in range(_BLOCK):
            k = _BLOCK * block + p + 1
            add_scaled(_INVERSE_FACTORIALS[k] * 0.5 ** (squarings * k), powers[p], spare)
        copy(spare, step)
        if block:
            _multiply(space, powers[_BLOCK - 1], step, spare)
    _add_identity(step[0])
    for _ in range(squarings):
        _multiply(space, step, step, spare)
        copy(spare, step)


@routine
def _trace_own_path(space: Space, rule: Rule, jets: Jets) -> None:
    """`own_path`, by Taylor's series."""
    generator, terms = jets.powers[0], jets.terms
    nodes, count, _ = rule.powers.shape
    by_row = View(0, terms.shape[2], 1)
    clear(jets.own_path)
    for index in range(len(terms)):
        for k in range(1, count):
            add_images(space, generator[0], terms[index, k - 1], terms[index, k])
            if index:
                add_images(space, generator[index], terms[0, k - 1], terms[index, k])
        sizes = (nodes, count, terms.shape[2])
        out = jets.own_path[index]
        add_view_product(sizes, rule.powers, View(0, count, 1), terms[index], by_row, out, by_row)


@routine
def _integrate(
    space: Space,
    rule: Rule,
    degree: int,
    path: np.ndarray,
    inner: np.ndarray,
    integrand: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add ∫ path ⊗ inner to one degree of `out`, at the nodes and at the end of a part."""
    nodes, n, _ = path.shape
    below, start = space.levels[degree - 1], space.levels[degree]
    width = start - below
    length = space.levels[-1]
    if degree == len(space.levels) - 2:
        # The highest degree is in no integrand, so it is wanted only at the end.
        for node in range(nodes):
            for i in range(n):
                weighted = row(rule.running[nodes], node) * row(path[node], i)
                set_row(integrand, node * n + i, weighted)
        in_inner = View(below, length, 1)
        in_out = View(nodes * length + start, width, 1)
        add_view_product((n, nodes, width), integrand, View(0, 1, n), inner, in_inner, out, in_out)
        return
    for node in range(nodes):
        for i in range(n):
            for j in range(width):
                product = row(path[node], i) * row(inner[node], below + j)
                set_row(integrand, (node * n + i) * width + j, product)
    sizes = (nodes + 1, nodes, n * width)
    in_integrand = View(0, n * width, 1)
    in_out = View(start, length, 1)
    add_view_product(sizes, rule.running, View(0, nodes, 1), integrand, in_integrand, out, in_out)


@routine
def cross_cell(space: Space, rule: Rule, jets: Jets) -> None:
    """Move the frame and the integrals to the end of the cell that was entered."""
    _exponentiate(space, rule.squarings, jets)
    _trace_own_path(space, rule, jets)
    frame, path, integrals = jets.frame, jets.path, jets.integrals
    for _ in range(rule.parts):
        clear(path)
        for index in range(len(path)):
            add_images(space, frame[0], jets.own_path[index], path[index])
            if index:
                add_images(space, frame[index], jets.own_path[0], path[index])
            own = integrals[index]
            for node in range(len(own) - 1):
                copy(own[-1, : space.levels[-2]], own[node])
            for degree in range(1, len(space.levels) - 1):
                _integrate(space, rule, degree, path[0], own, jets.integrand, own)
                if index:
                    _integrate(space, rule, degree, path[index], integrals[0], jets.integrand, own)
        _multiply(space, frame, jets.step, jets.spare)
        copy(jets.spare, frame)
