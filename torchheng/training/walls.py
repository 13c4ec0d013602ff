"""Whether parts of an ensemble may settle on U and others on −U.

Between two such parts lies a wall of full error, which no gradient moves. It can form wherever the
goals fix a whole rotation: with a gate, or with several state pairs in one region. A plain gate can
be held to one sign. The others get it from a region that grows from its centre.
"""

from itertools import combinations

from torch import Tensor

from torchheng.evaluation.simulator import Simulator
from torchheng.problem.goal import Goal
from torchheng.problem.problem import Problem
from torchheng.system import sampling
from torchheng.system.waveform import Waveform

# From U to −U the generator must change by π. The edge of a uniform range is that far from its
# centre once the standard deviation turns the state by this many radians.
_WALL_ANGLE = 1.8
# On a wall, the infidelity is 2/3 or more. So many draws come near enough to see half of that.
_WALL_INFIDELITY = 0.3
_TRIAL_MEMBERS = 128


def are_possible(problem: Problem, duration: float, is_aligned: bool) -> bool:
    """`is_aligned` says whether training holds each plain gate on all levels to one sign."""
    if problem.system.noise or any(goal.engineered for goal in problem.goals):
        return False  # their first stage has found what the ensemble alone would lose
    levels = problem.system.dimension
    paired = [goal for pair in combinations(problem.goals, 2) if _overlap(*pair) for goal in pair]
    for goal, alone in zip(problem.goals, problem.each_goal(), strict=True):
        operation = goal.operation
        is_held = is_aligned and operation.fixed_levels == levels and not operation.names
        fixes_rotation = operation.fixed_levels or goal in paired
        if fixes_rotation and not is_held and _widest_angle(alone, duration) > _WALL_ANGLE:
            return True
    return False


def has_wall(problem: Problem, waveform: Waveform) -> bool:
    """Whether the pulse misses a goal, and fails altogether for some of its members."""
    return any(errors.max() > _WALL_INFIDELITY for errors in _missed(problem, waveform))


def errs(problem: Problem, waveform: Waveform) -> bool:
    """Whether the pulse misses the mean fidelity of a goal, even without relaxation."""
    return bool(_missed(problem, waveform))


def _missed(problem: Problem, waveform: Waveform) -> list[Tensor]:
    """For each goal that is missed, the infidelities of some draws."""
    missed = []
    for alone in problem.each_goal():
        simulator = Simulator(alone, waveform)
        members = sampling.samples(simulator.system, simulator.affordable(_TRIAL_MEMBERS))
        errors = simulator.infidelities(members.values)
        if errors.mean() > 1 - alone.goal.fidelity:
            missed.append(errors)
    return missed


def _overlap(first: Goal, second: Goal) -> bool:
    for family in first.region.keys() & second.region.keys():
        lows, highs = zip(first.region[family], second.region[family], strict=True)
        if max(lows) >= min(highs) and first.region[family] != second.region[family]:
            return False
    return True


def _widest_angle(problem: Problem, duration: float) -> float:
    system = problem.lasting(duration).system
    rates = [
        system.sensitivity(name) * system.parameters[name].spread for name in sampling.laws(system)
    ]
    return max(rates, default=0.0) * duration
