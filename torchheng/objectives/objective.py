"""The composite cost of a batch of pulses, and its linearisation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from math import asin

import torch
from torch import Tensor

from torchheng import limits
from torchheng.objectives.terms import Candidates, Named, Residuals
from torchheng.pulses import Pulse
from torchheng.system.model import System

Penalty = Callable[[Candidates], Named]

_CHUNK_NUMBERS = 1_000_000  # restarts are linearised in groups that stay near the processor's cache
_LIVE_TENSORS = 40
_NOMINAL_STEP = 1e-5


@dataclass(frozen=True)
class Linearization:
    """cost = |residuals|² + penalties, per restart, with the Jacobian of one and the gradient of the other."""

    cost: Tensor
    residuals: Tensor
    jacobian: Tensor
    gradient: Tensor | None


class Variables:
    """The numbers that training moves: a pulse's `raw`, then an angle for each trainable nominal value."""

    def __init__(self, system: System, pulse: Pulse) -> None:
        self.pulse, self.size = pulse, pulse.raw.shape[1]
        self._trainable = [p for p in system.parameters.values() if p.trainable]
        self.bounds = {p.family: p.trainable for p in self._trainable if p.trainable}
        self._nominal = {p.family: p.nominal for p in self._trainable}

    def start(self, nominal: Mapping[str, float] | None = None) -> Tensor:
        """The pulse's present `raw`, with the given nominal values or the system's: (restarts, variables)."""
        if not self.bounds:
            return self.pulse.raw
        values = {**self._nominal, **(nominal or {})}
        sines = [
            (2 * values[name] - low - high) / (high - low)
            for name, (low, high) in self.bounds.items()
        ]
        angles = self.pulse.raw.new_tensor([asin(max(-0.999, min(0.999, s))) for s in sines])
        return torch.cat([self.pulse.raw, angles.expand(len(self.pulse.raw), -1)], 1)

    def nominal(self, x: Tensor) -> Named:
        """The trained nominal values by family."""
        bounds = enumerate(self.bounds.items(), self.size)
        return {
            name: (low + high + (high - low) * x[:, i].sin()) / 2
            for i, (name, (low, high)) in bounds
        }

    def candidates(self, x: Tensor) -> Candidates:
        """The amplitudes and nominal values at `x`."""
        nominal = self.nominal(x)
        amplitudes = self.pulse.shape(x[:, : self.size] if nominal else x)
        return Candidates(amplitudes, {p.name: nominal[p.family] for p in self._trainable})


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block makes glibc reuse blocks up to that size, which spares many page faults."""
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")


class Objective:
    """A weighted sum of named costs. Calling it gives each restart's total, differentiably.

    `x` defaults to the pulse's own parameters.
    """

    def __init__(
        self,
        variables: Variables,
        terms: Sequence[Residuals],
        penalties: Sequence[Penalty],
        weights: Mapping[str, float],
    ) -> None:
        self.variables, self.terms, self.penalties, self.weights = (
            variables,
            terms,
            penalties,
            weights,
        )
        _keep_freed_memory()
        self._size = max(term.size for term in terms)
        reduce = "pulse.steps, target.order, training.ensemble or system.dims"
        limits.require_memory(8 * _LIVE_TENSORS * self._size, "training one restart", reduce)

    def __call__(self, x: Tensor | None = None) -> Tensor:
        return self.total(self.costs(x))

    def costs(self, x: Tensor | None = None) -> Named:
        """Each cost by name, unweighted, (restarts,)."""
        return self.costs_of(self.variables.candidates(self.variables.start() if x is None else x))

    def costs_of(self, candidates: Candidates) -> Named:
        """`costs` for amplitudes that did not come from the pulse. Their modulus is at most 1."""
        named = {
            name: r.square().sum(1)
            for term in self.terms
            for name, r in term.residuals(candidates).items()
        }
        return named | self._penalties(candidates)

    def total(self, costs: Named) -> Tensor:
        """The weighted sum of named costs."""
        weighted = [
            cost if (w := self.weights.get(name, 1.0)) == 1 else w * cost
            for name, cost in costs.items()
        ]
        return sum(weighted[1:], weighted[0])

    def residuals(self, x: Tensor) -> Tensor:
        """The weighted residuals (restarts, rows), as in `linearize`."""
        groups = []
        for part in self._groups(x):
            candidates = self.variables.candidates(part)
            named = [item for term in self.terms for item in term.residuals(candidates).items()]
            groups.append(
                torch.cat([rows * self.weights.get(name, 1.0) ** 0.5 for name, rows in named], 1)
            )
        return torch.cat(groups)

    @torch.no_grad()
    def values(self, x: Tensor) -> Tensor:
        """The total, with the restarts taken in groups that fit in memory."""
        return torch.cat([self(part) for part in self._groups(x)])

    def require_room(self, restarts: int) -> None:
        """Refuse so many restarts that their Jacobians and normal equations would not fit in memory."""
        x = self.variables.start()[:1].detach()
        rows, columns = self.residuals(x).shape[1], x.shape[1]
        side = columns if self.penalties else min(rows, columns)
        size = 8 * restarts * (5 * rows * columns + 5 * side**2)
        limits.require_memory(
            size,
            "Levenberg-Marquardt",
            "training.restarts or pulse.steps, or use training.optimizer=lbfgs",
        )

    def _groups(self, x: Tensor) -> tuple[Tensor, ...]:
        return x.split(max(1, 8 * _CHUNK_NUMBERS // max(self._size, 1)))

    def value_and_gradient(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The total and its gradient, with the restarts taken in groups that fit in memory."""
        parts = [_with_gradient(self, part) for part in self._groups(x)]
        return torch.cat([value for value, _ in parts]), torch.cat(
            [gradient for _, gradient in parts]
        )

    @torch.no_grad()
    def linearize(self, x: Tensor) -> Linearization:
        """The residuals (restarts, rows) and their Jacobian (restarts, rows, variables)."""
        parts = [
            self._linearize(part) for part in x.split(max(1, _CHUNK_NUMBERS // max(self._size, 1)))
        ]
        residuals, jacobian = (
            parts[0] if len(parts) == 1 else (torch.cat(p) for p in zip(*parts, strict=True))
        )
        cost, gradient = residuals.square().sum(1), None
        if self.penalties:
            penalty, gradient = _with_gradient(
                lambda y: self.total(self._penalties(self.variables.candidates(y))), x
            )
            cost = cost + penalty
        return Linearization(cost, residuals, jacobian, gradient)

    def _penalties(self, candidates: Candidates) -> Named:
        return {
            name: cost for penalty in self.penalties for name, cost in penalty(candidates).items()
        }

    def _linearize(self, x: Tensor) -> tuple[Tensor, Tensor]:
        size, candidates = self.variables.size, self.variables.candidates(x)
        named, jacobians = zip(*(term.linearize(candidates) for term in self.terms), strict=True)
        blocks = [(name, rows) for part in named for name, rows in part.items()]
        residuals = torch.cat([rows for _, rows in blocks], 1)
        jacobian = self.variables.pulse.pullback(
            x[:, :size], jacobians[0] if len(named) == 1 else torch.cat(jacobians, 1)
        )
        if x.shape[1] > size:
            jacobian = torch.cat(
                [jacobian, *(self._nominal_column(x, i) for i in range(size, x.shape[1]))], 2
            )
        if all(self.weights.get(name, 1.0) == 1 for name, _ in blocks):
            return residuals, jacobian
        roots = torch.cat(
            [
                x.new_full(rows.shape[1:], self.weights.get(name, 1.0) ** 0.5)
                for name, rows in blocks
            ]
        )
        return residuals * roots, jacobian * roots[:, None]

    def _nominal_column(self, x: Tensor, index: int) -> Tensor:
        """A nominal value moves every step at once, so its one column is a central difference."""
        step = torch.zeros_like(x)
        step[:, index] = _NOMINAL_STEP
        candidates = self.variables.candidates(torch.cat([x + step, x - step]))
        up, down = torch.cat(
            [r for term in self.terms for r in term.residuals(candidates).values()], 1
        ).chunk(2)
        return ((up - down) / (2 * _NOMINAL_STEP)).unsqueeze(2)


def _with_gradient(function: Callable[[Tensor], Tensor], x: Tensor) -> tuple[Tensor, Tensor]:
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        value = function(x)
        return value.detach(), torch.autograd.grad(value.sum(), x)[0]
