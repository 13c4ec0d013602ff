"""A finished pulse, in physical units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from torchheng.errors import InputError

if TYPE_CHECKING:
    from torchheng.system.model import Control, System

# Numbers beyond these count as infinite. No experiment comes near them, and within them the square
# of a duration times a sample still fits in a float.
_LONGEST_STEP = 1e30
_LARGEST_SAMPLE = 1e60
# A y below this fraction of full scale is rounding, such as a file's phase of 180° leaves.
_NEGLIGIBLE_Y = 1e-6
# A trained value on one of its bounds may have been rounded past it, by this relative amount.
_BOUND_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Waveform:
    """A finished pulse: piecewise-constant inputs to the hardware, in physical units.

    Without hardware, a sample x + iy adds x · H_x + y · H_y to the Hamiltonian during its step,
    where H_x and H_y are the control's operators.

    Attributes:
        durations: The length of each step in seconds, (steps,).
        controls: For each control's name, the complex samples x + iy, (steps,).
        units: For each control's name, the unit of its samples: "rad/s" or "V".
        nominal: The parameter values that training chose, in SI units, if any were trainable.
        ideal: Whether this is a sequence of almost instantaneous rotations, which lie far above
            the control's max.

    Raises:
        InputError: If there is no step, a duration is not a positive number, or a control's
            samples are not finite or do not match the steps.

    Example:
        >>> import numpy as np
        >>> from torchheng import Waveform
        >>> waveform = Waveform(
        ...     durations=np.array([1e-8, 3e-8]),
        ...     controls={"drive": np.array([4e7, 4e7j])},
        ...     units={"drive": "rad/s"},
        ... )
        >>> print(f"{waveform.duration:.3g}")
        4e-08
        >>> waveform.resampled(np.array([4e-8])).controls["drive"].round().tolist()
        [(10000000+30000000j)]
    """

    durations: np.ndarray
    controls: Mapping[str, np.ndarray]
    units: Mapping[str, str]
    nominal: Mapping[str, float] = field(default_factory=dict)
    ideal: bool = False

    def __post_init__(self) -> None:
        if self.durations.ndim != 1 or not len(self.durations):
            raise InputError("a pulse needs at least one step", "durations")
        # The comparisons are written so that a NaN fails them.
        if not np.all((self.durations > 0) & (self.durations < _LONGEST_STEP)):
            raise InputError("every duration must be a positive number", "durations")
        for name, samples in self.controls.items():
            key = f"controls.{name}"
            if samples.shape != self.durations.shape:
                raise InputError(f"expected {len(self.durations)} samples, got {samples.size}", key)
            if not (np.abs(samples) < _LARGEST_SAMPLE).all():
                raise InputError("a sample is NaN or infinite", key)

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
        """A waveform with the names and units of a system's controls.

        Args:
            system: The system that the pulse is for.
            durations: The length of each step in seconds, (steps,).
            inputs: The samples, (steps, controls), in the order and units of the system's controls.
            nominal: Trained parameter values, if there are any.
            ideal: Whether the rotations are almost instantaneous.

        Returns:
            The waveform.
        """
        controls = {}
        units = {}
        for index, control in enumerate(system.controls):
            controls[control.name] = np.asarray(inputs[:, index], complex)
            units[control.name] = control.unit
        if nominal is None:
            nominal = {}
        return cls(np.asarray(durations, float), controls, units, nominal, ideal)

    def inputs(self, system: "System") -> np.ndarray:
        """The samples in the order of a system's controls, after checking that they fit it.

        Args:
            system: The system that is to play the pulse.

        Returns:
            Complex samples, (steps, controls), in each control's unit.

        Raises:
            InputError: If the controls' names or units differ from the system's, a control without
                a y operator has a y quadrature, or a trained value lies outside `trainable`.
        """
        names = [control.name for control in system.controls]
        if sorted(names) != sorted(self.controls):
            raise InputError(
                f"the pulse has the controls {list(self.controls)}, but the config has {names}"
            )
        for control in system.controls:
            self._check_control(control)
        self._check_nominal(system)
        columns = [self.controls[name] for name in names]
        return np.stack(columns, -1).astype(complex)

    def _check_control(self, control: "Control") -> None:
        key = f"system.controls.{control.name}"
        unit = self.units[control.name]
        if unit != control.unit:
            raise InputError(f"the control is in {control.unit}, but the pulse is in {unit}", key)
        if control.has_y:
            return

        samples = self.controls[control.name]
        # An ideal pulse lies far above the control's max, and so does its rounding.
        full_scale = max(control.max, np.abs(samples).max())
        if np.abs(samples.imag).max() > _NEGLIGIBLE_Y * full_scale:
            reason = "the pulse has a y quadrature, but this control has no y operator"
            raise InputError(reason, key)

    def _check_nominal(self, system: "System") -> None:
        bounds = {
            parameter.family: parameter.trainable
            for parameter in system.parameters.values()
            if parameter.trainable
        }
        for family, value in self.nominal.items():
            if family not in bounds or not _is_within(value, *bounds[family]):
                reason = f"the pulse was trained with the value {value:.6g} (SI)"
                key = f"system.parameters.{family}"
                raise InputError(f"{reason}, so trainable must include it", key)

    def resampled(self, durations: np.ndarray) -> "Waveform":
        """The same shape on new steps, after stretching time to their total length.

        Args:
            durations: The length of each new step in seconds, (steps,).

        Returns:
            A waveform that holds the mean of each control over each new step. Amplitudes are not
            rescaled, so a longer pulse turns further. It is never marked `ideal`.
        """
        old_edges = _relative_edges(self.durations)
        new_edges = _relative_edges(durations)
        controls = {}
        for name, samples in self.controls.items():
            # The running area is linear within each old step, so interpolating it is exact.
            old_area = np.concatenate([[0], np.cumsum(samples * np.diff(old_edges))])
            new_area = np.interp(new_edges, old_edges, old_area)
            controls[name] = np.diff(new_area) / np.diff(new_edges)
        return Waveform(durations, controls, self.units, self.nominal)


def _is_within(value: float, low: float, high: float) -> bool:
    """Whether a value lies between two bounds, up to rounding."""
    twice_from_middle = abs(2 * value - low - high)
    return twice_from_middle <= (high - low) * (1 + _BOUND_TOLERANCE)


def _relative_edges(durations: np.ndarray) -> np.ndarray:
    """The edges of the steps as fractions of the whole pulse, (steps + 1,)."""
    return np.concatenate([[0], np.cumsum(durations)]) / durations.sum()
