"""The contract of a pulse."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

Durations = Sequence[float] | np.ndarray
"""The length of each step in seconds, (steps,)."""

# `invert` only finds a point for training to start from, so its fit is cut off here.
_INVERT_ITERATIONS = 500


class Pulse(nn.Module):
    """A batch of candidate pulses: unconstrained numbers, and a map from them to amplitudes.

        amplitudes = shape(raw),   with |amplitudes| ≤ 1 for every raw

    Amplitudes are complex, x + iy in units of each control's maximum, with the shape
    (..., steps, controls). The limit is part of the map, so an optimiser needs no constraints.

    A subclass passes its starting `raw` to this constructor and writes `shape`. `pullback` and
    `invert` then work by automatic differentiation, and may be replaced by closed forms.

    Args:
        durations: The length of each step in seconds, (steps,).
        raw: The starting numbers, (restarts, size). Each restart is optimised on its own.

    Attributes:
        durations: The durations as a float64 buffer.
        raw: The numbers that training changes, as a float64 parameter.

    Example:
        One control, with a real amplitude tanh(raw) in each step:

        >>> import torch
        >>> from torchheng.pulses import Pulse
        >>> class Tanh(Pulse):
        ...     def shape(self, raw):
        ...         return (raw.tanh() + 0j).unsqueeze(-1)
        >>> pulse = Tanh([1e-8, 1e-8], torch.tensor([[0.0, 1.0]]))
        >>> pulse().shape  # (restarts, steps, controls)
        torch.Size([1, 2, 1])
        >>> pulse().real.flatten().round(decimals=4).tolist()
        [0.0, 0.7616]
    """

    durations: Tensor

    def __init__(self, durations: Durations, raw: Tensor) -> None:
        super().__init__()
        self.register_buffer("durations", torch.tensor(np.asarray(durations, float)))
        self.raw = nn.Parameter(raw.to(torch.float64))

    def shape(self, raw: Tensor) -> Tensor:
        """The amplitudes that some raw numbers stand for.

        Args:
            raw: Real numbers, (..., size). The leading axes must not affect one another.

        Returns:
            Complex amplitudes of modulus at most 1, (..., steps, controls).
        """
        raise NotImplementedError

    def forward(self) -> Tensor:
        """The amplitudes of every restart, (restarts, steps, controls)."""
        return self.shape(self.raw)

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        """Carry a Jacobian from the amplitudes back to the raw numbers, by the chain rule.

        Args:
            raw: The point at which to differentiate, (restarts, size).
            jacobian: The derivatives of some residuals with respect to x and y,
                (restarts, rows, steps, controls, 2).

        Returns:
            The derivatives of the same residuals with respect to `raw`, (restarts, rows, size).
        """
        rows = jacobian.shape[1]
        with torch.enable_grad():
            # With a copy of `raw` for each row, one backward pass gives all the rows.
            copies = raw.detach().unsqueeze(1).repeat(1, rows, 1)
            copies.requires_grad_()
            quadratures = torch.view_as_real(amplitudes_of(self, copies))
            return torch.autograd.grad(quadratures, copies, jacobian)[0]

    def shape_with_pullback(self, raw: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """`shape`, and `pullback` at the same point. Neither is seen by autograd."""
        by_autograd = type(self).pullback is Pulse.pullback
        with torch.set_grad_enabled(by_autograd):
            tracked = raw.detach().requires_grad_(by_autograd)
            amplitudes = amplitudes_of(self, tracked)

        def pullback(jacobian: Tensor) -> Tensor:
            if by_autograd and jacobian.shape[1] == 1:  # a single row needs no copies of `raw`
                row = torch.view_as_complex(jacobian.squeeze(1).contiguous())
                return torch.autograd.grad(amplitudes, tracked, row, retain_graph=True)[0][:, None]
            with torch.no_grad():
                return self.pullback(raw.detach(), jacobian)

        return amplitudes.detach(), pullback

    def invert(self, amplitudes: Tensor) -> Tensor:
        """The raw numbers whose pulse comes closest to a given one.

        Args:
            amplitudes: Complex, (steps, controls), in units of each control's maximum.

        Returns:
            The raw numbers, (size,). By default they are a least-squares fit, which starts from
            the first restart.
        """
        raw = self.raw.detach()[0].clone()
        raw.requires_grad_()
        optimizer = torch.optim.LBFGS(
            [raw], max_iter=_INVERT_ITERATIONS, line_search_fn="strong_wolfe"
        )

        def closure() -> Tensor:
            optimizer.zero_grad()
            difference = torch.view_as_real(amplitudes_of(self, raw) - amplitudes)
            distance = difference.square().sum()
            distance.backward()
            return distance

        optimizer.step(closure)
        return raw.detach()


def has_shape_of(pulse: Pulse, kind: type[Pulse]) -> bool:
    """Whether its `shape` is that of a class, and not a subclass's or one set on the pulse."""
    return getattr(pulse.shape, "__func__", None) is kind.shape


def amplitudes_of(pulse: Pulse, raw: Tensor) -> Tensor:
    """`pulse.shape(raw)` as plain complex128. A user's may be real, or a lazy conjugate."""
    return pulse.shape(raw).to(torch.complex128).resolve_conj()
