"""The contract of a pulse."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

EDGE = 1 - 1e-12  # keeps rounding from carrying a sample past its limit
_NORM_POWER = 128


class Pulse(nn.Module):
    """A batch of candidate pulses: unconstrained numbers `raw` (restarts, size), and a map to amplitudes.

    Amplitudes are complex, x + iy in units of each control's maximum, with shape (..., steps, controls).
    A subclass passes its starting `raw` to this constructor and writes `shape`.
    """

    durations: Tensor

    def __init__(self, durations: Sequence[float] | np.ndarray, raw: Tensor) -> None:
        super().__init__()
        self.register_buffer("durations", torch.tensor(np.asarray(durations, float)))
        self.raw = nn.Parameter(raw.to(torch.float64))

    def shape(self, raw: Tensor) -> Tensor:
        """The amplitudes for `raw` (..., size), of modulus at most 1. Leading axes are independent."""
        raise NotImplementedError

    def forward(self) -> Tensor:
        """The amplitudes of every restart, (restarts, steps, controls)."""
        return self.shape(self.raw)

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        """A Jacobian (restarts, rows, steps, controls, 2) in x and y, as one (restarts, rows, size) in `raw`."""
        with torch.enable_grad():
            copies = raw.detach().unsqueeze(1).repeat(1, jacobian.shape[1], 1).requires_grad_()
            return torch.autograd.grad(torch.view_as_real(self.shape(copies)), copies, jacobian)[0]

    def invert(self, amplitudes: Tensor) -> Tensor:
        """The `raw` that comes closest to the given amplitudes (steps, controls)."""
        raw = self.raw.detach()[0].clone().requires_grad_()
        optimizer = torch.optim.LBFGS([raw], max_iter=500, line_search_fn="strong_wolfe")

        def closure() -> Tensor:
            optimizer.zero_grad()
            distance = torch.view_as_real(self.shape(raw) - amplitudes).square().sum()
            distance.backward()
            return distance

        optimizer.step(closure)
        return raw.detach()


def shrink_to_fit(amplitudes: Tensor, sizes: Tensor) -> Tensor:
    """Scale each control as a whole, smoothly, until all of its `sizes` (..., n, controls) are below 1.

    Scaling keeps zero ends and a band limit, which clipping would not.
    """
    squares = torch.view_as_real(sizes).square().sum(-1)
    logs = torch.nn.functional.pad(squares.clamp(min=1e-6).log() * (_NORM_POWER / 2), (0, 0, 1, 0))
    return amplitudes * (EDGE * torch.exp(logs.logsumexp(-2, keepdim=True) / -_NORM_POWER))
