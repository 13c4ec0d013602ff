"""What the controls can do, together with the errors that come with it.

Each parameter is counted in units of half its range.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.spaces import combine, traceless
from torchheng.evaluation.simulate import propagators
from torchheng.evaluation.timeline import Timeline
from torchheng.system.fields import mean_fields
from torchheng.system.model import System

# Test pulses have this many random steps. Each turns by about a radian, but lasts no more than this
# many of the hardware's quickest changes, which bounds the cells.
_STEPS = 4
_LONGEST_STEP = 10
# Two random elements generate a group, and the others test what those two suggest.
_PULSES = 4
# A finite difference moves a parameter by this much, and turns the state by at most as much.
_DIFFERENCE = 1e-4
# Such a difference is good to about 1e-12, so what is smaller than this is rounding.
_ROUNDING = 1e-9


def half_range(system: System, name: str) -> float:
    """The unit of a parameter, in SI units."""
    low, high = system.parameters[name].range or (0.0, 0.0)
    return (high - low) / 2


def hamiltonians_and_slopes(system: System, names: Sequence[str]) -> tuple[Tensor, Tensor]:
    """H (count, d, d) and ∂H/∂μ (count, names, d, d), whose combinations are all that can occur.

    The first is the drift, and the others come from the controls. All are scaled to about 1.
    """
    slopes = [system.perturbation(name) for name in names]
    units = torch.tensor([half_range(system, name) for name in names], dtype=torch.float64)
    drift = system.primary.drift
    drift_slopes = torch.stack([slope.drift for slope in slopes]) * units[:, None, None]
    size = float(drift.norm()) or float(drift_slopes.norm()) or 1.0

    full = torch.as_tensor(system.full_fields).repeat_interleave(2)[:, None, None]
    controls = full * system.primary.quadratures
    direct = torch.stack([full * slope.quadratures for slope in slopes], 1) * units[:, None, None]
    fields, field_slopes = _fields_and_slopes(system, names)
    driven = combine(controls, fields)
    driven_slopes = combine(direct, fields) + combine(controls, field_slopes)
    driven_size = float(controls.norm()) or float(direct.norm()) or 1.0
    return (
        torch.cat([drift[None] / size, driven / driven_size]),
        torch.cat([drift_slopes[None] / size, driven_slopes / driven_size]),
    )


def _random_inputs(system: System, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps' durations, and inputs (count, steps, controls) within each control's max."""
    step = 1 / (system.strength(system.primary) or 1.0)
    if memory := system.hardware.memory(system.nominal()):
        step = min(step, _LONGEST_STEP * memory.fastest)
    x, y = np.random.default_rng(0).uniform(-0.7, 0.7, (2, count, _STEPS, len(system.controls)))
    has_y = np.array([control.has_y for control in system.controls])
    return np.full(_STEPS, step), (x + 1j * y * has_y) * system.limits


def _moved(system: System, names: Sequence[str], steps: Sequence[float]) -> dict[str, Tensor]:
    """The nominal point, then each parameter one step down, and then each one step up."""
    identity = torch.eye(len(names), dtype=torch.float64)
    signs = torch.cat([0 * identity[:1], -identity, identity])
    return {
        name: system.parameters[name].nominal + step * half_range(system, name) * column
        for name, step, column in zip(names, steps, signs.T, strict=True)
    }


def _fields_and_slopes(system: System, names: Sequence[str]) -> tuple[Tensor, Tensor]:
    """Rows of x₁, y₁, x₂, …, (count, quadratures), and of their slopes (count, names, quadratures).

    They span what comes out of the hardware at any time, in units of the full fields.
    """
    quadratures = 2 * len(system.controls)
    if not system.hardware:
        fields = torch.eye(quadratures, dtype=torch.float64)
        return fields, fields.new_zeros(quadratures, len(names), quadratures)
    used = [name for name in names if name in system.hardware.names]
    # With several steps in each, these pulses give more samples than a row has entries.
    durations, inputs = _random_inputs(system, quadratures * (1 + len(used)))
    values = system.nominal() | _moved(system, used, [_DIFFERENCE] * len(used))
    grid = system.time_grid(durations)
    with torch.no_grad():
        outputs = mean_fields(system.hardware, torch.as_tensor(inputs)[:, None], grid, values)
    outputs = outputs / torch.as_tensor(system.full_fields).clamp(min=1e-300)
    samples = torch.view_as_real(outputs).flatten(-2).transpose(1, 2).flatten(0, 1)
    nominal, below, above = samples.split([1, len(used), len(used)], 1)
    rows = torch.cat([nominal, (above - below) / (2 * _DIFFERENCE)], 1).flatten(1)
    rows = rows / rows.norm(dim=1, keepdim=True).clamp(min=1)  # a kick is a huge field

    _, sizes, directions = torch.linalg.svd(rows, full_matrices=False)
    spanning = directions[sizes > _ROUNDING * sizes[0]].unflatten(1, (-1, quadratures))
    slopes = spanning.new_zeros(len(spanning), len(names), quadratures)
    slopes[:, [names.index(name) for name in used]] = spanning[:, 1:]
    return spanning[:, 0], slopes


def propagators_and_errors(system: System, names: Sequence[str]) -> tuple[Tensor, Tensor]:
    """U (pulses, d, d) and ∫ U† ∂H/∂μ U dt (pulses, names, d, d), for some random pulses."""
    durations, pulses = _random_inputs(system, _PULSES)
    grid = system.time_grid(durations)
    angles = [system.sensitivity(n) * half_range(system, n) * durations.sum() for n in names]
    steps = _DIFFERENCE / np.maximum(angles, 1)
    members = _moved(system, names, steps.tolist())
    timelines = [Timeline.of(system, grid, inputs, members) for inputs in pulses]
    unitaries = torch.stack([propagators(system, timeline) for timeline in timelines])
    nominal, below, above = unitaries.split([1, len(names), len(names)], 1)
    slopes = 1j * nominal.mH @ (above - below) / torch.as_tensor(2 * steps)[:, None, None]
    errors = traceless(slopes + slopes.mH) / 2
    is_real = torch.linalg.matrix_norm(errors).amax(0) > _ROUNDING
    return nominal[:, 0], errors * is_real[:, None, None]
