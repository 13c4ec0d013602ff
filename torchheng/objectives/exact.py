"""The exact objective: the true error on an ensemble of parameter values."""

from dataclasses import dataclass

from torchheng.errors import InputError
from torchheng.objectives.assembly import Costs, Weights, assemble, warn_of_unused
from torchheng.objectives.drive import Discretization
from torchheng.objectives.engineering import ScaleWeights
from torchheng.objectives.ensemble import POWER, EnsembleResiduals
from torchheng.objectives.held import HeldScales
from torchheng.objectives.objective import Objective
from torchheng.objectives.perturbative import conditions
from torchheng.objectives.relaxation import RelaxedMean
from torchheng.objectives.repeated import RepeatedResiduals
from torchheng.objectives.residuals import Penalty, Residuals
from torchheng.objectives.sizes import series_sizes
from torchheng.objectives.unitary import MagnusResiduals
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system import sampling

# The box is mostly edges and corners, where errors are about ten times those under the laws.
_BOX_WEIGHT = 0.1
# Errors may be a few percent of a higher-order term, whose scale must still hold to 1%.
_HELD_SCALE_WEIGHT = 100.0
# Three Gauss nodes for a law make the mean exact up to the fifth power of a parameter.
SPARE_NODES = 3
# Points of the box for each radian that a parameter turns the state by. Peaks need twice as many,
# and more the sharper their cost is.
BOX_DENSITY = 2.0


@dataclass(frozen=True)
class Ensembles:
    """How the exact error is taken, for each goal.

    Attributes:
        mean: The most members for the mean over the laws.
        total: The most for that and the design box together. Below `mean`, there is no box.
        ceiling: As a share of a goal's `worst_infidelity`; see `EnsembleResiduals`.
        power: How sharply the cost rises above the ceiling.
        fixed_ceiling: The same as an infidelity, for all goals.
        aligned: Whether a whole gate must have one global phase; see `EnsembleResiduals`.
        reach: The share of each law's width, about the nominal value, that the mean covers.
        relaxed: Whether the mean includes the Lindblad operators.
        cycles: How often a cycle will be repeated.
        keeps_conditions: Whether the Magnus conditions stay, for errors that the system lacks.
        scale_weight: How much a wrong scale counts, beside any other error of that size.
    """

    mean: int
    total: int
    ceiling: float | None = None
    power: int = POWER
    fixed_ceiling: float | None = None
    aligned: bool = False
    reach: float = 1.0
    relaxed: bool = False
    cycles: int = 1
    keeps_conditions: bool = False
    scale_weight: float = 1.0


def exact_objective(
    problem: Problem,
    pulse: Pulse,
    *,
    weights: Weights | None = None,
    costs: Costs | None = None,
    members: int = 160,
    ceiling: float | None = None,
) -> Objective:
    """The exact error on an ensemble of parameter values, with no expansion.

        mean = Σ over the laws of weight · error(μ),      box = the mean error over the design box

    The error is the infidelity wherever that is small. A parameter with listed values and no range
    takes each of them in `mean`. In `box` it does so only with a `ceiling`, and is else nominal.

    Args:
        problem: A config's `problem`. Its engineered terms must have fixed scales.
        pulse: Its `raw` (restarts, size) is what the objective depends on.
        weights: By cost name, in place of the defaults: 1 for `mean` and 0.1 for `box`.
        costs: Further costs by name, from amplitudes (restarts, steps, controls) to (restarts,).
        members: The most parameter points for each goal. A third of them serve the mean.
        ceiling: A box point of error e costs ceiling · (e / ceiling)⁶ more.

    Example:
        With no field, an X gate has the infidelity 2/3 at any detuning.

        >>> import torch, torchheng
        >>> from torchheng.objectives import exact_objective
        >>> config = torchheng.load_config("hadamard", {"target.gate": "X"})
        >>> pulse = config.pulse()
        >>> costs = exact_objective(config.problem, pulse).costs(torch.zeros_like(pulse.raw))
        >>> round(float(costs["mean"][0]), 6)
        0.666667
    """
    if problem.free_scales:
        raise InputError("an exact ensemble needs a fixed scale", "target.effective")

    ensembles = Ensembles(max(members // 3, 2), members, fixed_ceiling=ceiling)
    objective = ensemble_objective(problem, pulse, weights or {}, costs or {}, ensembles)
    warn_of_unused(objective, weights or {})
    return objective


def ensemble_objective(
    problem: Problem, pulse: Pulse, weights: Weights, costs: Costs, ensembles: Ensembles
) -> Objective:
    """`exact_objective`, with every choice of `Ensembles`."""

    def costs_of(alone: Problem, model: Discretization) -> list[Residuals | Penalty]:
        return [*_errors(alone, model, ensembles), *_held_terms(alone, model, ensembles)]

    defaults = {"box": _BOX_WEIGHT}
    if ensembles.cycles > 1:
        defaults["mean"] = _BOX_WEIGHT  # the error of one cycle then only has to stay small
    return assemble(problem, pulse, costs_of, {**defaults, **weights}, costs)


def _errors(
    problem: Problem, model: Discretization, ensembles: Ensembles
) -> list[Residuals | Penalty]:
    system, goal = problem.system, problem.goal
    duration = model.grid.duration
    if not sampling.laws(system) and not ensembles.relaxed:
        return [MagnusResiduals.nominal(model, goal)]
    mean = sampling.expectation(system, duration * ensembles.reach, SPARE_NODES, ensembles.mean)
    if ensembles.reach < 1:
        mean = mean.drawn_in(system.nominal(), ensembles.reach)
    nobody = mean.part(slice(0))

    ceiling = ensembles.fixed_ceiling
    if ensembles.ceiling and goal.worst_infidelity:
        ceiling = ensembles.ceiling * goal.worst_infidelity
    box = nobody
    if ensembles.total >= ensembles.mean and (ceiling or not ensembles.relaxed):
        density = ensembles.power / 3 * BOX_DENSITY if ceiling else BOX_DENSITY
        most = max(ensembles.total - len(mean), 2)
        box = sampling.box(system, duration, density, most, listed=bool(ceiling))

    if ensembles.relaxed:
        relaxed = RelaxedMean(model, goal, mean)
        if not (len(box) and box.values):
            return [relaxed]
        pressed = EnsembleResiduals(model, goal, nobody, box, ceiling, power=ensembles.power)
        return [relaxed, pressed]
    is_whole = goal.operation.fixed_levels == system.dimension
    aligned = ensembles.aligned and is_whole and not goal.operation.names
    ensemble = EnsembleResiduals(model, goal, mean, box, ceiling, aligned, ensembles.power)
    errors: list[Residuals | Penalty] = [ensemble]
    if any(len(term.monomial) > 1 for term in goal.engineered):
        errors = [HeldScales(ensemble, model, goal, _HELD_SCALE_WEIGHT)]
    if ensembles.cycles > 1:
        errors.append(RepeatedResiduals(model, goal, mean, ensembles.cycles))
    return errors


def _held_terms(problem: Problem, model: Discretization, ensembles: Ensembles) -> list[Residuals]:
    """What the ensemble would otherwise trade for a smaller error."""
    weights = ScaleWeights({}, fixed=ensembles.scale_weight)
    if ensembles.keeps_conditions:
        return conditions(problem, model, "network", weights)
    if not any(len(term.monomial) == 1 for term in problem.goal.engineered):
        return []
    sizes = series_sizes(problem, model.grid.duration)
    return [MagnusResiduals(model, problem.goal, {}, sizes, 1, weights)]
