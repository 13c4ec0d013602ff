"""The limits that the built-in pulses share: amplitude, slew, zero ends and missing quadratures."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheng.errors import InputError
from torchheng.pulses.base import Durations

# The largest amplitude. It is just below 1, so that rounding cannot carry a sample past its limit.
EDGE = 1 - 1e-12

# The p of the norm that stands in for a maximum. It is smooth, and overstates the largest of n
# sizes by at most the factor n^(1/p), which is under 4% for 100 steps.
_NORM_POWER = 128
# Keeps the logarithm of a zero size finite. So small a square adds nothing to that norm.
_SMALLEST_SQUARE = 1e-6


def free_steps(durations: Durations, zero_ends: bool) -> int:
    """The number of steps that are not held at zero."""
    if not zero_ends:
        return len(durations)
    if len(durations) < 3:
        raise InputError("zero ends need at least three steps", "pulse.steps")
    return len(durations) - 2


def quadrature_mask(quadratures: Sequence[bool]) -> Tensor:
    """Factors on x and y, (controls, 2): 0 on the y of a control that has none, and 1 elsewhere."""
    return torch.tensor([[1, has_y] for has_y in quadratures], dtype=torch.float64)


@torch.inference_mode(False)  # autograd divides by the result
def largest_changes(durations: Durations, slew: Sequence[float] | None) -> Tensor | None:
    """The allowed change between neighbouring steps, (steps − 1, controls), or None for no limit.

    `slew` is each control's largest change per second, in units of its maximum. It is measured
    between the centres of the steps.
    """
    widths = np.asarray(durations, float)
    if slew is None or len(widths) < 2:
        return None
    between_centres = (widths[1:] + widths[:-1]) / 2
    return torch.tensor(np.outer(between_centres, slew))


def shrink_to_fit(amplitudes: Tensor, sizes: Tensor) -> Tensor:
    """Scale each control as a whole, smoothly, until all of its `sizes` are below 1.

    `amplitudes` is (..., steps, controls). `sizes` is complex, (..., n, controls), and proportional
    to the amplitudes. Scaling keeps zero ends and a band limit, which clipping would not.
    """
    return amplitudes * _fitting_scale(sizes)


def _fitting_scale(sizes: Tensor) -> Tensor:
    """The factor on each control, (..., 1, controls)."""
    # The divisor is (1 + Σ |size|ᵖ)^(1/p), summed in logarithms so that the powers cannot overflow.
    squares = torch.view_as_real(sizes).square().sum(-1)
    log_powers = squares.clamp(min=_SMALLEST_SQUARE).log() * (_NORM_POWER / 2)
    # The extra row is log 1. It leaves a pulse that is well within its limits as it is.
    log_powers = pad(log_powers, (0, 0, 1, 0))
    log_sum = log_powers.logsumexp(-2, keepdim=True)
    return EDGE * torch.exp(log_sum / -_NORM_POWER)


def before_shrinking(
    amplitudes: Tensor, sizes_of: Callable[[Tensor], Tensor], jacobian: Tensor
) -> Tensor:
    """Carry a Jacobian (restarts, rows, steps, controls, 2) back through `shrink_to_fit`.

    For the output s · a, that is s J + (J · a) ∇s. Each control has its own s, so one backward pass
    gives every ∇s.
    """
    quadratures = torch.view_as_real(amplitudes).detach()
    with torch.enable_grad():
        moving = quadratures.clone().requires_grad_()
        scale = _fitting_scale(sizes_of(torch.view_as_complex(moving)))
        (slope,) = torch.autograd.grad(scale.sum(), moving)
    along = (jacobian * quadratures[:, None]).sum(2, keepdim=True).sum(4, keepdim=True)
    return torch.addcmul(jacobian * scale.detach()[:, None, :, :, None], along, slope[:, None])
