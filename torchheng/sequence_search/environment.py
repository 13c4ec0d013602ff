"""A batch of sequences that grow one slot at a time."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.config.config import Config
from torchheng.engine.exponential import largest_angle
from torchheng.engine.magnus import propagate
from torchheng.engine.monomials import Monomials
from torchheng.engine.signature import Segment, c_integrals
from torchheng.errors import InputError, UnachievableError
from torchheng.evaluation.fidelity import infidelities
from torchheng.hardware.chain import Chain, Grid
from torchheng.objectives.build import default_pull, perturbative_objective, series_scales
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.readout import readout_for
from torchheng.objectives.terms import Candidates, Named
from torchheng.objectives.universal import UniversalResiduals
from torchheng.pulses import FreePulse
from torchheng.sequence_search.alphabet import Alphabet
from torchheng.sequence_search.masks import FrameGroup, Masks
from torchheng.system.problem import Gate, Problem

_CPU = torch.device("cpu")


def _take(segment: Segment, *index: Tensor | slice | None) -> Segment:
    return Segment(segment.rotation[index], tuple(level[index] for level in segment.integrals))


class SequenceEnvironment:
    """`size` sequences for a config's system and target. All have `search.slots` slots, and move together.

    After `reset` and each `step`, `mask` (size, actions) holds the allowed actions and `integrals` the
    C-integrals so far. Once `done`, `costs` gives the terms of the cost that gradient training minimises.
    """

    def __init__(self, config: Config, size: int) -> None:
        self.size, self.slots, self.alphabet = (
            size,
            config.settings.search.slots,
            Alphabet.of(config),
        )
        problem, durations = config.problem, np.tile(self.alphabet.durations, self.slots)
        if any(p.trainable for p in problem.system.parameters.values()):
            raise InputError(
                "a search cannot train nominal values; fix them, and polish with train",
                "system.parameters",
            )
        sizing, pulse = (
            "network" if problem.network else "range",
            FreePulse(durations, [True] * len(problem.system.controls)),
        )
        weights = config.settings.training.weights
        self.objective = perturbative_objective(
            problem, pulse, weights=weights, sizing=sizing, bounded=False
        )
        # Slots are independent only without the hardware's memory, so with hardware the integrals are a guide.
        system = replace(problem.system, hardware=Chain())
        bare = replace(
            problem, system=system, target=replace(problem.target, condition="universal")
        )
        self._prepare(
            bare,
            Grid(durations, np.arange(len(durations))),
            series_scales(bare, durations.sum(), sizing),
        )
        self._running_cost = (
            problem.target.condition == "universal"
            and not problem.system.hardware
            and not system.noise
        )
        self.masks = self._masks(bare)
        self.reset()

    def _prepare(self, problem: Problem, grid: Grid, scales: dict[str, float]) -> None:
        """Each action's primary propagator and C-integrals."""
        target, cells = problem.target, len(self.alphabet.durations)
        self.degree = 0 if target.order is None or not scales else target.order + 1
        self.readout, operation = readout_for(target.operation), target.operation
        self.target = operation.unitary if isinstance(operation, Gate) else operation.final
        self.universal: UniversalResiduals | None = None
        if self.degree:
            steps = torch.as_tensor(grid.durations)
            self.universal = UniversalResiduals(
                problem, grid, steps, scales, self.degree, default_pull(target), _CPU
            )
            size = (
                self.size
                * len(self.alphabet.texts)
                * len(self.universal.terms) ** max(self.degree, 2)
            )
            limits.require_memory(100 * size, "the search", "search.environments or target.order")
        expansion = (
            self.universal.expansion
            if self.universal
            else Expansion(problem.system, grid, {}, {}, 0, _CPU)
        )
        generator = expansion.generator(
            Candidates(self.alphabet.amplitudes.repeat(1, self.slots, 1), {})
        )[:, :, :, :cells]
        angle = largest_angle(generator)
        self._unitaries = (
            propagate(generator[:1], Monomials(0, 0), angle).primary[0, :, :, 0].movedim(-1, 0)
        )
        empty = Segment(torch.zeros(len(self._unitaries), 0, 0, dtype=torch.float64), ())
        self._segments = (
            c_integrals(*self.universal.path(generator), self.degree, 2 * angle)
            if self.universal
            else empty
        )
        self._blocks = self.universal.blocks() if self.universal else []

    def _rows(self, segment: Segment, linear: bool = False) -> list[Tensor]:
        """Each order's residuals, (*batch, rows)."""
        if self.universal is None:
            return [segment.rotation.sum(-1)]
        return [rows.movedim(0, -1) for rows in self.universal.rows(segment.logarithm(), linear)]

    def _masks(self, problem: Problem) -> Masks | None:
        group = FrameGroup.generated_by(self._unitaries)
        if group is None:
            return None
        rotations = [torch.eye(self._segments.rotation.shape[-1], dtype=torch.float64)]
        for element, action in group.paths:
            rotations.append(rotations[element] @ self._segments.rotation[action])
        frames = Segment(
            torch.stack(rotations)[:, None],
            tuple(level[:1] * 0 for level in self._segments.integrals),
        )
        increments = self._rows(frames.then(self._segments), linear=True)[0]
        plain = replace(problem, target=replace(problem.target, effective=()))
        goal = infidelities(plain, group.elements, {}, 0.0) <= 1 - problem.target.fidelity
        masks = Masks(group, goal, increments, self._blocks, self.slots)
        if not masks.closes[self.slots][0]:
            raise UnachievableError(
                f"No sequence of {self.slots} slots from this alphabet performs the target operation."
            )
        return masks

    def reset(self) -> None:
        """Empty every sequence."""
        self.actions = torch.zeros(self.size, 0, dtype=torch.long)
        self._elements = torch.zeros(self.size, dtype=torch.long)
        self.primary = torch.eye(len(self.target), dtype=torch.complex128).expand(self.size, -1, -1)
        eye = torch.eye(self._segments.rotation.shape[-1], dtype=torch.float64).expand(
            self.size, -1, -1
        )
        self.integrals = Segment(
            eye,
            tuple(level.new_zeros(self.size, level.shape[1]) for level in self._segments.integrals),
        )
        self._look_ahead()

    @property
    def done(self) -> bool:
        """Whether every slot is filled."""
        return self.actions.shape[1] == self.slots

    def _look_ahead(self) -> None:
        self._next = _take(self.integrals, slice(None), None).then(self._segments)
        self._next_rows = self._rows(self._next)
        self.mask = torch.ones(self.size, len(self._unitaries), dtype=torch.bool)
        self.alive = self.mask[:, 0]
        """Whether each sequence can still reach the target average, as far as the masks can tell."""
        if self.masks:
            self.mask, self.alive = self.masks.allowed(
                self._elements, self._next_rows[0], self.slots - self.actions.shape[1] - 1
            )

    def step(self, actions: Tensor) -> None:
        """Append one action (size,) to each sequence, by the chain rule."""
        self.actions = torch.cat([self.actions, actions[:, None]], 1)
        self.integrals = _take(self._next, torch.arange(self.size), actions)
        self.primary = self._unitaries[actions] @ self.primary
        if self.masks:
            self._elements = self.masks.table[self._elements, actions]
        if not self.done:
            self._look_ahead()

    def _mismatch(self, propagators: Tensor) -> Tensor:
        series = propagators.movedim((-2, -1), (0, 1))[None]
        return self.readout.mismatch(series, self.target)[0].square().sum(0)

    def observation(self) -> Tensor:
        """(size, features): the slots that are left, and for each action how far it would leave each condition.

        Distances are in units of what one slot adds, and do not depend on the frame.
        """
        one, rows = self._rows(self._segments, linear=True)[0], self._next_rows
        units = [(one * block).norm(dim=-1).max().clamp(min=1e-300) for block in self._blocks]
        sizes = [
            (rows[0] * block).norm(dim=-1) / unit
            for block, unit in zip(self._blocks, units, strict=True)
        ]
        sizes += [level.norm(dim=-1) / max(units) ** r for r, level in enumerate(rows[1:], 2)]
        distances = torch.stack(
            [*sizes, 3 * self._mismatch(self._unitaries @ self.primary[:, None])], -1
        ).log1p()
        centre = distances.mean(1, keepdim=True)
        left = self.slots - self.actions.shape[1]
        clock = distances.new_tensor([left / self.slots, 1 / left]).expand(self.size, -1)
        return torch.cat(
            [
                3 * (distances - centre).flatten(1),
                centre[:, 0],
                self.mask,
                self.alive[:, None],
                clock,
            ],
            1,
        )

    def candidates(self) -> Candidates:
        """The finished sequences as amplitudes, for the objective."""
        return Candidates(self.alphabet.amplitudes[self.actions].flatten(1, 2), {})

    @torch.no_grad()
    def costs(self) -> Named:
        """Each cost of the finished sequences by name, and their weighted `total`."""
        if self._running_cost and self.universal:
            orders = {
                f"order{r}": rows.square().sum(-1)
                for r, rows in enumerate(self._rows(self.integrals))
            }
            costs = {"gate": self._mismatch(self.primary), **orders}
        else:
            costs = self.objective.costs_of(self.candidates())
        return costs | {"total": self.objective.total(costs)}
