"""The exponential of an operator that depends on parameters, as a sum of fixed matrices.

exp(Σ cₖ Mₖ) is a power series in the Mₖ, so it lies in the span of their products. With an
orthonormal basis Bⱼ of that span, it is Σ Tr(Bⱼ† exp(…)) · Bⱼ.
"""

import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import exponential
from torchheng.algebra.symbolic import Operator, Scalar, Values

# What is left of a unit matrix after removing the known directions is rounding below this.
_INDEPENDENT = 1e-10


def _span_of_products(matrices: Tensor) -> Tensor:
    """An orthonormal basis (n, d, d) of the identity and all products of the matrices."""
    d = matrices.shape[-1]
    factors = [matrix / matrix.norm() for matrix in matrices if matrix.any()]
    basis = torch.eye(d, dtype=matrices.dtype).reshape(1, -1) / d**0.5
    done = 0
    while done < len(basis):
        for factor in factors:
            new = (factor @ basis[done].view(d, d)).flatten()
            for _ in range(2):  # the second pass removes what rounding left of the first
                new = new - (basis.conj() @ new) @ basis
            if new.norm() > _INDEPENDENT:
                basis = torch.cat([basis, new[None] / new.norm()])
        limits.require(len(basis), limits.EXPRESSION_TERMS, "terms in this exponential")
        done += 1
    return basis.view(-1, d, d)


class _Coordinates:
    """All the coefficients at once. They are asked for one by one, so the last result is kept."""

    def __init__(self, exponent: Operator, basis: Tensor) -> None:
        self.exponent = exponent
        self.duals = basis.conj().flatten(1).T
        self.names = sorted(exponent.names)
        self._last: tuple[list[Tensor], Tensor] | None = None

    def coefficient(self, index: int) -> Scalar:
        def evaluate(values: Values) -> Tensor:
            arguments = [values[name] for name in self.names]
            # The first coefficient starts each round, so no graph is used after it was freed.
            if not index or not self._is_known(arguments):
                device = arguments[0].device
                matrices = exponential(self.exponent(values, device))
                self._last = arguments, matrices.flatten(-2) @ self.duals.to(device)
            assert self._last is not None
            return self._last[1][..., index]

        return Scalar(evaluate, self.exponent.names)

    def _is_known(self, arguments: list[Tensor]) -> bool:
        if self._last is None:
            return False
        return all(new is old for new, old in zip(arguments, self._last[0], strict=True))


def operator_exponential(exponent: Operator) -> Operator:
    """exp(exponent), at any values of its parameters."""
    basis = _span_of_products(exponent.matrices)
    coordinates = _Coordinates(exponent, basis)
    return Operator(tuple(map(coordinates.coefficient, range(len(basis)))), basis)
