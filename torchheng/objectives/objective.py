"""The composite cost of a batch of pulses, and its linearisation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from torchheng import devices
from torchheng.errors import InputError
from torchheng.objectives import memory
from torchheng.objectives.affine import AffineRows
from torchheng.objectives.one_qubit import QubitCost, QubitRows
from torchheng.objectives.residuals import Candidates, Named, Penalty, Residuals
from torchheng.objectives.variables import Variables
from torchheng.optimizers.cost import Linearization, with_gradient

# The step of a central difference, near the cube root of rounding: both errors are about 1e-10.
_NOMINAL_STEP = 1e-5

Blocks = list[tuple[str, Tensor]]
Method = TypeVar("Method", bound=Callable[..., Any])


def _at_any_x(method: Method) -> Method:
    """The method for an `x` of any layout and real type, and under `torch.inference_mode` too.

    Tensors made in that mode can never serve autograd, which derivatives and later calls need.
    """

    @wraps(method)
    def call(self: Any, x: Tensor) -> Any:
        self.variables.require_fit(x)
        if not torch.is_inference_mode_enabled():
            return method(self, x.double().contiguous())
        with torch.inference_mode(False), torch.no_grad():
            return method(self, x.double().contiguous().clone())

    return cast(Method, call)


class Objective:
    """A weighted sum of named costs for each restart of a pulse, in units of infidelity.

        total = Σ weight · |residuals|² + Σ weight · penalty

    Make one with `perturbative_objective` or `exact_objective`. Calling it gives the totals
    (restarts,), differentiably. `x` is (restarts, variables): the pulse's `raw`, followed by one
    number for each trainable parameter. Where it is optional, it defaults to the pulse's own.

    Example:
        With no field, an X gate has the infidelity 2/3.

        >>> import torch, torchheng
        >>> from torchheng.objectives import perturbative_objective
        >>> config = torchheng.load_config("hadamard", {"target.gate": "X"})
        >>> pulse = config.pulse()
        >>> objective = perturbative_objective(config.problem, pulse)
        >>> costs = objective.costs(torch.zeros_like(pulse.raw))
        >>> list(costs), round(float(costs["gate"][0]), 6)
        (['gate', 'order0', 'order1'], 0.666667)
    """

    def __init__(
        self,
        variables: Variables,
        terms: Sequence[Residuals],
        penalties: Sequence[Penalty],
        weights: Mapping[str, float],
    ) -> None:
        self.variables = variables
        self.terms = terms
        self.penalties = penalties
        self.weights = weights
        self._size = max([1, *(getattr(cost, "size", 0) for cost in (*terms, *penalties))])
        memory.keep_freed_memory()
        memory.require_one_restart([*terms, *penalties], variables.pulse.raw.device)

    def __call__(self, x: Tensor | None = None) -> Tensor:
        return self.total(self.costs(x))

    def costs(self, x: Tensor | None = None) -> Named:
        """Each cost by name, unweighted, (restarts,)."""
        return self._costs(self.variables.start() if x is None else x)

    def costs_of(self, candidates: Candidates) -> Named:
        """`costs` for amplitudes that did not come from the pulse. Their modulus is at most 1."""
        squares = ((name, rows.square().sum(1)) for name, rows in _blocks(self.terms, candidates))
        return _summed(squares) | self._penalties(candidates)

    def total(self, costs: Named) -> Tensor:
        """The weighted sum of named costs."""
        first, *others = (self._weighted(name, cost) for name, cost in costs.items())
        return sum(others, first)

    @_at_any_x
    def residuals(self, x: Tensor) -> Tensor:
        """The weighted residuals (restarts, rows), as in `linearize`."""
        self._require_roots()
        wants_gradient = x.requires_grad and torch.is_grad_enabled()
        if not wants_gradient and self._is_pulse_on_cpu(x) and self._qubit_cost:
            return self._qubit_cost.residuals(x, self.weights)
        groups = []
        for group in memory.groups(x, self._size):
            candidates = self.variables.candidates(group)
            is_tracked = candidates.amplitudes.requires_grad
            blocks = _blocks(self.terms if is_tracked else self._untracked_terms(x), candidates)
            groups.append(torch.cat([self._weighted(*block, power=0.5) for block in blocks], 1))
        return _joined(groups)

    @torch.no_grad()
    def values(self, x: Tensor) -> Tensor:
        """The total, with the restarts taken in groups that fit in memory."""
        return torch.cat([self(group) for group in memory.groups(x, self._size)])

    @_at_any_x
    def value_and_gradient(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The total (restarts,) and its gradient (restarts, variables)."""
        if self._is_pulse_on_cpu(x) and self._qubit_cost:
            return self._qubit_cost.value_and_gradient(x, self.weights)
        is_direct = self._is_pulse_on_cpu(x) and self._affine_terms
        method = self._direct_gradient if is_direct else partial(with_gradient, self)
        values, gradients = zip(*map(method, memory.groups(x, self._size)), strict=True)
        return _joined(values), _joined(gradients)

    @_at_any_x
    def linearize(self, x: Tensor) -> Linearization:
        """The `cost`, `residuals` (restarts, rows) and `jacobian` (restarts, rows, variables)."""
        self._require_roots()
        if self._is_pulse_on_cpu(x) and self._qubit_cost:
            return self._qubit_cost.linearize(x, self.weights)
        residuals, jacobian = self._weighted_jacobian(x)
        cost = residuals.square().sum(1)
        if not self.penalties:
            return Linearization(cost, residuals, jacobian, None)
        penalty, gradient = with_gradient(self._total_penalty, x)
        return Linearization(cost + penalty, residuals, jacobian, gradient)

    def require_room(self, restarts: int) -> None:
        """Refuse so many restarts that their Jacobians and normal equations would not fit."""
        x = self.variables.start()[:1].detach()
        rows = self.residuals(x).shape[1]
        columns = x.shape[1]
        side = columns if self.penalties else min(rows, columns)
        # An iteration holds about five copies of each, at eight bytes a number.
        size = 8 * 5 * restarts * (rows * columns + side**2)
        remedy = "training.restarts or pulse.steps, or use training.optimizer=lbfgs"
        devices.require_memory(x.device, size, "Levenberg-Marquardt", remedy)

    @_at_any_x
    def _costs(self, x: Tensor) -> Named:
        return self.costs_of(self.variables.candidates(x))

    def _weighted(self, name: str, value: Tensor, power: float = 1.0) -> Tensor:
        weight = self.weights.get(name, 1.0)
        return value if weight == 1 else value * weight**power

    def _require_roots(self) -> None:
        """Residuals are scaled by the root of their weight. A penalty's weight has any sign."""
        if min(self.weights.values(), default=0) >= 0:
            return
        for name, _ in _blocks(self.terms, self.variables.candidates(self.variables.start()[:1])):
            if self.weights.get(name, 1.0) < 0:
                raise InputError("residuals need a weight of at least 0", f"weights.{name}")

    def _is_pulse_on_cpu(self, x: Tensor) -> bool:
        """What `affine` needs: no parameter is trained, and kernels can run."""
        return x.is_cpu and x.shape[1] == self.variables.size

    def _any_amplitudes(self) -> Tensor:
        candidates = self.variables.candidates(self.variables.start()[:1].detach())
        return torch.full_like(candidates.amplitudes.detach(), 0.3)

    @cached_property
    def _kernel_terms(self) -> list[Residuals]:
        """The terms, with `QubitRows` in place of those that it suits."""
        amplitudes = self._any_amplitudes()
        return [QubitRows.of(term, amplitudes) or term for term in self.terms]

    @cached_property
    def _qubit_cost(self) -> QubitCost | None:
        """This objective as one kernel, if it is a single term of that kind."""
        if self.penalties or len(self.terms) != 1:
            return None
        return QubitCost.of(self._kernel_terms[0], self.variables.pulse)

    def _untracked_terms(self, x: Tensor) -> Sequence[Residuals]:
        """The quickest form of the terms, for a call that autograd does not follow."""
        return self._kernel_terms if self._is_pulse_on_cpu(x) else self.terms

    @cached_property
    def _affine_terms(self) -> list[AffineRows | QubitRows]:
        """Every term as an affine one, or else none."""
        if self.penalties:
            return []
        amplitudes = self._any_amplitudes()
        terms = [
            term if isinstance(term, QubitRows) else AffineRows.of(term, amplitudes)
            for term in self._kernel_terms
        ]
        return [term for term in terms if term and all(terms)]

    def _direct_gradient(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """`value_and_gradient` without autograd."""
        amplitudes, pullback = self.variables.pulse.shape_with_pullback(x)
        candidates = Candidates(amplitudes, {})
        parts = [term.value_and_gradient(candidates, self.weights) for term in self._affine_terms]
        values, gradients = zip(*parts, strict=True)
        value = torch.from_numpy(sum(values[1:], values[0]))
        return value, pullback(sum(gradients[1:], gradients[0])).squeeze(1)

    def _penalties(self, candidates: Candidates) -> Named:
        return _summed(item for penalty in self.penalties for item in penalty(candidates).items())

    def _total_penalty(self, x: Tensor) -> Tensor:
        return self.total(self._penalties(self.variables.candidates(x)))

    @torch.no_grad()
    def _weighted_jacobian(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The weighted residuals and their Jacobian. Each group's is put away before the next."""
        first, *others = groups = memory.groups(x, self._size, with_jacobian=True)
        blocks, part = self._linearize(first)
        weights = [self.weights.get(name, 1.0) for name, _ in blocks]
        if not others and all(weight == 1 for weight in weights):
            return _rows(blocks), part

        pairs = zip(weights, blocks, strict=True)
        roots = torch.cat([x.new_full(rows.shape[1:], weight**0.5) for weight, (_, rows) in pairs])
        jacobian = memory.large_tensor((len(x), *part.shape[1:]), x.device)
        places = jacobian.split([len(group) for group in groups])
        residuals = [_rows(blocks)]
        torch.mul(part, roots[:, None], out=places[0])
        for group, place in zip(others, places[1:], strict=True):
            del part
            blocks, part = self._linearize(group)
            residuals.append(_rows(blocks))
            torch.mul(part, roots[:, None], out=place)
        return _joined(residuals) * roots, jacobian

    def _linearize(self, x: Tensor) -> tuple[Blocks, Tensor]:
        """The residuals and their Jacobian, unweighted, for one group of restarts."""
        size = self.variables.size
        amplitudes, pullback = self.variables.pulse.shape_with_pullback(x[:, :size])
        is_all = x.shape[1] == size
        candidates = Candidates(amplitudes, {}) if is_all else self.variables.candidates(x)
        blocks: Blocks = []
        jacobians = []
        for term in self._untracked_terms(x):
            named, jacobian = term.linearize(candidates)
            blocks += named.items()
            jacobians.append(jacobian)

        in_pulse = pullback(_joined(jacobians, 1))
        in_nominal = [self._nominal_column(x, column) for column in range(size, x.shape[1])]
        return blocks, _joined([in_pulse, *in_nominal], 2)

    def _nominal_column(self, x: Tensor, column: int) -> Tensor:
        """A nominal value moves every step at once, so its one column is a central difference."""
        step = torch.zeros_like(x)
        step[:, column] = _NOMINAL_STEP
        blocks = _blocks(self.terms, self.variables.candidates(torch.cat([x + step, x - step])))
        up, down = _rows(blocks).chunk(2)
        return ((up - down) / (2 * _NOMINAL_STEP)).unsqueeze(2)


def _blocks(terms: Sequence[Residuals], candidates: Candidates) -> Blocks:
    """All the residuals in order. Several goals give several blocks of one name."""
    return [block for term in terms for block in term.residuals(candidates).items()]


def _rows(blocks: Blocks) -> Tensor:
    return torch.cat([rows for _, rows in blocks], 1)


def _summed(costs: Iterable[tuple[str, Tensor]]) -> Named:
    """The costs by name, with those of one name added up."""
    totals: Named = {}
    for name, cost in costs:
        totals[name] = totals[name] + cost if name in totals else cost
    return totals


def _joined(parts: Sequence[Tensor], axis: int = 0) -> Tensor:
    """`torch.cat`, without a copy of a single part."""
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), axis)
