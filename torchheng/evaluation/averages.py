"""Mean infidelities over the parameters' laws, with relaxation and with noise trajectories."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.symbolic import Values
from torchheng.evaluation import simulate, trajectories
from torchheng.evaluation.channels import Channel, lindblad_channels, sandwich
from torchheng.evaluation.fidelity import channel_infidelities, infidelities, leakages
from torchheng.evaluation.simulate import Timeline
from torchheng.evaluation.simulator import Simulator
from torchheng.system import sampling
from torchheng.system.problem import Gate
from torchheng.system.sampling import Ensemble

_CHANNEL_DIMENSION = 8
_NOISE_NUMBERS = 2_000_000


@dataclass(frozen=True, eq=False)
class Average:
    """Infidelities of each member without and with relaxation, and what else the members share."""

    ensemble: Ensemble
    coherent: Tensor
    relaxed: Tensor
    leakage: Tensor
    channel: Tensor | None

    def mean(self, values: Tensor) -> float:
        """The weighted mean of one value per member."""
        return float(self.ensemble.weights @ values)

    @property
    def standard_error(self) -> float | None:
        """That of the mean infidelity, if the members are random draws."""
        return (
            float(self.relaxed.std()) / len(self.relaxed) ** 0.5 if self.ensemble.random else None
        )

    def percentiles(self, *levels: float) -> list[float]:
        """Quantiles of the fidelity over the members."""
        weights = self.ensemble.weights.numpy()
        return np.quantile(
            1 - self.relaxed.numpy(), levels, weights=weights, method="inverted_cdf"
        ).tolist()

    def describe_channel(self, simulator: Simulator) -> Channel | None:
        """The average channel, for systems small enough to list it."""
        return (
            None
            if self.channel is None
            else Channel.of(self.channel, simulator.system.dims, simulator.keep)
        )


def _outcome(
    simulator: Simulator, timeline: Timeline, inside: int, members: Values, weights: Tensor
) -> tuple[Tensor, ...]:
    problem, system, duration = simulator.problem, simulator.system, simulator.duration
    unitaries = simulate.propagators(system, timeline)
    operation, channel = problem.target.operation, torch.zeros(())
    coherent = infidelities(problem, unitaries, members, duration)
    leakage = (
        leakages(operation, unitaries)
        if isinstance(operation, Gate)
        else torch.zeros_like(coherent)
    )
    if system.relaxation.jumps:
        channels = lindblad_channels(system, timeline, inside)
        relaxed = channel_infidelities(problem, channels, members, duration, simulator.keep)
    else:
        channels = (
            sandwich(unitaries, unitaries) if system.dimension <= _CHANNEL_DIMENSION else unitaries
        )
        relaxed = infidelities(problem, unitaries, members, duration, simulator.keep)
    if system.dimension <= _CHANNEL_DIMENSION:
        channel = torch.tensordot(weights.to(channels.dtype), channels, 1)
    return coherent, relaxed, leakage, channel


def _average(simulator: Simulator, ensemble: Ensemble, counts: np.ndarray | None) -> Average:
    inside, parts = simulator.grid.inside, []
    cells = len(simulator.grid.durations) if counts is None else int(counts.sum())
    estimate = len(ensemble) * simulator.seconds(_map_size(simulator), cells)
    limits.require(
        round(estimate),
        limits.SCORING_SECONDS,
        "seconds of scoring, by estimate,",
        "evaluation.samples",
    )
    size = max(
        1,
        _NOISE_NUMBERS
        // max(cells, simulator.system.dimension**2, min(simulator.system.dimension, 16) ** 4),
    )
    for start in range(0, len(ensemble), size):
        members = {name: v[start : start + size] for name, v in ensemble.values.items()}
        timeline, weights = simulator.timeline(members), ensemble.weights[start : start + size]
        if counts is not None:
            timeline = trajectories.with_noise(
                simulator.system, timeline, counts, inside, len(weights), seed=start
            )
        parts.append(
            _outcome(
                simulator,
                timeline,
                inside if counts is None else counts[:inside].sum(),
                members,
                weights,
            )
        )
    coherent, relaxed, leakage, channels = zip(*parts, strict=True)
    channel = torch.stack(channels).sum(0) if channels[0].ndim else None
    return Average(ensemble, torch.cat(coherent), torch.cat(relaxed), torch.cat(leakage), channel)


def _map_size(simulator: Simulator) -> int:
    return simulator.system.dimension ** (2 if simulator.system.relaxation.jumps else 1)


def static_average(simulator: Simulator, samples: int | None) -> Average:
    """Over the laws, by quadrature where that is affordable, and without noise."""
    most = samples or max(simulator.affordable(4096, _map_size(simulator)), 32)
    return _average(
        simulator, sampling.expectation(simulator.system, simulator.duration, 9, most), None
    )


def sampled_average(simulator: Simulator, samples: int | None) -> Average:
    """Over draws from the laws, each with a noise trajectory of its own."""
    system = simulator.system
    if not system.noise:
        return _average(
            simulator,
            sampling.samples(system, samples or simulator.affordable(4096, _map_size(simulator))),
            None,
        )
    counts = trajectories.subdivisions(system, simulator.timeline({}), simulator.grid.inside)
    count = samples or 4 * simulator.affordable(5000, _map_size(simulator), int(counts.sum()))
    weights = torch.full((count,), 1 / count, dtype=torch.float64)
    return _average(
        simulator, Ensemble(sampling.samples(system, count).values, weights, random=True), counts
    )
