"""Functions of time that multiply terms of the Hamiltonian: their values, sizes and speeds."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Operator, Scalar, Values
from torchheng.system.grid import TimeGrid
from torchheng.system.terms import TIME

# An envelope is looked at this often over the pulse. Steps of the golden ratio fit no period.
_SAMPLES = 257
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_UNIT = torch.ones(1, 1, 1, dtype=torch.complex128)


def sample_times(duration: float) -> Tensor:
    """Times all over a pulse, both of its ends included."""
    shares = torch.arange(_SAMPLES, dtype=torch.float64) * _GOLDEN_RATIO % 1
    return duration * torch.cat([shares, shares.new_ones(1)])


def series(
    envelope: Scalar, values: Values, times: Tensor, monomials: Sequence[tuple[str, ...]]
) -> Tensor:
    """Its Taylor coefficients about values (*batch,), as (monomials, *batch, times)."""
    point = {name: values[name][..., None] for name in envelope.names - {TIME}} | {TIME: times}
    weights = Operator((envelope,), _UNIT).taylor_weights(point, monomials, times.device)
    return weights[..., 0].real


def on_grid(
    envelope: Scalar,
    values: Values,
    grid: TimeGrid,
    monomials: Sequence[tuple[str, ...]],
    device: torch.device | str = "cpu",
) -> Tensor:
    """The same as constants (monomials, *batch, cells), which best reproduce the evolution."""
    times = torch.as_tensor(grid.sample_times, device=device)
    samples = series(envelope, values, times, monomials)
    # A function such as sqrt(1 − t / T) may end with the pulse, and is then off in the ring-down.
    is_after = torch.arange(len(times), device=device) >= grid.inside
    has_ended = is_after & ~samples.isfinite()
    return grid.from_samples(samples.masked_fill(has_ended, 0.0))


def fastest_rate(envelope: Scalar, values: Values, duration: float) -> float:
    """Its largest slope over its largest size, in 1/s. For a cosine that is its frequency."""
    sizes, slopes = series(envelope, values, sample_times(duration), [(), (TIME,)]).abs()
    largest = float(sizes.nan_to_num(0.0, 0.0).max())
    return float(slopes.nan_to_num(0.0, 0.0).max()) / largest if largest else 0.0
