"""The perturbative objective: the operation at nominal values, and the Magnus conditions."""

from dataclasses import replace

from torchheng.algebra.symbolic import Values
from torchheng.objectives.assembly import Costs, Weights, assemble, warn_of_unused
from torchheng.objectives.couplings import about_no_coupling
from torchheng.objectives.drive import Discretization
from torchheng.objectives.engineering import ScaleWeights, scale_limits
from torchheng.objectives.objective import Objective
from torchheng.objectives.residuals import Residuals
from torchheng.objectives.sizes import series_degree, series_sizes
from torchheng.objectives.unitary import MagnusResiduals
from torchheng.objectives.universal import UniversalResiduals, has_terms
from torchheng.problem.problem import Problem
from torchheng.pulses import Pulse
from torchheng.system import sampling

# The noise cost never reaches zero. With equal weights, the gate itself would give way to it.
_GATE_WEIGHT_WITH_NOISE = 30.0
# Three Gauss nodes for a law make a mean exact up to the fifth power of a parameter.
_SPARE_NODES = 3
# The conditions hold at up to this many values of the parameters that a target follows.
_MOST_FOLLOWED_POINTS = 48


def perturbative_objective(
    problem: Problem,
    pulse: Pulse,
    *,
    weights: Weights | None = None,
    costs: Costs | None = None,
    sizing: str = "range",
) -> Objective:
    """The operation at nominal values, the Magnus terms, and the noise.

    For a gate V on d levels, with each cost about the average infidelity that it causes:

        gate = ‖traceless part of V†U₀‖² / (d + 1)
        order k = Σ over monomials of degree k + 1 of ‖T (H̄ − wanted)‖² / (d + 1)

    Args:
        problem: A config's `problem`.
        pulse: Its `raw` (restarts, size) is what the objective depends on.
        weights: By cost name, in place of the defaults.
        costs: Further costs by name, from amplitudes (restarts, steps, controls) to (restarts,).
        sizing: The deviation at which each parameter is counted. `range` is the edge of its range.
            `balanced` raises a weak one to one radian, where the conditions are easiest to solve.
            `network` is the spread of its whole family in the larger network.

    Example:
        >>> import torchheng
        >>> from torchheng.objectives import perturbative_objective
        >>> config = torchheng.load_config("hadamard", {"training.restarts": 4})
        >>> pulse = config.pulse()
        >>> totals = perturbative_objective(config.problem, pulse)()
        >>> totals.sum().backward()
        >>> tuple(totals.shape), tuple(pulse.raw.grad.shape)
        ((4,), (4, 70))
    """
    scale_weights = ScaleWeights(scale_limits(problem))
    objective = magnus_objective(problem, pulse, weights or {}, costs or {}, sizing, scale_weights)
    warn_of_unused(objective, weights or {})
    return objective


def magnus_objective(
    problem: Problem,
    pulse: Pulse,
    weights: Weights,
    costs: Costs,
    sizing: str,
    scale_weights: ScaleWeights,
    bounded: bool = True,
) -> Objective:
    """`perturbative_objective`, with a choice of how scales are pursued; see `Discretization`."""

    def costs_of(alone: Problem, model: Discretization) -> list[Residuals]:
        return conditions(alone, model, sizing, scale_weights)

    problem = about_no_coupling(problem)
    defaults = {"gate": _GATE_WEIGHT_WITH_NOISE} if problem.system.noise else {}
    return assemble(problem, pulse, costs_of, {**defaults, **weights}, costs, bounded)


def conditions(
    problem: Problem, model: Discretization, sizing: str, scale_weights: ScaleWeights
) -> list[Residuals]:
    """`gate` and each order, for a problem with one goal."""
    goal = problem.goal
    sizes = series_sizes(problem, model.grid.duration, sizing)
    degree = series_degree(problem, sizes)
    points = _condition_points(problem, model.grid.duration)
    if problem.robustness.universal and degree and has_terms(model, sizes, degree):
        universal = UniversalResiduals(model, goal, sizes, degree, scale_weights)
        return [MagnusResiduals(model, goal, points, {}, 0, scale_weights), universal]
    return [MagnusResiduals(model, goal, points, sizes, degree, scale_weights)]


def _condition_points(problem: Problem, duration: float) -> Values:
    """The nominal points, at each of a few values of any parameter that the target follows."""
    system = problem.system
    listed = problem.robustness.nominal_points
    rules = {name: sampling.evenly(values) for name, values in listed.items()}
    followed = problem.goal.operation.names - set(listed)
    held = {
        name: parameter if name in followed else replace(parameter, law=None)
        for name, parameter in system.parameters.items()
    }
    most = _MOST_FOLLOWED_POINTS
    ensemble = sampling.expectation(replace(system, parameters=held), duration, _SPARE_NODES, most)
    return sampling.combined(sampling.grid(rules), ensemble).values
