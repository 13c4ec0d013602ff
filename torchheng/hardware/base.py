"""The contract of a hardware model."""

from collections.abc import Mapping
from dataclasses import dataclass

from torch import Tensor, nn

from torchheng.algebra.symbolic import Scalar, Values
from torchheng.errors import InputError

Setting = Scalar | str | float
"""A number in SI units (frequencies in rad/s), or the name of a system parameter."""

# After this many time constants a field has fallen by e⁻¹⁴, which is below 1e-6.
DECAY_TIMES = 14.0


@dataclass(frozen=True)
class Memory:
    """The two time scales of a model whose output outlasts its input.

    For a response exp(−t/τ), `fastest` is τ, and `settling` is about 14 τ, since e⁻¹⁴ < 10⁻⁶.

    Attributes:
        fastest: The time of the quickest change of the output, in seconds. Pulse steps are cut
            into cells that are at most half this long.
        settling: The time that the output takes to die away, in seconds. The field is followed
            for this long after the pulse.

    Example:
        >>> from torchheng.hardware import Bandwidth
        >>> import torch
        >>> model = Bandwidth(1e8)
        >>> model.memory(model.resolve({}, torch.zeros(())))
        Memory(fastest=1e-08, settling=1.4e-07)
    """

    fastest: float
    settling: float


class Hardware(nn.Module):
    """A causal map between complex signals x + iy, at rest before the pulse.

    Time is cut into cells. For an input uₖ that is constant in cell k, of duration Δtₖ, a model
    gives the mean of its output b(t) over each cell:

        output[k] = (1/Δtₖ) ∫ b(t) dt over cell k

    To write a model of your own:

    1. Pass its settings to this constructor, by name.
    2. Write `forward` with differentiable PyTorch operations. Read each setting from the
       `settings` argument, because one call covers many values of it. The cells need not be equal.
    3. If the output outlasts the input, write `memory`. Without it each pulse step is one cell,
       and no ring-down is followed. The output must die away within `Memory.settling`.
    4. If the output is linear in x and y, set `linear = True`.

    `Config.with_hardware` then puts the model between the pulse and the field.

    Args:
        **settings: Each is a number in SI units (frequencies in rad/s), or the name of a system
            parameter. One that names a parameter shares that parameter's range and law, and so
            gets robustness like any other.

    Attributes:
        linear: Whether the output is linear in x and y. Training then applies the model as one
            matrix, so it must not be set on a nonlinear model.
        settings: Each setting as a function of the system's parameters; see `resolve`.

    Example:
        An attenuator whose gain is the system parameter `g`, at two values of `g` at once:

        >>> import torch
        >>> from torchheng.hardware import Hardware
        >>> class Attenuator(Hardware):
        ...     linear = True
        ...
        ...     def forward(self, signal, durations, settings):
        ...         return settings["gain"][..., None, None] * signal
        >>> model = Attenuator(gain="g")
        >>> signal = torch.ones(2, 3, 1, dtype=torch.complex128)  # (values, cells, channels)
        >>> durations = torch.full((3,), 1e-9, dtype=torch.float64)
        >>> settings = model.resolve({"g": torch.tensor([0.5, 0.25])}, signal)
        >>> model(signal, durations, settings)[..., 0].real.tolist()
        [[0.5, 0.5, 0.5], [0.25, 0.25, 0.25]]
    """

    linear = False

    def __init__(self, **settings: Setting) -> None:
        super().__init__()
        self.settings = {name: Scalar.of(value) for name, value in settings.items()}

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        """The mean output over each cell, for an input that is constant in each.

        Args:
            signal: The complex input, (..., cells, channels), in rad/s or V. It is zero in the
                cells that follow the pulse.
            durations: The length of each cell in seconds, (cells,).
            settings: The output of `resolve`. Each broadcasts against the leading axes of
                `signal`, so `setting[..., None, None]` broadcasts against all of it.

        Returns:
            The complex output, shaped like `signal`. The last model of a chain gives rad/s.
        """
        raise NotImplementedError

    def memory(self, settings: Mapping[str, Tensor]) -> Memory | None:
        """The model's time scales. This is also the place to refuse unstable settings.

        Args:
            settings: The output of `resolve`. Each may hold many values.

        Returns:
            The shortest `fastest` and the longest `settling` over all of those values, or None
            for a model that responds at once.
        """
        return None

    def resolve(self, values: Values, like: Tensor) -> dict[str, Tensor]:
        """The settings at the given parameter values.

        Args:
            values: Tensors by parameter name, in SI units. They broadcast together.
            like: Any tensor on the device where constant settings are wanted.

        Returns:
            A tensor for each setting. A constant has no axes.
        """
        return {name: scalar(values, like.device) for name, scalar in self.settings.items()}

    def require_positive(self, settings: Mapping[str, Tensor], *names: str) -> None:
        """Refuse settings for which the model is unstable or meaningless.

        Args:
            settings: The output of `resolve`.
            *names: The settings to check.

        Raises:
            InputError: If any value of a named setting is not above zero.
        """
        for name in names:
            values = settings[name]
            if bool((values > 0).all()):
                continue
            model = type(self).__name__
            reason = f"{name} must stay positive, but reaches {float(values.min()):.3g}"
            raise InputError(f"the {model} model is unstable: {reason}", "system.hardware")
