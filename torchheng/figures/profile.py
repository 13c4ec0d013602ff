"""The magnetization of a single spin after the pulse, against its offset."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from torchheng.evaluation.simulator import Simulator
from torchheng.figures.canvas import in_units, literal, shared_legend, stack
from torchheng.figures.goals import GoalView
from torchheng.system.model import System

# The axis is this many times as long as the regions' span, to show how the pulse fails outside.
_MARGIN = 1.4
# A profile has no detail finer than a radian of free precession, so two points for each do.
_POINTS_PER_RADIAN = 2
_LEAST_POINTS = 201
_MOST_POINTS = 2001
# An offset without a range is drawn over this many standard deviations to either side.
_DEVIATIONS = 3
_MOST_PANELS = 8
# Relative. Operators that differ by less are the same.
_ROUNDING = 1e-9


def spin_operators(levels: int) -> Tensor:
    """Sx, Sy and Sz as (3, d, d), with level 0 at the top."""
    k = torch.arange(1, levels, dtype=torch.float64)
    raising = torch.diag((k * (levels - k)).sqrt(), 1) + 0j
    z = torch.diag((levels - 1) / 2 - torch.arange(levels, dtype=torch.float64)) + 0j
    return torch.stack([(raising + raising.mH) / 2, (raising - raising.mH) / 2j, z])


def _lies_along(operator: Tensor, axes: Tensor) -> bool:
    """Whether an operator that is not zero is a combination of orthogonal ones, (n, d, d)."""
    units = axes / torch.linalg.matrix_norm(axes, keepdim=True)
    inside = (units.conj() * operator).sum((1, 2)).norm()
    return bool(inside > (1 - _ROUNDING) * operator.norm())


def _is_single_spin(system: System) -> bool:
    if len(system.dims) > 1 or system.cutoff.sites:
        return False
    spin = spin_operators(system.dimension)
    return all(_lies_along(each, spin) for each in system.primary.quadratures if each.any())


def _interval(view: GoalView, name: str) -> tuple[float, float]:
    """The offsets that a goal is judged on."""
    parameter = view.simulator.system.parameters[name]
    if parameter.range or parameter.family in view.region:
        return parameter.range or (parameter.nominal, parameter.nominal)
    width = _DEVIATIONS * parameter.spread
    return parameter.nominal - width, parameter.nominal + width


def _offset_name(views: Sequence[GoalView]) -> str | None:
    """The first parameter that multiplies Sz alone, and takes more than one value."""
    system = views[0].simulator.system
    along_z = spin_operators(system.dimension)[2:]
    for name in system.parameters:
        varies = np.ptp([_interval(view, name) for view in views]) > 0
        if varies and _lies_along(system.perturbation(name).drift, along_z):
            return name
    return None


@dataclass(eq=False)
class _Profile:
    """The magnetization (offsets, 3) at the start and at the end, and the goals that share it."""

    start: np.ndarray
    end: np.ndarray
    goals: list[int] = field(default_factory=list)


def _profiles(simulator: Simulator, name: str, offsets: np.ndarray) -> list[_Profile]:
    """From a transfer's own initial state, or for a gate from each axis."""
    levels = simulator.system.dimension
    spin = spin_operators(levels)
    norm = spin[2].norm()
    members = simulator.members({name: offsets})
    operation = simulator.goal.operation
    if operation.probes.shape[-3] == 1:
        # Only the initial state is wanted, and that may follow the offset.
        starts = [operation.at({**simulator.system.nominal(), **members}).probes[..., 0, :, :]]
        # Full magnetization is an observable of unit norm, or the state in which Sz = S.
        full = norm if operation.is_polarization else (levels - 1) / 2
    else:
        starts = list(spin / norm)
        full = norm

    def magnetization(states: Tensor) -> np.ndarray:
        components = torch.einsum("nab,...ba->...n", spin, states).real / full
        return components.expand(len(offsets), 3).numpy()

    unitaries = simulator.propagators(members)
    ends = [unitaries @ start @ unitaries.mH for start in starts]
    return [_Profile(magnetization(a), magnetization(b)) for a, b in zip(starts, ends, strict=True)]


def _shared_profiles(views: Sequence[GoalView], name: str, offsets: np.ndarray) -> list[_Profile]:
    """The profiles of all goals. Those that coincide are listed once."""
    shared: list[_Profile] = []
    for index, view in enumerate(views):
        for profile in _profiles(view.simulator, name, offsets):
            same = [
                other
                for other in shared
                if np.allclose([other.start, other.end], [profile.start, profile.end], atol=1e-4)
            ]
            if not same:
                shared.append(profile)
            (same[0] if same else profile).goals.append(index)
    return shared


def _offsets(views: Sequence[GoalView], name: str) -> np.ndarray:
    """Values that span every goal's region, in SI units."""
    ends = np.array([_interval(view, name) for view in views])
    reach = _MARGIN * np.ptp(ends) / 2
    middle = (ends.min() + ends.max()) / 2
    simulator = views[0].simulator
    rate = 2 * simulator.system.sensitivity(name)  # of precession, for each unit of the offset
    wanted = int(_POINTS_PER_RADIAN * 2 * reach * rate * simulator.duration)
    points = min(max(wanted, _LEAST_POINTS), simulator.affordable(_MOST_POINTS))
    return np.linspace(middle - reach, middle + reach, points)


def _start_text(start: np.ndarray) -> str:
    if np.ptp(start, axis=0).max() > _ROUNDING:
        return "from the goal's state"
    components = start[0].round(2) + 0.0  # the sum turns −0 into 0
    axis = int(np.abs(components).argmax())
    if np.count_nonzero(components) == 1 and abs(components[axis]) == 1:
        return f"from {'−' if components[axis] < 0 else ''}M{'xyz'[axis]}"
    return f"from ({', '.join(f'{each:g}' for each in components)})"


def _mark_region(panel: Axes, ends: np.ndarray, name: str) -> None:
    if ends[0] < ends[1]:
        panel.axvspan(*ends, fc="0.93", ec="0.75", lw=0.6, zorder=0)
    else:
        panel.axvline(ends[0], color="0.6", lw=1, zorder=0)
    above = panel.get_xaxis_transform()
    panel.text(ends.mean(), 1.02, literal(name), transform=above, ha="center", fontsize="small")


def profile_figure(views: Sequence[GoalView]) -> Figure | None:
    """Mx, My and Mz against the offset, without relaxation, with each goal's region shaded.

    It is None unless the system is a single spin with an offset that varies.
    """
    system = views[0].simulator.system
    name = _offset_name(views) if _is_single_spin(system) else None
    if name is None:
        return None
    offsets = _offsets(views, name)
    shown, label = in_units(offsets, name, system.parameters[name].unit)
    per_unit = np.ptp(shown) / np.ptp(offsets)
    profiles = _shared_profiles(views, name, offsets)[:_MOST_PANELS]

    figure, axes = stack(len(profiles), height=1.8)
    for panel, profile in zip(axes, profiles, strict=True):
        for axis, component in zip("xyz", profile.end.T, strict=True):
            panel.plot(shown, component, lw=1.8 if axis == "z" else 1.1, label=f"M{axis}")
        for view in (views[index] for index in profile.goals):
            goal_name = view.simulator.goal.name if len(views) > 1 else ""
            _mark_region(panel, per_unit * np.array(_interval(view, name)), goal_name)
        ylabel = f"M / M₀\n{_start_text(profile.start)}"
        panel.set(xlim=shown[[0, -1]], ylim=(-1.07, 1.07), ylabel=ylabel)
    axes[-1].set_xlabel(label)
    shared_legend(figure, axes[0], columns=3)
    return figure
