"""The keys of a gate: its matrix, the levels that it is judged on, and its free rotations."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import AfterValidator, Field
from torch import Tensor

from torchheng.algebra.symbolic import Operator, Values
from torchheng.errors import InputError
from torchheng.language.fields import AnyCase, Nested, Section, Whole
from torchheng.language.reader import Reader
from torchheng.language.states import read_ket
from torchheng.operations.keys import OperationKeys, following
from torchheng.operations.unitary import Gate
from torchheng.problem.operation import Device, Operation

# Entries typed to four digits, such as 0.7071, leave U†U this close to the identity.
_TYPED_ERROR = 2e-4


class StatesSection(Section):
    """The basis states that a gate acts on."""

    states: Annotated[list[Nested], Field(min_length=2)]
    """Labels such as "01", in the order of the gate's rows."""


class Keys(OperationKeys):
    """The keys of a gate."""

    key = "gate"
    operator_keys = ("gate", "subspace.states.*")

    gate: Nested | None = None
    """I, X, Y, Z, H, S, T, CNOT, CZ, SWAP, ISWAP, a matrix, or an expression such as
    exp(-i * pi/4 * X1)."""
    subspace: Annotated[Literal["auto", "qubit", "full"] | list[Whole] | StatesSection, AnyCase] = (
        "auto"
    )
    """On qudits, the levels that the gate is judged on: the two lowest of each site, all, a
    count by site, or chosen states."""
    up_to: Annotated[Literal["z", "Z"], AfterValidator(str.upper)] | None = None
    """Z: one final rotation about z on each site is free, the same for the whole ensemble."""

    def read(self, reader: Reader, section: str) -> Operation:
        key = f"{section}.gate"
        dims = reader.scope.dims
        entry = "I" if self.gate is None else self.gate
        written, for_qubits = _written(reader, entry, key)
        if isinstance(self.subspace, StatesSection):
            levels = _chosen_levels(reader, self.subspace.states, f"{section}.subspace.states")
        else:
            levels = _levels(self.subspace, for_qubits, dims, f"{section}.subspace")
        block = _judged_block(written, levels, dims, key)
        place = torch.eye(prod(dims), dtype=torch.complex128)[:, levels]
        elsewhere = torch.eye(prod(dims)) - place @ place.T
        # The goals that take `up_to` from the target share its angles.
        owner = section if "up_to" in self.model_fields_set else "target"
        turns = _free_rotations(levels, dims, owner) if self.up_to else {}

        def build(values: Values, device: Device) -> Gate:
            gate = _nearest_unitary(block(values, device), key)
            for name, site_levels in turns.items():
                # Rz(θ) = exp(−iθZ/2) is exp(iθn), but for a global phase.
                phases = values[name][..., None, None] * site_levels.to(device)[:, None]
                gate = torch.exp(1j * phases) * gate
            whole = place.to(device) @ gate @ place.T.to(device) + elsewhere.to(device)
            return Gate(whole, tuple(levels))

        return following(reader, written.names, build, tuple(turns))


def _written(reader: Reader, entry: object, key: str) -> tuple[Operator, bool]:
    """The matrix as given, and whether it was written for qubits."""
    # A scope of its own, which knows only whether this expression holds qubit operators.
    own = replace(reader, scope=replace(reader.scope, qubit_like=False))
    written = own.operator(entry, key)
    is_smaller = written.matrices.shape[1] != prod(reader.scope.dims)
    return written, is_smaller or own.scope.qubit_like


def _judged_block(written: Operator, levels: list[int], dims: Sequence[int], key: str) -> Operator:
    """The gate on the judged levels, from one that is written on those or on all."""
    shape = tuple(written.matrices.shape[1:])
    if shape == (prod(dims), prod(dims)):
        return replace(written, matrices=written.matrices[:, levels][:, :, levels])
    if shape != (len(levels), len(levels)):
        reason = f"wrong dimension: the gate has shape {shape}, but system.dims is {list(dims)}"
        if shape[0] == 2 and len(dims) > 1:
            reason += "; for a gate on one site of several, write it like H1"
        raise InputError(reason, key)
    return written


def _levels(
    subspace: str | list[int], for_qubits: bool, dims: Sequence[int], key: str
) -> list[int]:
    """The indices of the basis states that are judged."""
    if isinstance(subspace, list):
        counts = subspace
    elif subspace == "qubit" or (subspace == "auto" and for_qubits):
        counts = [2] * len(dims)
    else:
        counts = list(dims)
    fit = all(1 <= count <= size for count, size in zip(counts, dims, strict=False))
    if len(counts) != len(dims) or not fit or prod(counts) < 2:
        reason = f"expected how many levels to judge on each site, at most {list(dims)}"
        raise InputError(reason, key)
    return [int(np.ravel_multi_index(state, dims)) for state in product(*map(range, counts))]


def _chosen_levels(reader: Reader, labels: list[object], key: str) -> list[int]:
    levels = []
    for label in labels:
        ket = read_ket(reader, label, key)
        if ket is None or int(ket.count_nonzero()) != 1:
            raise InputError(f'expected basis states such as "01", got {label!r}', key)
        levels.append(int(ket.abs().argmax()))
    if len(set(levels)) < len(levels):
        raise InputError("a state is listed twice", key)
    return levels


def _free_rotations(levels: list[int], dims: Sequence[int], section: str) -> dict[str, Tensor]:
    """By the name of its angle, each site's level in the judged states, where that varies."""
    suffix = "" if section == "target" else f" of {section}"
    by_site = enumerate(np.unravel_index(levels, dims), 1)
    return {
        f"Z{site}{suffix}": torch.tensor(site_levels, dtype=torch.float64)
        for site, site_levels in by_site
        if len(set(site_levels)) > 1
    }


def _nearest_unitary(matrices: Tensor, key: str) -> Tensor:
    """Mend the rounding of entries that were typed to a few digits, and refuse anything worse."""
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    error = float((matrices.mH @ matrices - identity).detach().abs().max())
    if not error < _TYPED_ERROR:
        reason = f"the gate is not unitary: U†U differs from I by {error:.2g}"
        raise InputError(f"{reason}; write 1/sqrt(2), not 0.7", key)
    # Each Newton-Schulz step squares the error. Unlike an SVD, it always has a gradient.
    for _ in range(3):
        matrices = matrices @ (3 * identity - matrices.mH @ matrices) / 2
    return matrices
