"""Scalars and operators as functions of named parameters."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import factorial, prod

import torch
from torch import Tensor

Values = Mapping[str, Tensor]
"""Parameter values by name, in SI units with frequencies in rad/s. The tensors broadcast together."""


@dataclass(frozen=True, eq=False)
class Scalar:
    """An elementwise function of the parameters in `names`."""

    function: Callable[[Values], Tensor | complex]
    names: frozenset[str] = frozenset()

    @classmethod
    def of(cls, value: "Scalar | str | complex") -> "Scalar":
        """A constant, or the parameter of that name."""
        if isinstance(value, Scalar):
            return value
        if isinstance(value, str):
            return cls(lambda values: values[value], frozenset([value]))
        return cls(lambda _: value)

    def __call__(self, values: Values, device: torch.device | str = "cpu") -> Tensor:
        value = self.function(values)
        if isinstance(value, Tensor):
            return value
        return torch.tensor(
            value,
            dtype=torch.complex128 if isinstance(value, complex) else torch.float64,
            device=device,
        )


@dataclass(frozen=True, eq=False)
class Operator:
    """Σ coefficient(parameters) · matrix, with `matrices` of shape (terms, d, d)."""

    coefficients: tuple[Scalar, ...]
    matrices: Tensor

    @classmethod
    def constant(cls, matrix: Tensor) -> "Operator":
        """An operator that depends on no parameter."""
        return cls((Scalar.of(1.0),), matrix[None].to(torch.complex128))

    @property
    def names(self) -> frozenset[str]:
        """The parameters it depends on."""
        return frozenset().union(*(c.names for c in self.coefficients))

    def weights(self, values: Values, device: torch.device | str = "cpu") -> Tensor:
        """The coefficients' values, on a new last axis."""
        columns = [c(values, device).to(torch.complex128) for c in self.coefficients]
        return torch.stack(torch.broadcast_tensors(*columns), -1)

    def __call__(self, values: Values, device: torch.device | str = "cpu") -> Tensor:
        return torch.tensordot(self.weights(values, device), self.matrices.to(device), 1)

    def taylor(
        self, values: Values, terms: Sequence[tuple[str, ...]], device: torch.device | str = "cpu"
    ) -> Tensor:
        """Taylor coefficients about `values`, shape (terms, *batch, d, d); ("a", "a", "b") stands for a²b."""
        differentiable = any(v.requires_grad for v in values.values())
        shape = torch.broadcast_shapes(*(v.shape for v in values.values()))
        with torch.inference_mode(False), torch.enable_grad():
            point = {
                n: v.expand(shape).clone().requires_grad_()
                for n, v in values.items()
                if n in self.names
            }
            columns = [_taylor(c, point, terms, shape, device) for c in self.coefficients]
        weights = torch.stack(columns, -1)
        return torch.tensordot(
            weights if differentiable else weights.detach(), self.matrices.to(device), 1
        )


def _taylor(
    scalar: Scalar,
    point: Values,
    terms: Sequence[tuple[str, ...]],
    shape: torch.Size,
    device: torch.device | str,
) -> Tensor:
    value = scalar(point, device).to(torch.complex128).expand(shape)
    zero = torch.zeros(shape, dtype=torch.float64, device=device)
    known: dict[tuple[str, ...], tuple[Tensor, Tensor]] = {(): (value.real, value.imag)}

    def slope(part: Tensor, name: str) -> Tensor:
        if not part.requires_grad or name not in scalar.names:
            return zero
        return torch.autograd.grad(
            part.sum(), point[name], create_graph=True, materialize_grads=True
        )[0]

    def derivative(term: tuple[str, ...]) -> tuple[Tensor, Tensor]:
        if term not in known:
            real, imaginary = derivative(term[:-1])
            known[term] = slope(real, term[-1]), slope(imaginary, term[-1])
        return known[term]

    return torch.stack(
        [torch.complex(*derivative(t)) / prod(map(factorial, Counter(t).values())) for t in terms]
    )
