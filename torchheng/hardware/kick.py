"""Phase transients that are much quicker than anything else, as a kick at each edge."""

from collections.abc import Mapping

from torch import Tensor
from torch.nn.functional import pad

from torchheng.hardware.base import Hardware, Setting


class Kick(Hardware):
    """Each jump of the input also turns the spins in quadrature, in no time.

        output(t) = u(t) + i · size · du/dt

    So a jump by Δu adds a field of the area i · size · Δu. The input is zero before and after the
    pulse, which makes both of its ends edges. The time grid gives each edge a cell of its own.

    Args:
        size: In seconds, of either sign, or the name of a parameter.
    """

    linear = True

    def __init__(self, size: Setting) -> None:
        super().__init__(size=size)

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        before = pad(signal[..., :-1, :], (0, 0, 1, 0))
        per_jump = 1j * settings["size"][..., None, None] / durations[:, None]
        return signal + per_jump * (signal - before)
