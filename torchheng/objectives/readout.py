"""Real vectors whose squared length is the infidelity, for gates and for state transfers.

Matrices come as (n, d, d, *batch), like the engine's series, and rows leave as (n, rows, *batch).
"""

import torch
from torch import Tensor

from torchheng.engine.quaternions import as_matrices, from_matrices, is_quaternion
from torchheng.engine.series import dagger, matmul
from torchheng.system.problem import Gate, Transfer


def _hermitian_rows(matrices: Tensor) -> Tensor:
    return (matrices.real + matrices.imag).flatten(1, 2)


def _lift(matrix: Tensor, like: Tensor) -> Tensor:
    """A matrix (..., d, d) as a constant series whose batch lines up with the last axes of `like`."""
    moved = matrix.movedim((-2, -1), (0, 1))
    return moved[(None, slice(None), slice(None)) + (None,) * (like.ndim - matrix.ndim - 1)]


class GateReadout:
    """The traceless part of target†U on the computational levels, which ignores a global phase."""

    def __init__(self, gate: Gate, device: torch.device | str) -> None:
        d, k = len(gate.unitary), len(gate.levels)
        self.qubit, self.whole = d == 2, k == d
        self.levels = torch.tensor(gate.levels, device=device)
        self.diagonal = torch.eye(d, dtype=torch.complex128)[:, gate.levels].to(device)
        self.norm = (k + 1) ** -0.5
        # A qubit's propagator is in SU(2), and with the target there too, three numbers suffice.
        self.phase = complex(torch.linalg.det(gate.unitary)) ** 0.5 if self.qubit else 1.0

    def error(self, generators: Tensor) -> Tensor:
        """Rows for small traceless anti-Hermitian error generators; linear in them."""
        return (
            _hermitian_rows(generators) * self.norm
            if self.whole and not self.qubit
            else self._rows(generators)
        )

    def mismatch(self, propagators: Tensor, target: Tensor) -> Tensor:
        """Rows for propagators against `target` (..., d, d)."""
        inverse = _lift(target.mH * self.phase, propagators)
        return self._rows(
            matmul(from_matrices(inverse) if is_quaternion(propagators) else inverse, propagators)
        )

    def mismatch_change(self, propagators: Tensor, changes: Tensor, target: Tensor) -> Tensor:
        """The change of `mismatch` for changes of the propagators."""
        return self.mismatch(changes, target)

    def _rows(self, matrices: Tensor) -> Tensor:
        if self.qubit:
            return (matrices if is_quaternion(matrices) else from_matrices(matrices))[:, 1:, 0] * (
                self.norm * 2**0.5
            )
        columns = matrices if self.whole else matrices.index_select(2, self.levels)
        diagonal = _lift(self.diagonal, columns)
        columns = columns - diagonal * (
            (columns * diagonal).sum((1, 2), keepdim=True) / len(self.levels)
        )
        return torch.cat([columns.real, columns.imag], 1).flatten(1, 2) * self.norm


class TransferReadout:
    """UρU† − target, and for an error term its commutator with ρ."""

    def __init__(self, transfer: Transfer, device: torch.device | str) -> None:
        self.initial = transfer.initial.to(device)

    def error(self, generators: Tensor) -> Tensor:
        """Rows for small anti-Hermitian error generators; linear in them."""
        return self._symmetrised(matmul(as_matrices(generators), _lift(self.initial, generators)))

    def mismatch(self, propagators: Tensor, target: Tensor) -> Tensor:
        """Rows for propagators against the final state `target`."""
        propagators = as_matrices(propagators)
        final = matmul(propagators, matmul(_lift(self.initial, propagators), dagger(propagators)))
        return _hermitian_rows(final - _lift(target, final)) * 0.5**0.5

    def mismatch_change(self, propagators: Tensor, changes: Tensor, target: Tensor) -> Tensor:
        """The change of `mismatch` for changes of the propagators."""
        propagators, changes = as_matrices(propagators), as_matrices(changes)
        return self._symmetrised(
            matmul(changes, matmul(_lift(self.initial, propagators), dagger(propagators)))
        )

    def _symmetrised(self, product: Tensor) -> Tensor:
        return _hermitian_rows(product + dagger(product)) * 0.5**0.5


Readout = GateReadout | TransferReadout


def readout_for(operation: Gate | Transfer, device: torch.device | str = "cpu") -> Readout:
    """The readout of a target's operation."""
    return (
        GateReadout(operation, device)
        if isinstance(operation, Gate)
        else TransferReadout(operation, device)
    )


def error_rows(readout: Readout, hamiltonians: Tensor) -> Tensor:
    """`error` for Hermitian operators (n, d, d), as (n, rows)."""
    return readout.error(-1j * hamiltonians)
