"""What becomes of each member of an ensemble, with relaxation and with noise trajectories."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.evaluation import lindblad, simulate, trajectories
from torchheng.evaluation.channels import lindblad_channels, sandwich
from torchheng.evaluation.noisy_fields import with_noisy_fields
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import Timeline
from torchheng.system import sampling
from torchheng.system.noise import Lorentzian
from torchheng.system.sampling import Ensemble

# Members are taken in groups of about this many numbers, to bound the memory.
_GROUP_NUMBERS = 2_000_000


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
    def infidelity(self) -> float:
        """The mean, with relaxation."""
        return self.mean(self.relaxed)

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


@dataclass(frozen=True, eq=False)
class Averager:
    """Simulates ensembles for one pulse and goal.

    Attributes:
        relaxation_parts: Into how many parts each cell is cut for a large Lindblad equation.
        noise_parts: The same for each cell's noise, (cells,). None leaves the noise out.
        fixed_rates: In 1/s, in place of some processes' own.
    """

    simulator: Simulator
    relaxation_parts: int = 1
    noise_parts: np.ndarray | None = None
    fixed_rates: Mapping[Lorentzian, float] = field(default_factory=dict)

    @property
    def _cells(self) -> int:
        if self.noise_parts is None:
            return len(self.simulator.grid.durations)
        return int(self.noise_parts.sum())

    @property
    def seconds(self) -> float:
        """Roughly what one member takes on one core."""
        simulator = self.simulator
        d = simulator.system.dimension
        if not simulator.system.relaxation.jumps:
            return simulator.seconds(d, self._cells)
        if d <= lindblad.CHANNEL_DIMENSION:
            return simulator.seconds(d * d, self._cells)
        probes = simulator.problem.goal.operation.probes.shape[-3]
        per_part = probes * (1e-7 * d**2 + 1e-9 * d**3)
        return (
            simulator.seconds(d, self._cells) + 3 * self.relaxation_parts * self._cells * per_part
        )

    def require_time(self, members: int) -> None:
        """Refuse an ensemble that would take hours."""
        what = "seconds of scoring, by estimate,"
        seconds = round(members * self.seconds)
        limits.require(seconds, limits.SCORING_SECONDS, what, "evaluation.samples")

    def of_draws(self, count: int) -> Average:
        """On `sampling.draws`. Their propagators are kept for the figures, if they are few."""
        simulator = self.simulator
        draws = sampling.draws(simulator.system, count)
        is_few = count * simulator.system.dimension**2 <= _GROUP_NUMBERS
        if self.noise_parts is None and draws.values and is_few and not simulator.system.hardware:
            self.require_time(count)
            return self(draws, simulator.drawn_propagators(count))
        return self(draws)

    def __call__(self, ensemble: Ensemble, unitaries: Tensor | None = None) -> Average:
        """`unitaries` are the members' propagators without noise, if those are known."""
        self.require_time(len(ensemble))
        system = self.simulator.system
        inside = self.simulator.grid.inside
        parts = self.noise_parts
        per_member = max(self._cells, system.dimension**2, min(system.dimension, 16) ** 4)
        size = max(1, _GROUP_NUMBERS // per_member)
        groups = []
        for start in range(0, len(ensemble), size):
            group = ensemble.part(slice(start, start + size))
            timeline = self.simulator.timeline(group.values)
            if parts is None:
                known = None if unitaries is None else unitaries[start : start + size]
                groups.append(self._outcome(group, timeline, inside, known))
            else:
                noisy = trajectories.with_noise(
                    system, timeline, parts, inside, len(group), start, self.fixed_rates
                )
                noisy = with_noisy_fields(self.simulator, group.values, noisy, parts)
                groups.append(self._outcome(group, noisy, int(parts[:inside].sum())))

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
        self, group: Ensemble, timeline: Timeline, inside: int, unitaries: Tensor | None = None
    ) -> Average:
        """The figures of some members, and their share of the mean channel."""
        system = self.simulator.system
        keep = self.simulator.keep
        operation = self.simulator.operation(group.values)
        if unitaries is None:
            unitaries = simulate.propagators(system, timeline)
        relaxed = operation.infidelities(unitaries, keep)

        channels = None
        if system.dimension <= lindblad.CHANNEL_DIMENSION:
            if system.relaxation.jumps:
                channels = lindblad_channels(system, timeline, inside)
                images = lindblad.apply_channels(channels, operation.probes)
                relaxed = operation.probe_infidelities(images, keep)
            else:
                channels = sandwich(unitaries, unitaries)
        elif system.relaxation.jumps:
            probes = operation.probes
            images = lindblad.relaxed(system, timeline, inside, probes, self.relaxation_parts)
            # The probes may be only a sample of states, so they give just what relaxation adds.
            without = unitaries.unsqueeze(1) @ probes @ unitaries.mH.unsqueeze(1)
            added = operation.probe_infidelities(images, keep)
            relaxed = (relaxed + added - operation.probe_infidelities(without, keep)).clamp(min=0)

        mean_channel = None
        if channels is not None:
            mean_channel = torch.tensordot(group.weights.to(channels.dtype), channels, 1)
        coherent = operation.infidelities(unitaries)
        return Average(group, coherent, relaxed, operation.leakages(unitaries), mean_channel)
