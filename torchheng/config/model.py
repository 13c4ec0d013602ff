"""`system` to a physical model, at the size for design or at the size of the scoring network."""

from dataclasses import replace
from math import prod

import torch

from torchheng import limits, units
from torchheng.algebra.spaces import full_basis
from torchheng.algebra.symbolic import Operator, Scalar
from torchheng.config.dissipation import read_noise, read_relaxation
from torchheng.config.hardware import read_chain
from torchheng.config.parameters import read_parameter, require_free_name
from torchheng.config.schema import Settings
from torchheng.config.system_schema import ControlSection, SystemSection
from torchheng.errors import InputError
from torchheng.language import arithmetic
from torchheng.language.expressions import Scope
from torchheng.language.reader import Reader, require_hermitian
from torchheng.system import sampling
from torchheng.system.model import Control, System
from torchheng.system.parameters import Parameter, Uniform

ANY = "any_perturbation"


def read_system(reader: Reader, settings: Settings, enlarged: bool) -> tuple[System, Reader]:
    """The system, and a reader that knows its names."""
    section = settings.system
    declared = {
        name: read_parameter(reader, name, entry) for name, entry in section.parameters.items()
    }
    numbers = {
        name: arithmetic.Number(p.nominal, dimension) for name, (p, dimension) in declared.items()
    }
    dims, network = _sites(section, enlarged)
    reader = replace(reader, scope=Scope(dims, network, numbers))
    _define_operators(reader, section)
    other = enlarged and section.network.drift is not None
    key, text = (
        ("system.network.drift", section.network.drift)
        if other
        else ("system.drift", section.drift)
    )
    operators = {key: _operator(reader, text or 0, key, units.FREQUENCY)}
    read = {
        name: _control(reader, name, entry, operators) for name, entry in section.controls.items()
    }
    chain = read_chain(
        reader, section.hardware, {name: dimension for name, (_, dimension) in read.items()}
    )
    parameters = {
        member: replace(p, name=member)
        for name, (p, _) in declared.items()
        for member in reader.scope.members.get(name, [name])
    }
    for name, (parameter, _) in declared.items():
        if name not in reader.scope.members and parameter.law and not section.network.drift:
            reader.warn(
                f"system.parameters.{name}", "no Hamiltonian or hardware uses this parameter"
            )
    noise = [
        s
        for i, entry in enumerate(section.noise)
        for s in read_noise(reader, entry, f"system.noise.{i}", parameters)
    ]
    controls = tuple(control for control, _ in read.values())
    system = System(
        dims,
        parameters,
        operators[key],
        controls,
        chain,
        tuple(noise),
        read_relaxation(reader, section.relaxation),
    )
    _check(system, operators)
    if system.hardware and not enlarged:
        for control, turned in zip(controls, system.field_span()[:, 1::2].T, strict=True):
            if not control.has_y and turned.norm() > 1e-6:
                message = "the hardware turns this control's phase, and without a y operator that is ignored"
                reader.warn(f"system.controls.{control.name}", message)
    if settings.target.any_perturbation is not None:
        system = _with_any_perturbation(
            system,
            reader.positive(settings.target.any_perturbation, f"target.{ANY}", units.FREQUENCY),
        )
    return system, reader


def _sites(section: SystemSection, enlarged: bool) -> tuple[tuple[int, ...], list[int]]:
    dims, network = (
        list(section.dims),
        sorted(section.network.sites or range(1, len(section.dims) + 1)),
    )
    if network[-1] > len(dims) or len(set(network)) < len(network):
        raise InputError(f"expected different sites from 1 to {len(dims)}", "system.network.sites")
    extra = (section.network.size or len(network)) - len(network) if enlarged else 0
    if extra < 0:
        raise InputError(
            f"the network cannot be smaller than its {len(network)} design sites",
            "system.network.size",
        )
    dims, network = (
        dims + [dims[network[-1] - 1]] * extra,
        network + [len(dims) + 1 + i for i in range(extra)],
    )
    limits.require(
        prod(dims),
        limits.SCORING_DIMENSION,
        "levels",
        "system.network.size" if enlarged else "system.dims",
    )
    return tuple(dims), network


def _define_operators(reader: Reader, section: SystemSection) -> None:
    for name, entry in section.operators.items():
        key = f"system.operators.{name}"
        require_free_name(name, key)
        matrix = reader.array(entry, key)
        if name in section.parameters:
            raise InputError("a parameter has this name too", key)
        if matrix is not None and matrix.shape != (len(matrix), len(matrix)):
            raise InputError(
                f"wrong dimension: expected a square matrix, got shape {tuple(matrix.shape)}", key
            )
        reader.scope.operators[name] = reader.parse(entry, key) if matrix is None else matrix


def _operator(reader: Reader, text: str | float, key: str, dimension: units.Dimension) -> Operator:
    value = reader.value(text, key, dimension)
    if isinstance(value, arithmetic.Number) and not value.is_zero:
        raise InputError(f"expected an operator such as Z1 or Sx1, but {text!r} is a number", key)
    return arithmetic.as_matrix(value, prod(reader.scope.dims)).operator()


def _control(
    reader: Reader, name: str, section: ControlSection, operators: dict[str, Operator]
) -> tuple[Control, units.Dimension]:
    key = f"system.controls.{name}"
    volts = reader.quantity(section.max, f"{key}.max", None)[1] == units.VOLTAGE
    dimension = units.VOLTAGE if volts else units.FREQUENCY
    for axis, text in (("x", section.x), ("y", section.y)):
        if text is not None:
            operators[f"{key}.{axis}"] = _operator(reader, text, f"{key}.{axis}", units.PLAIN)
    limit = reader.positive(section.max, f"{key}.max", dimension)
    return Control(
        name, operators[f"{key}.x"], operators.get(f"{key}.y"), limit, units.symbol(dimension)
    ), dimension


def _check(system: System, operators: dict[str, Operator]) -> None:
    """Try the model at its nominal values and across its box, where a fault may first show."""
    points = sampling.box(system, 0.0, 0.0, 2 if system.dimension > 64 else 8).values
    for key, operator in operators.items():
        for values in (system.nominal(), {**system.nominal(), **points}):
            require_hermitian(operator(values), key)
    for name in {name for source in system.noise for name in source.loadings}:
        if name in system.hardware.names or not system.perturbation(name).any():
            reason = f"to be noisy, {name} must enter the Hamiltonian at first order, and not the hardware"
            raise InputError(reason, "system.noise")
    system.hardware.steady_fields(system.limits, system.extremes())


def _with_any_perturbation(system: System, size: float) -> System:
    """One more parameter for each traceless operator, at the norm of a Pauli matrix."""
    limits.require(
        system.dimension, 16, "levels for robustness to any perturbation", f"target.{ANY}"
    )
    basis = full_basis(system.dimension) * system.dimension**0.5
    names = [f"any[{k + 1}]" for k in range(len(basis))]
    added = {
        name: Parameter(name, 0.0, name, (-size, size), Uniform(-size, size), unit="rad/s")
        for name in names
    }
    drift = Operator(
        (*system.drift.coefficients, *map(Scalar.of, names)),
        torch.cat([system.drift.matrices, basis]),
    )
    return replace(system, parameters={**system.parameters, **added}, drift=drift)
