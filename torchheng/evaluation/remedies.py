"""What to change when the fidelity is too low. Only what would help on this problem is named."""

import torch

from torchheng import limits
from torchheng.algebra.generic import conserved_parts
from torchheng.evaluation.score import Score
from torchheng.evaluation.simulator import Simulator

# A cause that explains this share of the error is the one to remove.
_MOST = 0.5
# An infidelity below this is rounding, and no cause of anything.
_ROUNDING = 1e-15


def dominant_cause(budget: dict[str, float]) -> str:
    """The largest part of the infidelity."""
    return max(budget, key=budget.__getitem__)


def remedy(score: Score) -> str:
    """One or two sentences on the dominant cause."""
    cause = dominant_cause(score.budget)
    simulator = score.simulator
    if cause == "relaxation":
        return f"Relaxation dominates: {_against_relaxation(score)}."
    if cause == "noise":
        options = "shorten pulse.duration, or raise the controls' max to outrun the noise"
        return f"Stochastic noise dominates: {options}."
    if couplings := _nominal_couplings(simulator):
        return (
            f"The nominal coupling {couplings} acts differently in the larger network than on the "
            "design sites: give it `nominal: 0`, so that all of it counts as a perturbation."
        )
    if cause == "spread":
        return f"The parameters' spread dominates: {against_spread(score)}."
    options = "lengthen pulse.duration, add pulse.steps, or raise training.restarts"
    return f"A coherent error dominates, even at nominal values: {options}."


def _against_relaxation(score: Score) -> str:
    if score.longest_duration is not None:
        return "shorten pulse.duration, with a higher max if the controls need it"
    return "raise the controls' max, and try both a shorter and a longer pulse.duration"


def against_spread(score: Score) -> str:
    """What makes a pulse more robust here."""
    simulator = score.simulator
    if family := _uncancellable(simulator, score.budget["spread"]):
        cause = f"part of {family}'s term commutes with every control, so no pulse removes it"
        return f"{cause}; shorten pulse.duration, or keep that part with target.effective"
    options = ["lengthen pulse.duration with more pulse.steps"]
    order = simulator.problem.robustness.order
    if order is not None and simulator.system.ranged and order < limits.ORDER:
        options.append("raise target.order")
    return f"{', '.join(options)}, or narrow the spread"


def _uncancellable(simulator: Simulator, error: float) -> str:
    """The family whose conserved part causes most of this error, if there is one."""
    system, goal = simulator.system, simulator.goal
    uncertain = [
        parameter
        for parameter in system.parameters.values()
        if parameter.law and parameter.family not in goal.scales
    ]
    if not uncertain or system.dimension > limits.DESIGN_DIMENSION:
        return ""
    slopes = torch.stack([system.perturbation(p.name).drift * p.spread for p in uncertain])
    angles = conserved_parts(system.generators, slopes) * simulator.duration
    errors: dict[str, float] = {}
    for parameter, rows in zip(uncertain, goal.operation.error_rows(angles), strict=True):
        errors[parameter.family] = errors.get(parameter.family, 0.0) + float(rows.square().sum())
    family = max(errors, key=errors.__getitem__)
    return family if errors[family] > max(_MOST * error, _ROUNDING) else ""


def _nominal_couplings(simulator: Simulator) -> str:
    """In a network, the families of pairs that do not vanish at nominal values."""
    if not simulator.problem.robustness.universal or simulator.goal.operation.is_identity:
        return ""  # for the identity, training already expands about no coupling
    parameters = simulator.system.parameters.values()
    families = [p.family for p in parameters if len(p.sites) == 2 and p.nominal and p.range]
    return " and ".join(dict.fromkeys(families))
