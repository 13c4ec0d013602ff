"""Cycles that are made of copies of one block: shifted in phase, and mirrored."""

import warnings
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheng.errors import InputError, InputWarning
from torchheng.pulses.base import Durations, Pulse

# A part of exp(iφ) below this is rounding. Without it a shift by 180° keeps a real pulse real.
_ROUNDING = 1e-15
# Relative: steps that differ by less are equally long.
_SAME_DURATION = 1e-9
# A given pulse that loses more than this share of its norm to the symmetry is another pulse.
_NOTICEABLE_LOSS = 0.05


@dataclass(frozen=True)
class Symmetry:
    """How a cycle is built from a block a(t).

    The block is played once for each of the `phases`, as exp(iφ) a(t). If it returns to the
    identity, this turns its average Hamiltonian about z, so that over n evenly spaced phases only
    coherence orders that n divides remain.

    With `mirror`, all of that is then played backwards with the opposite sign, a(T − t) = −a(t).
    The second half undoes the first step by step, so U(T − t) = U(t) where there is no nominal
    drift. A static term is then symmetric in the toggling frame, and its odd Magnus orders vanish.

    Attributes:
        phases: The shift of each copy, in radians.
        mirror: Whether the mirror image follows.
    """

    phases: tuple[float, ...] = (0.0,)
    mirror: bool = False

    @property
    def copies(self) -> int:
        """How many times the block is played."""
        return len(self.phases) * (2 if self.mirror else 1)

    def layout(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """For each step of the cycle, its step in a block of `steps`, and its complex factor."""
        shifts = np.exp(1j * np.array(self.phases))
        shifts.real[np.abs(shifts.real) < _ROUNDING] = 0
        shifts.imag[np.abs(shifts.imag) < _ROUNDING] = 0
        sources = np.tile(np.arange(steps), len(shifts))
        factors = np.repeat(shifts, steps)
        if self.mirror:
            sources = np.concatenate([sources, sources[::-1]])
            factors = np.concatenate([factors, -factors[::-1]])
        return sources, factors

    def block_durations(self, durations: Durations) -> np.ndarray:
        """The block's steps, for a cycle whose steps must have this symmetry."""
        whole = np.asarray(durations, float)
        steps, left_over = divmod(len(whole), self.copies)
        if left_over:
            reason = f"the symmetry plays a block {self.copies} times"
            fix = f"so the steps must be a multiple of {self.copies}; got {len(whole)}"
            raise InputError(f"{reason}, {fix}", "pulse.steps")
        sources, _ = self.layout(steps)
        if not np.allclose(whole[sources], whole, rtol=_SAME_DURATION, atol=0):
            reason = "the steps must be the same in each copy, and reversed in the mirror image"
            raise InputError(reason, "pulse.durations")
        return whole[:steps]


class SymmetricPulse(Pulse):
    """Any pulse as the block of a cycle with a `Symmetry`. The two share their raw numbers.

    Args:
        block: The pulse that is copied.
        symmetry: How it is copied.

    Example:
        >>> import torch
        >>> from torchheng.pulses import PhasePulse
        >>> pulse = SymmetricPulse(PhasePulse([1e-8] * 2), Symmetry(mirror=True))
        >>> x_then_y = torch.tensor([0.0, torch.pi / 2], dtype=torch.float64)
        >>> pulse.shape(x_then_y)[:, 0].imag.round().tolist()  # x, y, −y, −x
        [0.0, 1.0, -1.0, -0.0]
    """

    sources: Tensor  # each step's place in the block, (steps,)
    shifts: Tensor  # cos φ and sin φ, (steps, 1, 2); `Module.to` would spoil a complex buffer
    places: Tensor  # where each step of the block is played, (block steps, copies)

    def __init__(self, block: Pulse, symmetry: Symmetry) -> None:
        steps = len(block.durations)
        sources, factors = symmetry.layout(steps)
        super().__init__(np.array(block.durations.tolist())[sources], block.raw.detach())
        self.block = block
        self.raw = block.raw
        shifts = torch.view_as_real(torch.tensor(factors)[:, None])
        places = np.argsort(sources, kind="stable").reshape(steps, -1)
        self.register_buffer("sources", torch.tensor(sources), persistent=False)
        self.register_buffer("shifts", shifts, persistent=False)
        self.register_buffer("places", torch.tensor(places), persistent=False)

    def shape(self, raw: Tensor) -> Tensor:
        return self.block.shape(raw)[..., self.sources, :] * torch.view_as_complex(self.shifts)

    def _folded(self, values: Tensor) -> Tensor:
        """The sum over the copies with their shifts undone, for complex (..., steps, controls)."""
        unshifted = values * torch.view_as_complex(self.shifts).conj()
        return unshifted[..., self.places, :].sum(-2)

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        # A shift rotates (x, y), so its transpose rotates ∂/∂x + i ∂/∂y back.
        folded = self._folded(torch.complex(jacobian[..., 0], jacobian[..., 1]))
        return self.block.pullback(raw, torch.view_as_real(folded))

    def invert(self, amplitudes: Tensor) -> Tensor:
        # The closest symmetric pulse has the mean of the copies as its block.
        mean = self._folded(amplitudes) / self.places.shape[1]
        closest = mean[self.sources] * torch.view_as_complex(self.shifts)
        if (closest - amplitudes).norm() > _NOTICEABLE_LOSS * amplitudes.norm():
            message = "the starting pulse lacks pulse.symmetry, so the mean of its copies is used"
            warnings.warn(message, InputWarning, stacklevel=2)
        return self.block.invert(mean)
