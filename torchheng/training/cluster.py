"""The few sites of a network on which a pulse is fine-tuned exactly.

Conditions that hold to rounding can leave a large true error, from the orders above them.
"""

from dataclasses import replace

from torchheng.evaluation.simulator import Simulator
from torchheng.objectives.couplings import about_no_coupling, coupling_families, strength_ratio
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
    problem = about_no_coupling(problem)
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
    """Couplings add in squares, so the few stand for the many if they are stronger.

    None is made weaker, since the higher orders come from the strongest bonds.
    """
    parameters = dict(cluster.system.parameters)
    for family in coupling_families(cluster):
        members = [name for name, p in parameters.items() if p.family == family]
        ratio = strength_ratio(network.system, cluster.system, members)
        factor = max(ratio * cluster.network_sites / network.network_sites, 1.0) ** 0.5
        for name in members:
            member = parameters[name]
            assert member.law is not None
            parameters[name] = replace(member, law=Scaled(member.law, member.nominal, factor))
    return replace(cluster.system, parameters=parameters)
