"""The contract of a hardware model."""

from collections.abc import Mapping
from dataclasses import dataclass

from torch import Tensor, nn

from torchheng.algebra.symbolic import Scalar, Values
from torchheng.errors import InputError

Setting = Scalar | str | float
"""A number in SI units (frequencies in rad/s), or the name of a system parameter."""

DECAY_TIMES = 14.0  # time constants after which a field is below 1e-6


@dataclass(frozen=True)
class Memory:
    """Seconds: the quickest change of a model's output, and the time it takes to die away."""

    fastest: float
    settling: float


class Hardware(nn.Module):
    """A causal map between complex signals x + iy, at rest before the pulse.

    A setting that names a system parameter shares that parameter's range and law, and so gets
    robustness like any other. Subclasses write `forward`, and `memory` if the output outlasts the input.
    """

    linear = False
    """Set it if the output is linear in x and y: training then applies the model as one matrix."""

    def __init__(self, **settings: Setting) -> None:
        super().__init__()
        self.settings = {name: Scalar.of(value) for name, value in settings.items()}

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        """The mean output over each cell, for an input that is constant in each.

        `signal` is (..., cells, channels), `durations` is (cells,), and each setting broadcasts
        against the leading axes of `signal`.
        """
        raise NotImplementedError

    def memory(self, settings: Mapping[str, Tensor]) -> Memory | None:
        """The time scales over all the given settings, or None for an instantaneous model."""
        return None

    def resolve(self, values: Values, like: Tensor) -> dict[str, Tensor]:
        """The settings at the given parameter values."""
        return {name: scalar(values, like.device) for name, scalar in self.settings.items()}

    def require_positive(self, settings: Mapping[str, Tensor], *names: str) -> None:
        """Refuse settings for which the model is unstable or meaningless."""
        for name in names:
            if not bool((settings[name] > 0).all()):
                reason = f"{name} must stay positive, but reaches {float(settings[name].min()):.3g}"
                raise InputError(
                    f"the {type(self).__name__} model is unstable: {reason}", "system.hardware"
                )
