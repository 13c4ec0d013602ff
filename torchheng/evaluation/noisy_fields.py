"""The fields under noise on the hardware's parameters."""

from dataclasses import replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import Timeline

# The field is taken as a polynomial in the noise. Its degree is the highest up to this one that has
# few enough terms, since each takes two runs of the hardware.
_HIGHEST_DEGREE = 4
_MOST_TERMS = 15


def with_noisy_fields(
    simulator: Simulator, members: Values, noisy: Timeline, parts: np.ndarray
) -> Timeline:
    """The timeline with the field in each cell that the noise's value in that cell gives.

    `members` holds the static values, and `noisy` is their timeline with each cell cut into `parts`
    and the noise added to its values.
    """
    system = simulator.system
    loaded = {name for source in system.noise for name in source.loadings}
    names = sorted(loaded & system.hardware.names)
    if not names:
        return noisy
    static = {**system.nominal(), **members}
    noise = torch.stack([noisy.values[name] - static[name] for name in names])
    # Noise that acts through a memory is slow, so the ring-down keeps its last value.
    inside = int(parts[: simulator.grid.inside].sum())
    noise[:, inside:] = noise[:, inside - 1 : inside]
    reaches = noise.abs().amax((1, 2)).clamp(min=1e-300)

    monomials = _monomials(len(names))
    # Points crowd towards the ends, as Chebyshev's do, which keeps the fit even.
    sobol = torch.quasirandom.SobolEngine(len(names), scramble=True, seed=0)
    points = torch.cos(torch.pi * sobol.draw(2 * len(monomials), dtype=torch.float64)).T
    changes = []
    plain = simulator.timeline(members).fields
    for offsets in (points * reaches[:, None]).T:
        moved = {name: static[name] + offset for name, offset in zip(names, offsets, strict=True)}
        changes.append(_fields_at(simulator, {**members, **moved}) - plain)
    powers = torch.stack([points[monomial].prod(0) for monomial in monomials], 1)
    coefficients = torch.tensordot(
        torch.linalg.pinv(powers).to(plain.dtype), torch.stack(changes), 1
    )

    fields = noisy.fields
    relative = noise / reaches[:, None, None]
    for monomial, coefficient in zip(monomials, coefficients, strict=True):
        in_parts = coefficient.repeat_interleave(torch.as_tensor(parts), 0)
        fields = fields + relative[monomial].prod(0)[..., None] * in_parts
    return replace(noisy, fields=fields)


def _monomials(variables: int) -> list[list[int]]:
    """Each term but the constant, as a list of its factors."""
    degree = _HIGHEST_DEGREE
    while degree > 1 and comb(variables + degree, degree) > _MOST_TERMS:
        degree -= 1
    return [
        list(factors)
        for length in range(1, degree + 1)
        for factors in combinations_with_replacement(range(variables), length)
    ]


def _fields_at(simulator: Simulator, values: Values) -> Tensor:
    """(cells, members, controls), if the hardware can bear these values."""
    system = simulator.system
    try:
        system.hardware.memory({**system.nominal(), **values})
    except InputError as error:
        reason = f"the noise is too strong for the hardware, for {error.reason}"
        raise InputError(reason, "system.noise") from None
    return simulator.timeline(values).fields
