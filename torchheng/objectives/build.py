"""The objectives of a problem, with their default weights."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from torch import Tensor

from torchheng import limits
from torchheng.errors import InputError
from torchheng.evaluation.simulate import converged_grid
from torchheng.hardware.chain import Grid
from torchheng.objectives.drive import RingDown
from torchheng.objectives.engineering import Pull
from torchheng.objectives.noise import NoiseCost
from torchheng.objectives.objective import Objective, Penalty, Variables
from torchheng.objectives.terms import Candidates, Named, Power, Residuals
from torchheng.objectives.unitary import EnsembleResiduals, MagnusResiduals
from torchheng.objectives.universal import UniversalResiduals
from torchheng.pulses import Pulse
from torchheng.system import sampling
from torchheng.system.problem import Problem, Target

Costs = Mapping[str, Callable[[Tensor], Tensor]]
"""A user's own costs by name: amplitudes (restarts, steps, controls) to a differentiable (restarts,)."""

COST_NAMES = (
    "gate",
    *(f"order{r}" for r in range(limits.ORDER + 1)),
    "mean",
    "box",
    "noise",
    "noise_shift",
    "ring_down",
    "power",
)
_NOISE_STIFFNESS = 30.0


def series_scales(problem: Problem, duration: float, sizing: str = "range") -> dict[str, float]:
    """The size at which each parameter's Magnus terms are counted.

    `range` takes the edge of the design box. `balanced` raises a weak perturbation to one radian,
    since the conditions are the same at any size and are easiest to solve at that one. `network`
    takes the spread of the whole family in the larger network.
    """
    system, target = problem.system, problem.target
    chosen = [
        p
        for p in system.ranged
        if system.sensitivity(p.name) or system.taylor(system.nominal(), [(p.name,) * 2]).any()
    ]
    if target.condition == "universal":
        chosen = list({p.family: p for p in reversed(chosen)}.values())[::-1]
    scales = {p.name: p.reach / len(target.nominal_points.get(p.family, [0])) for p in chosen}
    if sizing == "balanced":
        return {
            n: max(s, 1 / (rate * duration)) if (rate := system.sensitivity(n)) else s
            for n, s in scales.items()
        }
    if sizing == "network" and problem.network:
        large, small = (
            Counter(p.family for p in ps)
            for ps in (problem.network.system.parameters.values(), chosen)
        )
        return {p.name: p.spread * (large[p.family] / small[p.family]) ** 0.5 for p in chosen}
    return scales


def default_pull(target: Target) -> Pull:
    """A weak draw of each `scale: max` towards 1, for when its limit is not known."""
    return Pull({term.family: 1.0 for term in target.effective}, 1e-3)


def perturbative_objective(
    problem: Problem,
    pulse: Pulse,
    *,
    weights: Mapping[str, float] | None = None,
    costs: Costs | None = None,
    sizing: str = "range",
    pull: Pull | None = None,
    bounded: bool = True,
) -> Objective:
    """The target at nominal values (`gate`), the Magnus terms (`order0`, …) and the noise.

    Each term is about the average infidelity that it causes; see `series_scales` for `sizing`.
    `pull` and `bounded` (False: amplitudes may pass 1) serve the package's own stages, and are not public.
    """
    target, device, grid = problem.target, pulse.raw.device, _grid(problem, pulse)
    scales = series_scales(problem, float(grid.durations.sum()), sizing)
    degree = 0 if target.order is None or not scales else target.order + 1
    pull = pull or default_pull(target)
    grid = grid if bounded else replace(grid, bounded=False)
    if target.condition == "universal" and degree:
        terms = [
            MagnusResiduals(problem, grid, {}, {}, 0, None, device),
            UniversalResiduals(problem, grid, pulse.durations, scales, degree, pull, device),
        ]
    else:
        points = sampling.grid(
            {name: sampling.evenly(values) for name, values in target.nominal_points.items()}
        )
        terms = [MagnusResiduals(problem, grid, points.values, scales, degree, pull, device)]
    stiff = {"gate": _NOISE_STIFFNESS} if problem.system.noise else {}
    return _assemble(problem, pulse, grid, terms, {**stiff, **(weights or {})}, costs)


def exact_objective(
    problem: Problem,
    pulse: Pulse,
    *,
    weights: Mapping[str, float] | None = None,
    costs: Costs | None = None,
    members: int = 160,
    ceiling: float | None = None,
) -> Objective:
    """The exact infidelity over the laws (`mean`) and the design box (`box`), with at most `members` points."""
    system, device, grid = problem.system, pulse.raw.device, _grid(problem, pulse)
    duration = float(grid.durations.sum())
    if any(term.scale is None for term in problem.target.effective):
        raise InputError("an exact ensemble needs a fixed scale", "target.effective")
    if not sampling.laws(system):
        return _assemble(
            problem,
            pulse,
            grid,
            [MagnusResiduals(problem, grid, {}, {}, 0, None, device)],
            weights,
            costs,
        )
    mean = sampling.expectation(system, duration, 3, max(members // 3, 2))
    box = sampling.box(
        system, duration, 2.0 if ceiling is None else 4.0, max(members - len(mean), 2)
    )
    terms: list[Residuals] = [EnsembleResiduals(problem, grid, mean, box, ceiling, device)]
    if (
        problem.target.effective
    ):  # holds the scale itself, which the ensemble would trade for a smaller error
        terms.append(
            MagnusResiduals(problem, grid, {}, series_scales(problem, duration), 1, None, device)
        )
    return _assemble(problem, pulse, grid, terms, {"box": 0.1, **(weights or {})}, costs)


def _grid(problem: Problem, pulse: Pulse) -> Grid:
    durations = np.array(pulse.durations.tolist())
    limits.require(
        problem.system.dimension,
        limits.DESIGN_DIMENSION,
        "levels to design on (see system.network)",
        "system.dims",
    )
    angle = problem.system.strength(problem.system.primary) * durations.max()
    limits.require(
        angle,
        limits.STEP_ANGLE,
        "radians in one step (check the units, or add steps)",
        "pulse.duration",
    )
    return converged_grid(problem.system, durations)


def _assemble(
    problem: Problem,
    pulse: Pulse,
    grid: Grid,
    terms: list[Residuals],
    weights: Mapping[str, float] | None,
    costs: Costs | None,
) -> Objective:
    system, device = problem.system, pulse.raw.device
    weights = {"ring_down": 1e-5 / problem.target.field_at_end**2, **(weights or {})}
    penalties: list[Penalty] = [_user_cost(name, cost) for name, cost in (costs or {}).items()]
    if system.noise and (weights.get("noise", 1) or weights.get("noise_shift", 1)):
        penalties.append(NoiseCost(problem, grid, pulse.durations, device))
    if grid.rings:
        terms.append(RingDown(system, grid, device))
    if weights.get("power"):
        terms.append(Power(pulse.durations))
    return Objective(Variables(system, pulse), terms, penalties, weights)


def _user_cost(name: str, cost: Callable[[Tensor], Tensor]) -> Penalty:
    def penalty(candidates: Candidates) -> Named:
        value = cost(candidates.amplitudes)
        if value.shape != candidates.amplitudes.shape[:1] or value.is_complex():
            raise InputError(
                f"a cost must give one real number per restart; got shape {tuple(value.shape)}",
                name,
            )
        return {name: value}

    return penalty
