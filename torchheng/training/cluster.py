"""The few sites of a network on which a pulse is fine-tuned exactly.

Conditions that hold to rounding can leave a large true error, from the orders above them.
"""

from collections import Counter
from dataclasses import replace

from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.perturbative import unwanted_couplings
from torchheng.problem.problem import Problem
from torchheng.system import sampling
from torchheng.system.model import System
from torchheng.system.parameters import Scaled
from torchheng.system.waveform import Waveform

# Three spins are the fewest on which two couplings fail to commute, and still quick.
SMALL_CLUSTER = 8
# Four show the errors of the next order, and take about eight times as long.
LARGE_CLUSTER = 16
# The large cluster is worth its time while its error is above this share of what the goal allows.
_SHARE_OF_ALLOWED = 0.1
_TRIAL_MEMBERS = 16


def cluster_of(problem: Problem, levels: int = SMALL_CLUSTER) -> Problem:
    """The largest cluster within these levels, with couplings as strong in sum as the network's."""
    assert problem.network is not None and problem.cluster is not None
    cluster = problem
    while cluster.network_sites < problem.network.network_sites:
        larger = problem.cluster(cluster.network_sites + 1)
        if larger.system.dimension > levels:
            break
        cluster = larger
    system = _with_all_neighbours(cluster, problem.network)
    return replace(cluster, system=system, network=problem.network)


def errs_on_large_cluster(problem: Problem, waveform: Waveform) -> bool:
    """Whether the pulse's error there still matters to its goal."""
    for alone in cluster_of(problem, LARGE_CLUSTER).each_goal():
        members = sampling.samples(alone.system, _TRIAL_MEMBERS).values
        error = float(Simulator(alone, waveform).infidelities(members).mean())
        if error > _SHARE_OF_ALLOWED * alone.goal.allowed:
            return True
    return False


def _with_all_neighbours(cluster: Problem, network: Problem) -> System:
    """Independent couplings add in squares, so the few stand for the many if they are stronger."""

    def per_site(problem: Problem) -> dict[str, float]:
        pairs = [p.family for p in problem.system.parameters.values() if len(p.sites) == 2]
        return {family: count / problem.network_sites for family, count in Counter(pairs).items()}

    few, many = per_site(cluster), per_site(network)
    whole = unwanted_couplings(cluster)
    parameters = dict(cluster.system.parameters)
    for name, parameter in cluster.system.parameters.items():
        if parameter.family in few and parameter.law:
            factor = (many.get(parameter.family, 0) / few[parameter.family]) ** 0.5 or 1.0
            # A coupling that must vanish counts whole. Otherwise the gate needs its nominal part.
            origin = 0.0 if parameter.family in whole else parameter.nominal
            law = Scaled(parameter.law, origin, factor)
            parameters[name] = replace(parameter, law=law)
    return replace(cluster.system, parameters=parameters)
