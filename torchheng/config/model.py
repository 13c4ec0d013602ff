"""`system` to a physical model, at the size for design or at the size of the scoring network."""

import warnings
from dataclasses import dataclass, replace
from functools import cache
from math import prod

import torch

from torchheng import limits, units
from torchheng.algebra.levels import padded, places
from torchheng.algebra.spaces import full_basis
from torchheng.algebra.symbolic import Operator, Scalar
from torchheng.config.bounds import read_control
from torchheng.config.cutoff import read_cutoff
from torchheng.config.dissipation import read_noise, read_relaxation
from torchheng.config.hardware import read_chain, require_quadratures
from torchheng.config.network import read_sites
from torchheng.config.parameters import read_parameter, require_free_name
from torchheng.config.schema import Settings
from torchheng.config.steps import read_duration
from torchheng.config.system_schema import SystemSection
from torchheng.errors import InputError, InputWarning
from torchheng.language import arithmetic
from torchheng.language.expressions import Scope
from torchheng.language.reader import Reader, require_hermitian
from torchheng.system import sampling
from torchheng.system.envelopes import sample_times
from torchheng.system.model import Control, Relaxation, System
from torchheng.system.noise import NoiseSource
from torchheng.system.noisy_parameters import require_noise_can_act
from torchheng.system.parameters import Parameter, Uniform
from torchheng.system.terms import TIME, Constant, ControlField, Term, split_in_time

Written = dict[str, tuple[Operator, Constant | ControlField]]
"""The operators of the Hamiltonian and their signals, by the key that each was written under."""

# Robustness to any perturbation adds d² − 1 parameters: 255 on this many levels.
_ANY_PERTURBATION_LEVELS = 16
# A field's y that is smaller than this, in a unit vector, is rounding.
_NO_PHASE = 1e-6


@dataclass(frozen=True)
class Size:
    """At which size a config's system is read.

    Attributes:
        sites: How many sites the network has. None is the number that is written out.
        scoring: Whether to take the drift that the network has for scoring.
    """

    sites: int | None = None
    scoring: bool = False


def read_names(
    reader: Reader, section: SystemSection, size: Size
) -> tuple[Reader, dict[str, Parameter]]:
    """A reader that knows the system's sites and names, and each family of parameters."""
    declared = {}
    numbers = {}
    for name, entry in section.parameters.items():
        declared[name], dimension = read_parameter(reader, name, entry)
        numbers[name] = arithmetic.Number(declared[name].nominal, dimension)
    dims, network, bonds = read_sites(section, size.sites, size.scoring)
    uncertain = frozenset(name for name, parameter in declared.items() if parameter.law)
    trainable = frozenset(name for name, parameter in declared.items() if parameter.trainable)
    scope = Scope(dims, network, numbers, bonds=bonds, uncertain=uncertain, trainable=trainable)
    reader = replace(reader, scope=scope)
    _define_operators(reader, section)
    return reader, declared


def read_system(
    reader: Reader, settings: Settings, declared: dict[str, Parameter], size: Size
) -> System:
    """The system. It has the members of each family that it or anything read before it uses."""
    section = settings.system
    dims = tuple(reader.scope.dims)
    controls, written = _hamiltonian(reader, section, size)
    input_dimensions = {c.name: units.parse_unit(c.unit).dimension for c in controls}
    hardware = read_chain(reader, section.hardware, input_dimensions)
    require_quadratures(hardware, controls)
    # Only now is it known which members of each family the model uses.
    parameters = _members(reader, section, declared)
    noise: list[NoiseSource] = []
    for index, source in enumerate(section.noise):
        noise += read_noise(reader, source, f"system.noise.{index}", parameters)
    relaxation = read_relaxation(reader, section.relaxation)

    system = System(dims, parameters, _terms(written), controls, hardware, tuple(noise), relaxation)
    if system.envelopes and (settings.pulse.durations or settings.pulse.duration is not None):
        system = replace(system, horizon=read_duration(reader, settings))
    _check(system, written)
    if size == Size():
        _warn_of_lost_phases(reader, system)
    if settings.target.any_perturbation is not None:
        system = _with_any_perturbation(reader, system, settings.target.any_perturbation)

    @cache
    def with_levels(larger: tuple[int, ...]) -> tuple[tuple[Term, ...], Relaxation]:
        other = replace(reader, scope=replace(reader.scope, dims=larger, used_on={}))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # they have been given once
            drift, *driven = _terms(_hamiltonian(other, section, size)[1])
            relaxation = read_relaxation(other, section.relaxation)
        if settings.target.any_perturbation is not None:
            drift = _perturbed(drift, dims, larger)
        return (drift, *driven), relaxation

    return replace(system, cutoff=read_cutoff(reader, section, with_levels))


def _define_operators(reader: Reader, section: SystemSection) -> None:
    for name, entry in section.operators.items():
        key = f"system.operators.{name}"
        require_free_name(name, key)
        if name in section.parameters:
            raise InputError("a parameter has this name too", key)
        if rows := reader.rows(entry, key):
            if len(rows.children) != len(entry) ** 2:
                raise InputError("wrong dimension: expected a square matrix", key)
            reader.scope.operators[name] = rows
            continue
        matrix = reader.array(entry, key)
        if matrix is not None and matrix.shape != (len(matrix), len(matrix)):
            reason = f"wrong dimension: expected a square matrix, got shape {tuple(matrix.shape)}"
            raise InputError(reason, key)
        reader.scope.operators[name] = reader.parse(entry, key) if matrix is None else matrix


def _operator(reader: Reader, text: str | float, key: str, dimension: units.Dimension) -> Operator:
    value = reader.value(text, key, dimension)
    if isinstance(value, arithmetic.Number) and not value.is_zero:
        raise InputError(f"expected an operator such as Z1 or Sx1, but {text!r} is a number", key)
    return arithmetic.as_matrix(value, prod(reader.scope.dims)).operator()


def _hamiltonian(
    reader: Reader, section: SystemSection, size: Size
) -> tuple[tuple[Control, ...], Written]:
    """The controls, and all the terms with the drift first."""
    key = "system.drift"
    text = section.drift
    if size.scoring and section.network.drift is not None:
        key = "system.network.drift"
        text = section.network.drift
    timed = replace(reader, scope=replace(reader.scope, has_time=True))
    written: Written = {key: (_operator(timed, text or 0, key, units.FREQUENCY), Constant())}
    controls, driven = _controls(reader, timed, section)
    return controls, written | driven


def _terms(written: Written) -> tuple[Term, ...]:
    return tuple(term for part in written.values() for term in split_in_time(*part))


def _controls(
    reader: Reader, timed: Reader, section: SystemSection
) -> tuple[tuple[Control, ...], Written]:
    controls = []
    terms: Written = {}
    for index, (name, entry) in enumerate(section.controls.items()):
        key = f"system.controls.{name}"
        for quadrature, (axis, text) in enumerate([("x", entry.x), ("y", entry.y)]):
            if text is not None:
                operator = _operator(timed, text, f"{key}.{axis}", units.PLAIN)
                terms[f"{key}.{axis}"] = (operator, ControlField(index, quadrature))
        controls.append(read_control(reader, name, entry, key))
    return tuple(controls), terms


def _members(
    reader: Reader, section: SystemSection, declared: dict[str, Parameter]
) -> dict[str, Parameter]:
    """A parameter for each member of each family that the model uses."""
    parameters = {}
    for name, parameter in declared.items():
        is_varied = parameter.law or parameter.trainable
        if name not in reader.scope.members and is_varied and not section.network.drift:
            message = "no Hamiltonian, hardware or target uses this parameter"
            reader.warn(f"system.parameters.{name}", message)
        for member, sites in reader.scope.members.get(name, {name: ()}).items():
            parameters[member] = replace(parameter, name=member, sites=sites)
    return parameters


def _check(system: System, written: Written) -> None:
    """Try the model at its nominal values and across its box, where a fault may first show."""
    count = 2 if system.dimension > limits.DESIGN_DIMENSION else 8
    nominal = system.nominal()
    in_box = {**nominal, **sampling.box(system, 0.0, 0.0, count).values}
    times = sample_times(system.horizon)[:count, None]
    for key, (operator, _) in written.items():
        require_hermitian(operator(nominal | {TIME: times}), key)
        require_hermitian(operator(in_box | {TIME: times}), key)
    if system.relaxation.jumps:
        what = "levels with T1, T2 or lindblad (depolarizing has no limit)"
        limits.require(system.dimension, limits.LINDBLAD_DIMENSION, what, "system.relaxation")
    system.require_stable_hardware()
    require_noise_can_act(system)


def _warn_of_lost_phases(reader: Reader, system: System) -> None:
    if not system.hardware:
        return
    y_fields = system.field_span()[:, 1::2].T
    for control, y_field in zip(system.controls, y_fields, strict=True):
        if not control.has_y and y_field.norm() > _NO_PHASE:
            cause = "the hardware turns this control's phase"
            message = f"{cause}, and without a y operator that is ignored"
            reader.warn(f"system.controls.{control.name}", message)


def _with_any_perturbation(reader: Reader, system: System, text: str | float) -> System:
    """One more parameter for each traceless operator, at the norm of a Pauli matrix."""
    key = "target.any_perturbation"
    size = reader.positive(text, key, units.FREQUENCY)
    what = "levels for robustness to any perturbation"
    limits.require(system.dimension, _ANY_PERTURBATION_LEVELS, what, key)
    parameters = dict(system.parameters)
    for name in _any_names(system.dimension):
        law = Uniform(-size, size)
        parameters[name] = Parameter(name, 0.0, name, (-size, size), law, unit="rad/s")
    drift, *driven = system.terms
    terms = (_perturbed(drift, system.dims, system.dims), *driven)
    return replace(system, parameters=parameters, terms=terms)


def _any_names(dimension: int) -> list[str]:
    return [f"any[{number}]" for number in range(1, dimension**2)]


def _perturbed(drift: Term, dims: tuple[int, ...], larger: tuple[int, ...]) -> Term:
    """The drift with every perturbation of the levels in `dims`. It may be on more levels.

    They join the drift, since each further term would be another channel to propagate.
    """
    d = prod(dims)
    basis = padded(full_basis(d) * d**0.5, places(dims, larger), prod(larger))
    coefficients = (*drift.operator.coefficients, *map(Scalar.of, _any_names(d)))
    return Term(Operator(coefficients, torch.cat([drift.operator.matrices, basis])))
