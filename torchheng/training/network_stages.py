"""The stages that fine-tune a design for a network, on its conditions and on a few of its sites."""

from dataclasses import replace

from torchheng.objectives.exact import Ensembles
from torchheng.training.cluster import (
    LARGE_CLUSTER,
    SMALL_CLUSTER,
    cluster_of,
    errs_on_large_cluster,
)
from torchheng.training.exact_stages import cycle_stages
from torchheng.training.planner import CEILING_SHARE, FEW_RESTARTS, Planner
from torchheng.training.stages import NETWORK_SCALE_WEIGHT, Stage

# A cluster's propagators have this many entries in all, several for each variable of a pulse.
_CLUSTER_ENTRIES = 2048


def network_stages(planner: Planner) -> list[Stage]:
    """The conditions at their true size in the network, and then the exact error of clusters."""
    optimizer = planner.optimizer(planner.work.series_rows)
    weighed = Stage("network", optimizer, planner.finetuning(optimizer), planner.options.keep)
    if not weighed.stopping.iterations:
        return [weighed]
    small = _on_cluster(planner, SMALL_CLUSTER, min(planner.options.keep, FEW_RESTARTS))
    assert small.ensembles is not None
    most_sites = cluster_of(planner.problem, LARGE_CLUSTER).network_sites
    if most_sites == planner.exact_problem.network_sites:
        return [weighed, *_with_refinements(planner, small)]
    large = replace(_on_cluster(planner, LARGE_CLUSTER, 1), is_needed=errs_on_large_cluster)
    # A cluster that is too small for the conditions adds little to them.
    first = [] if small.ensembles.keeps_conditions else _with_refinements(planner, small)
    return [weighed, *first, *_with_refinements(planner, large)]


def _with_refinements(planner: Planner, cluster: Stage) -> list[Stage]:
    """The worst points wait for the mean: far above its ceiling, their cost is too stiff."""
    stages = [cluster]
    if planner.has_ceiling:
        assert cluster.ensembles is not None
        total = 2 * cluster.ensembles.mean
        pressed = replace(cluster.ensembles, total=total, ceiling=CEILING_SHARE)
        stopping = planner.finetuning(cluster.optimizer, 0.5)
        stages.append(replace(cluster, name="worst", stopping=stopping, ensembles=pressed))
    return stages + cycle_stages(planner, stages[-1])


def _on_cluster(planner: Planner, levels: int, restarts: int) -> Stage:
    cluster = cluster_of(planner.problem, levels)
    assert planner.problem.network is not None
    # Order k joins up to k + 2 sites. On fewer, only the conditions guard against that.
    joined = min((planner.problem.robustness.order or 0) + 2, planner.problem.network.network_sites)
    members = planner.options.ensemble or max(_CLUSTER_ENTRIES // cluster.system.dimension**2, 8)
    ensembles = Ensembles(
        members,
        total=0,
        keeps_conditions=cluster.network_sites < joined,
        scale_weight=NETWORK_SCALE_WEIGHT,
    )
    growth = cluster.system.dimension // planner.exact_problem.system.dimension
    rows = planner.work.rows * growth**2
    optimizer = planner.optimizer(rows * members // 2)
    return Stage(
        "cluster", optimizer, planner.finetuning(optimizer), restarts, None, ensembles, levels
    )
