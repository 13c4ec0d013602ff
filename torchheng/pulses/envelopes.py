"""Textbook pulses that a few numbers describe: Gaussian, DRAG and hyperbolic secant.

Times t count from the middle of a pulse of length T, and all values are in SI units.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

Values = Mapping[str, Tensor]
"""Parameters by name, (..., 1)."""


def gaussian(values: Values, times: Tensor, length: Tensor) -> tuple[Tensor, Tensor]:
    """The envelope g (..., steps), which is 1 in the middle and 0 at the ends, and its drive.

        g = (exp(−t²/2σ²) − exp(−T²/8σ²)) / (1 − exp(−T²/8σ²)),   drive = g + iβ dg/dt

    Without `beta`, β = 0.

    Example:
        >>> times = torch.tensor([-2.0, -1.0, 0.0])
        >>> g, _ = gaussian({"sigma": torch.ones(1)}, times, torch.tensor(4.0))
        >>> [round(value, 4) for value in g.tolist()]  # (e^−½ − e^−2) / (1 − e^−2)
        [0.0, 0.5449, 1.0]
    """
    variance = values["sigma"].square()
    exponent = -times.square() / (2 * variance)
    # With expm1, the differences keep their digits where σ is far longer than the pulse.
    depth = -torch.expm1(-length.square() / (8 * variance))
    envelope = (torch.expm1(exponent) + depth) / depth
    slope = -times / variance * exponent.exp() / depth
    return envelope, torch.complex(envelope, slope * values.get("beta", 0.0))


def sech(values: Values, times: Tensor, length: Tensor) -> tuple[Tensor, Tensor]:
    """The envelope g (..., steps), which falls to `truncation` at the ends, and its drive.

        g = sech(2bt/T),   drive = g exp(iφ),   dφ/dt = (sweep/2) tanh(2bt/T) / tanh b

    with sech b = `truncation`. So the frequency runs from −sweep/2 to +sweep/2.

    Example:
        >>> values = {"truncation": torch.tensor([0.25]), "sweep": torch.zeros(1)}
        >>> g, _ = sech(values, torch.tensor([0.0, 2.0]), torch.tensor(4.0))
        >>> [round(value, 4) for value in g.tolist()]
        [1.0, 0.25]
    """
    b = torch.acosh(1 / values["truncation"])
    cosh = torch.cosh(2 * b * times / length)
    phase = values["sweep"] * length / (4 * b * b.tanh()) * cosh.log()
    return 1 / cosh, torch.complex(phase.cos(), phase.sin()) / cosh


FORMULAS: dict[str, Callable[[Values, Tensor, Tensor], tuple[Tensor, Tensor]]] = {
    "gaussian": gaussian,
    "drag": gaussian,
    "sech": sech,
}


@dataclass(frozen=True)
class Envelope:
    """One control's pulse, x + iy = amplitude · drive(t) · exp(i (phase + detuning · t)).

    Attributes:
        name: One of `FORMULAS`.
        values: The formula's parameters, `phase`, `detuning`, and either `amplitude` in the
            control's unit or `angle`. An angle is the nutation under the envelope alone.
        nutation: The nutation frequency for each unit of input.
        trained: The names of the values that training may change.
    """

    name: str
    values: Mapping[str, float]
    nutation: float = 1.0
    trained: tuple[str, ...] = ()

    def inputs(self, durations: Tensor, changed: Values | None = None) -> Tensor:
        """Complex samples (..., steps) at the centres of the steps, with some values `changed`."""
        values = {name: durations.new_full((1,), value) for name, value in self.values.items()}
        values |= changed or {}
        length = durations.sum()
        times = durations.cumsum(0) - (durations + length) / 2
        envelope, drive = FORMULAS[self.name](values, times, length)
        if "amplitude" in values:
            amplitude = values["amplitude"]
        else:
            # The area of the samples, so that the angle is exact on any steps.
            area = (envelope * durations).sum(-1, keepdim=True)
            amplitude = values["angle"] / (self.nutation * area)
        phase = values["phase"] + values["detuning"] * times
        return amplitude * drive * torch.complex(phase.cos(), phase.sin())
