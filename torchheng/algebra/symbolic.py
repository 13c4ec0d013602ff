"""Scalars and operators as functions of named parameters."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import factorial, prod

import numpy as np
import torch
from torch import Tensor

Values = Mapping[str, Tensor]
"""Parameter values by name, in SI units with frequencies in rad/s. They broadcast together."""


@dataclass(frozen=True, eq=False)
class Scalar:
    """An elementwise function of the parameters in `names`, real or complex."""

    function: Callable[[Values], Tensor | complex]
    names: frozenset[str] = frozenset()

    @classmethod
    def of(cls, value: "Scalar | str | complex") -> "Scalar":
        """A constant, or the parameter of that name. A `Scalar` stays as it is."""
        if isinstance(value, Scalar):
            return value
        if isinstance(value, str):
            return cls(lambda values: values[value], frozenset([value]))
        return cls(lambda _: value)

    def __call__(self, values: Values, device: torch.device | str = "cpu") -> Tensor:
        """The value, shaped like the parameters it uses. A constant is put on `device`."""
        value = self.function(values)
        if isinstance(value, Tensor):
            return value
        dtype = torch.complex128 if isinstance(value, complex) else torch.float64
        return torch.tensor(value, dtype=dtype, device=device)


@dataclass(frozen=True, eq=False)
class Operator:
    """Σ coefficient(parameters) · matrix, with `matrices` of shape (terms, d, d)."""

    coefficients: tuple[Scalar, ...]
    matrices: Tensor

    @classmethod
    def constant(cls, matrix: Tensor) -> "Operator":
        """The operator that is `matrix` (d, d) at all parameter values."""
        return cls((Scalar.of(1.0),), matrix[None].to(torch.complex128))

    @property
    def names(self) -> frozenset[str]:
        """The parameters it depends on."""
        return frozenset().union(*(scalar.names for scalar in self.coefficients))

    def weights(self, values: Values, device: torch.device | str = "cpu") -> Tensor:
        """The coefficients' complex values, (*batch, terms)."""
        columns = [scalar(values, device).to(torch.complex128) for scalar in self.coefficients]
        return torch.stack(torch.broadcast_tensors(*columns), -1)

    def __call__(self, values: Values, device: torch.device | str = "cpu") -> Tensor:
        """The matrices at the given values, (*batch, d, d)."""
        return torch.tensordot(self.weights(values, device), self.matrices.to(device), 1)

    def taylor(
        self, values: Values, terms: Sequence[tuple[str, ...]], device: torch.device | str = "cpu"
    ) -> Tensor:
        """Taylor coefficients about `values`, (len(terms), *batch, d, d).

        The term ("a", "a", "b") stands for a²b, and () for the value itself. The result has a
        gradient only if one of the `values` has.
        """
        weights = self.taylor_weights(values, terms, device)
        return torch.tensordot(weights, self.matrices.to(device), 1)

    def taylor_weights(
        self, values: Values, terms: Sequence[tuple[str, ...]], device: torch.device | str = "cpu"
    ) -> Tensor:
        """Those of each coefficient, (len(terms), *batch, coefficients)."""
        # PyTorch's own `broadcast_shapes` imports SymPy, which takes a second.
        shape = torch.Size(np.broadcast_shapes(*(value.shape for value in values.values())))
        names = self.names

        # The derivatives come from autograd, which the caller may have switched off.
        with torch.inference_mode(False), torch.enable_grad():
            # Each member of the batch gets its own copy, and so its own derivative.
            point = {
                name: value.expand(shape).clone().requires_grad_()
                for name, value in values.items()
                if name in names
            }
            columns = [_taylor(scalar, point, terms, shape, device) for scalar in self.coefficients]

        weights = torch.stack(columns, -1)
        if not any(value.requires_grad for value in values.values()):
            weights = weights.detach()
        return weights


def _taylor(
    scalar: Scalar,
    point: Values,
    terms: Sequence[tuple[str, ...]],
    shape: torch.Size,
    device: torch.device | str,
) -> Tensor:
    """The complex Taylor coefficients of one scalar about `point`, (len(terms), *shape)."""
    value = scalar(point, device).expand(shape)
    is_real = not value.is_complex()
    value = value.to(torch.complex128)
    zero = torch.zeros(shape, dtype=torch.float64, device=device)
    # Autograd differentiates real outputs, so the real and imaginary parts are kept apart.
    known: dict[tuple[str, ...], tuple[Tensor, Tensor]] = {}
    known[()] = (value.real, zero if is_real else value.imag)

    def slope(part: Tensor, name: str) -> Tensor:
        if not part.requires_grad:
            return zero
        # The function is elementwise, so the gradient of the sum holds each member's derivative.
        (gradient,) = torch.autograd.grad(
            part.sum(), point[name], create_graph=True, materialize_grads=True
        )
        return gradient

    def derivative(term: tuple[str, ...]) -> tuple[Tensor, Tensor]:
        if term not in known:
            real, imaginary = derivative(term[:-1])
            name = term[-1]
            known[term] = (slope(real, name), slope(imaginary, name))
        return known[term]

    # The coefficient of aᵐbⁿ is ∂ᵐ⁺ⁿf / ∂aᵐ∂bⁿ over m! n!.
    coefficients = []
    absent = torch.complex(zero, zero)
    for term in terms:
        if not scalar.names.issuperset(term):
            coefficients.append(absent)
            continue
        factorials = prod(factorial(power) for power in Counter(term).values())
        coefficients.append(torch.complex(*derivative(term)) / factorials)
    return torch.stack(coefficients)
