"""`target` to a target."""

from collections.abc import Iterator
from itertools import product
from math import prod
from operator import lt

import torch

from torchheng import units
from torchheng.algebra.spaces import traceless
from torchheng.config.schema import EffectiveSection, Settings, TargetSection
from torchheng.errors import InputError, suggestion
from torchheng.language import arithmetic, sites
from torchheng.language.reader import Reader, at, require_hermitian
from torchheng.language.states import read_state
from torchheng.system.model import System
from torchheng.system.problem import Effective, Gate, Target, Transfer


def read_target(reader: Reader, settings: Settings, system: System) -> Target:
    """The target on a system that `reader` has read."""
    section = settings.target
    if (section.gate is None) == (section.state is None) and (
        section.state or not section.effective
    ):
        raise InputError("give either gate or state", "target")
    if section.effective and (section.state or section.order is None or section.nominal_points):
        raise InputError(
            "engineered terms need a gate, an order of 0 or more, and no nominal_points",
            "target.effective",
        )
    condition = section.condition or ("universal" if settings.system.network.size else "operator")
    if (
        section.worst_infidelity
        and not system.ranged
        and any(p.law for p in system.parameters.values())
    ):
        raise InputError(
            "this is a goal over the design box, so give the parameters a range",
            "target.worst_infidelity",
        )
    operation = _transfer(reader, section) if section.state else _gate(reader, section)
    effective = [
        term
        for name, entry in section.effective.items()
        for term in _effective(reader, system, name, entry)
    ]
    for term in effective:
        if (
            isinstance(operation, Gate)
            and operation.felt(term.operator).norm() < 1e-9 * term.operator.norm()
        ):
            reason = "the operator does nothing on the levels that are judged; see target.subspace"
            raise InputError(reason, f"target.effective.{term.family}.operator")
    return Target(
        operation,
        tuple(effective),
        section.order,
        condition,
        {
            name: _nominal_points(reader, system, name, texts, condition)
            for name, texts in section.nominal_points.items()
        },
        section.fidelity,
        section.worst_infidelity,
        section.field_at_end,
    )


def _gate_matrix(reader: Reader, entry: object) -> tuple[torch.Tensor, bool]:
    """The matrix as given, and whether it was written for qubits."""
    key, dims, name = "target.gate", reader.scope.dims, str(entry).strip().upper()
    if str(entry) not in reader.scope.operators and name in sites.GATES:
        return torch.tensor(sites.GATES[name], dtype=torch.complex128), True
    if (matrix := reader.array(entry, key)) is not None:
        return matrix, len(matrix) != prod(dims)
    known = entry in reader.scope.operators or name == "I" or sites.NUMBERED.fullmatch(str(entry))
    if str(entry).isidentifier() and not known:
        gates = ["I", *sites.GATES]
        raise InputError(
            f"unknown gate {entry!r}{suggestion(name, gates) or '; the named gates are ' + ' '.join(gates)}",
            key,
        )
    frozen = reader.frozen()
    with at(key):
        value = arithmetic.as_matrix(
            frozen.value("I" if name == "I" else str(entry), key, units.PLAIN), prod(dims)
        )
    return value.constant("a gate"), name == "I" or frozen.scope.qubit_like


def _gate(reader: Reader, section: TargetSection) -> Gate:
    dims, d = reader.scope.dims, prod(reader.scope.dims)
    matrix, for_qubits = _gate_matrix(reader, "I" if section.gate is None else section.gate)
    on_qubits = for_qubits if section.subspace == "auto" else section.subspace == "qubit"
    kept = (
        section.subspace
        if isinstance(section.subspace, list)
        else [2 if on_qubits else size for size in dims]
    )
    if (
        len(kept) != len(dims)
        or prod(kept) < 2
        or any(not 1 <= k <= size for k, size in zip(kept, dims, strict=True))
    ):
        raise InputError(
            f"expected how many levels to judge on each site, at most {list(dims)}",
            "target.subspace",
        )
    levels = [
        index for index, state in enumerate(product(*map(range, dims))) if all(map(lt, state, kept))
    ]
    if matrix.shape == (d, d):
        matrix = matrix[levels][:, levels]
    if matrix.shape != (len(levels),) * 2:
        hint = (
            "; for a gate on one site of several, write it like H1"
            if len(matrix) == 2 and len(dims) > 1
            else ""
        )
        raise InputError(
            f"wrong dimension: the gate has shape {tuple(matrix.shape)}, but system.dims is {list(dims)}{hint}",
            "target.gate",
        )
    error = float((matrix.mH @ matrix - torch.eye(len(levels))).abs().max())
    if not error < 2e-4:
        raise InputError(
            f"the gate is not unitary: U†U differs from I by {error:.2g}; write 1/sqrt(2), not 0.7",
            "target.gate",
        )
    left, _, right = torch.linalg.svd(
        matrix
    )  # the nearest unitary, for entries typed to a few digits
    unitary, index = torch.eye(d, dtype=torch.complex128), torch.tensor(levels)
    unitary[index[:, None], index] = left @ right
    return Gate(unitary, tuple(levels))


def _transfer(reader: Reader, section: TargetSection) -> Transfer:
    assert section.state
    initial = read_state(reader, section.state.initial, "target.state.from")
    final = read_state(reader, section.state.final, "target.state.to")
    if abs(complex(initial.trace() - final.trace())) > 0.5:
        raise InputError(
            "from and to must both be states, or both be traceless observables", "target.state"
        )
    return Transfer(initial, final)


def _members(reader: Reader, name: str, key: str) -> dict[str, tuple[int, ...]]:
    if name not in reader.scope.members:
        raise InputError(
            f"no parameter of this name is in the Hamiltonian{suggestion(name, reader.scope.members)}",
            key,
        )
    return reader.scope.members[name]


def _effective(
    reader: Reader, system: System, family: str, section: EffectiveSection
) -> Iterator[Effective]:
    key = f"target.effective.{family}"
    scale = (
        None
        if str(section.scale).lower() == "max"
        else reader.real(section.scale, f"{key}.scale", units.PLAIN)
    )
    for name, where in _members(reader, family, key).items():
        size = torch.linalg.matrix_norm(system.perturbation(name)[0])
        if not system.parameters[name].range or not system.is_static(name) or not size:
            raise InputError(
                "an engineered parameter needs a range, and must enter only the drift, at first order",
                key,
            )
        operator = reader.matrix(
            section.operator, f"{key}.operator", dict(zip("ij", where, strict=False))
        )
        require_hermitian(operator, f"{key}.operator")
        if not torch.linalg.matrix_norm(traceless(operator)) > 1e-12 * torch.linalg.matrix_norm(
            operator
        ):
            raise InputError(
                "the operator is zero or a multiple of I; to cancel a term, leave it out",
                f"{key}.operator",
            )
        yield Effective(
            name,
            family,
            traceless(operator) * (size / torch.linalg.matrix_norm(traceless(operator))),
            scale,
        )


def _nominal_points(
    reader: Reader, system: System, name: str, texts: list[object], condition: str
) -> tuple[float, ...]:
    key = f"target.nominal_points.{name}"
    if (
        list(_members(reader, name, key)) != [name]
        or condition == "universal"
        or system.parameters[name].trainable
    ):
        raise InputError(
            "nominal points need the operator condition, and a parameter without site indices or trainable",
            key,
        )
    return tuple(reader.real(text, key, reader.scope.parameters[name].dimension) for text in texts)
