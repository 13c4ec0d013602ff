"""A finished pulse, in physical units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from torchheng.errors import InputError

if TYPE_CHECKING:
    from torchheng.system.model import System


@dataclass(frozen=True, eq=False)
class Waveform:
    """Piecewise-constant inputs to the hardware.

    `durations` are seconds, and `controls` maps each name to x + iy per step, in `units` (rad/s or V).
    `nominal` holds the parameter values that training chose, if any were trainable. `ideal` marks
    a sequence whose rotations are near-instantaneous, far above the control's max.
    """

    durations: np.ndarray
    controls: Mapping[str, np.ndarray]
    units: Mapping[str, str]
    nominal: Mapping[str, float] = field(default_factory=dict)
    ideal: bool = False

    def __post_init__(self) -> None:
        if self.durations.ndim != 1 or not len(self.durations):
            raise InputError("a pulse needs at least one step", "durations")
        if not np.all((self.durations > 0) & (self.durations < 1e30)):
            raise InputError("every duration must be a positive number", "durations")
        for name, values in self.controls.items():
            if values.shape != self.durations.shape:
                raise InputError(
                    f"expected {len(self.durations)} samples, got {values.size}", f"controls.{name}"
                )
            if not (np.abs(values) < 1e60).all():
                raise InputError("a sample is NaN or infinite", f"controls.{name}")

    @property
    def duration(self) -> float:
        """The total length in seconds."""
        return float(self.durations.sum())

    @classmethod
    def for_system(
        cls,
        system: "System",
        durations: np.ndarray,
        inputs: np.ndarray,
        nominal: Mapping[str, float] | None = None,
        ideal: bool = False,
    ) -> "Waveform":
        """From `inputs` of shape (steps, controls), in the order and units of the system's controls."""
        controls = {
            c.name: np.asarray(inputs[:, i], complex) for i, c in enumerate(system.controls)
        }
        return cls(
            np.asarray(durations, float),
            controls,
            {c.name: c.unit for c in system.controls},
            nominal or {},
            ideal,
        )

    def inputs(self, system: "System") -> np.ndarray:
        """The samples as (steps, controls) in the system's order, after checking that they fit it."""
        names = [control.name for control in system.controls]
        if sorted(names) != sorted(self.controls):
            raise InputError(
                f"the pulse has the controls {list(self.controls)}, but the config has {names}"
            )
        for control in system.controls:
            key = f"system.controls.{control.name}"
            if self.units[control.name] != control.unit:
                raise InputError(
                    f"the control is in {control.unit}, but the pulse is in {self.units[control.name]}",
                    key,
                )
            if not control.has_y and np.abs(self.controls[control.name].imag).max() > 1e-6 * max(
                control.max, np.abs(self.controls[control.name]).max()
            ):
                raise InputError(
                    "the pulse has a y quadrature, but this control has no y operator", key
                )
        bounds = {p.family: p.trainable for p in system.parameters.values() if p.trainable}
        for family, value in self.nominal.items():
            low, high = bounds.get(family, (np.nan, np.nan))
            if not abs(2 * value - low - high) <= (high - low) * (1 + 1e-9):
                reason = f"the pulse was trained with the value {value:.6g} (SI), so trainable must include it"
                raise InputError(reason, f"system.parameters.{family}")
        return np.stack([self.controls[name] for name in names], -1).astype(complex)

    def resampled(self, durations: np.ndarray) -> "Waveform":
        """The mean of each control over new steps, after stretching time to their total length."""
        old, new = (
            np.concatenate([[0], np.cumsum(d)]) / d.sum() for d in (self.durations, durations)
        )
        areas = {
            name: np.concatenate([[0], np.cumsum(v * np.diff(old))])
            for name, v in self.controls.items()
        }
        controls = {
            name: np.diff(np.interp(new, old, area)) / np.diff(new) for name, area in areas.items()
        }
        return Waveform(durations, controls, self.units, self.nominal)
