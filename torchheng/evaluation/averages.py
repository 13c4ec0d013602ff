"""Mean infidelities over the parameters' laws, with relaxation and with noise trajectories."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.evaluation import simulate, trajectories
from torchheng.evaluation.channels import lindblad_channels, sandwich
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import Timeline
from torchheng.problem.operation import Operation
from torchheng.system import sampling
from torchheng.system.sampling import Ensemble

# The average channel is listed up to this many levels, where it has 64 × 64 entries.
_CHANNEL_DIMENSION = 8
# Members are taken in groups of about this many numbers, to bound the memory.
_GROUP_NUMBERS = 2_000_000
# The default ensemble, where time allows. A quadrature needs room for a few nodes per parameter.
_MEMBERS = 4096
_LEAST_NODES = 32
# Gauss nodes beyond what a parameter's angle needs. They leave errors near rounding.
_SPARE_NODES = 9
# Noise converges only as 1/√trajectories, so it gets four seconds' worth, up to 20,000.
_NOISE_SECONDS = 4
_TRAJECTORIES_PER_SECOND = 5000


@dataclass(frozen=True, eq=False)
class Average:
    """What became of each member of an ensemble.

    Attributes:
        coherent: The infidelities without relaxation, (members,).
        relaxed: Those with it.
        leakage: The population outside the judged levels, if some are not judged.
        channel: The mean channel before depolarizing, (d², d²), if the system is small.
    """

    ensemble: Ensemble
    coherent: Tensor
    relaxed: Tensor
    leakage: Tensor | None
    channel: Tensor | None

    def mean(self, values: Tensor) -> float:
        """The weighted mean of one value per member."""
        return float(self.ensemble.weights @ values)

    @property
    def standard_error(self) -> float | None:
        """That of the mean infidelity, if the members are random draws."""
        if not self.ensemble.random:
            return None
        return float(self.relaxed.std()) / len(self.relaxed) ** 0.5

    def percentiles(self, *levels: float) -> list[float]:
        """Quantiles of the fidelity over the members."""
        fidelities = 1 - self.relaxed.numpy()
        weights = self.ensemble.weights.numpy()
        return np.quantile(fidelities, levels, weights=weights, method="inverted_cdf").tolist()


def static_average(simulator: Simulator, samples: int | None) -> Average:
    """Over the laws, by quadrature where that is affordable, and without noise."""
    most = samples or max(simulator.affordable(_MEMBERS, _map_size(simulator)), _LEAST_NODES)
    ensemble = sampling.expectation(simulator.system, simulator.duration, _SPARE_NODES, most)
    return _average(simulator, ensemble)


def sampled_average(simulator: Simulator, samples: int | None) -> Average:
    """Over draws from the laws, each with a noise trajectory of its own."""
    system = simulator.system
    size = _map_size(simulator)
    if not system.noise:
        count = samples or simulator.affordable(_MEMBERS, size)
        return _average(simulator, sampling.samples(system, count))
    parts = trajectories.subdivisions(system, simulator.timeline({}), simulator.grid.inside)
    per_second = simulator.affordable(_TRAJECTORIES_PER_SECOND, size, int(parts.sum()))
    count = samples or _NOISE_SECONDS * per_second
    weights = torch.full((count,), 1 / count, dtype=torch.float64)
    ensemble = Ensemble(sampling.samples(system, count).values, weights, random=True)
    return _average(simulator, ensemble, parts)


def _map_size(simulator: Simulator) -> int:
    """The side of the matrices that are multiplied: channels with Lindblad operators."""
    system = simulator.system
    return system.dimension**2 if system.relaxation.jumps else system.dimension


def _average(simulator: Simulator, ensemble: Ensemble, parts: np.ndarray | None = None) -> Average:
    """With noise, `parts` says into how many each cell is cut."""
    system = simulator.system
    inside = simulator.grid.inside
    cells = len(simulator.grid.durations) if parts is None else int(parts.sum())
    seconds = round(len(ensemble) * simulator.seconds(_map_size(simulator), cells))
    what = "seconds of scoring, by estimate,"
    limits.require(seconds, limits.SCORING_SECONDS, what, "evaluation.samples")

    per_member = max(cells, system.dimension**2, min(system.dimension, 16) ** 4)
    size = max(1, _GROUP_NUMBERS // per_member)
    groups = []
    for start in range(0, len(ensemble), size):
        group = ensemble.part(slice(start, start + size))
        timeline = simulator.timeline(group.values)
        relaxing_cells = inside
        if parts is not None:
            timeline = trajectories.with_noise(system, timeline, parts, inside, len(group), start)
            relaxing_cells = int(parts[:inside].sum())
        operation = simulator.operation(group.values)
        groups.append(_outcome(simulator, group, operation, timeline, relaxing_cells))

    leakages = [group.leakage for group in groups if group.leakage is not None]
    channels = [group.channel for group in groups if group.channel is not None]
    return Average(
        ensemble,
        coherent=torch.cat([group.coherent for group in groups]),
        relaxed=torch.cat([group.relaxed for group in groups]),
        leakage=torch.cat(leakages) if leakages else None,
        channel=torch.stack(channels).sum(0) if channels else None,
    )


def _outcome(
    simulator: Simulator, group: Ensemble, operation: Operation, timeline: Timeline, inside: int
) -> Average:
    """The figures of some members, and their share of the mean channel."""
    system = simulator.system
    is_small = system.dimension <= _CHANNEL_DIMENSION
    unitaries = simulate.propagators(system, timeline)
    if system.relaxation.jumps:
        channels = lindblad_channels(system, timeline, inside)
        relaxed = operation.channel_infidelities(channels, simulator.keep)
    else:
        relaxed = operation.infidelities(unitaries, simulator.keep)
    channel = None
    if is_small:
        if not system.relaxation.jumps:
            channels = sandwich(unitaries, unitaries)
        channel = torch.tensordot(group.weights.to(channels.dtype), channels, 1)
    coherent = operation.infidelities(unitaries)
    return Average(group, coherent, relaxed, operation.leakages(unitaries), channel)
