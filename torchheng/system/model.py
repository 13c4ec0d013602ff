"""The model: sites, named parameters, the terms of the Hamiltonian, hardware and dissipation."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from torchheng.algebra.spaces import combine, span, traceless
from torchheng.algebra.symbolic import Scalar, Values
from torchheng.hardware.chain import Chain
from torchheng.system import envelopes, fields
from torchheng.system.grid import TimeGrid
from torchheng.system.noise import NoiseSource
from torchheng.system.parameters import Parameter, Uniform
from torchheng.system.terms import TIME, Term, TermMatrices

Monomial = tuple[str, ...]
"""A product of parameters' deviations from nominal: ("a", "a", "b") stands for a²b."""
Region = Mapping[str, tuple[float, float]]
"""An interval for some families of parameters. Equal ends stand for one value."""

# The slopes of a nonlinear Hamiltonian are tried at this many points, half of them corners.
_SLOPE_POINTS = 64
# Up to this many levels, diagonalising the whole is quicker than handling its blocks.
_WHOLE_DIMENSION = 8
# A period that was typed to six digits still counts as fitting the pulse.
_SAME_PERIOD = 1e-4
# An entry of a unit vector below this is rounding.
_ROUNDING = 1e-10
# Over its range, a hardware parameter is taken to distort the field by this share. The estimate
# only sizes grids and weights.
_HARDWARE_DISTORTION = 0.05


@dataclass(frozen=True)
class Control:
    """One channel, with x² + y² ≤ max². `unit` is the input's: rad/s, or V before a resonator.

    A control without y may have `bounds`, the lowest and highest x. `max` is then the larger of
    their sizes, and so still the full scale.
    """

    name: str
    max: float
    has_y: bool = True
    unit: str = "rad/s"
    bounds: tuple[float, float] | None = None

    @property
    def interval(self) -> tuple[float, float]:
        """The lowest and highest x, in units of `max`."""
        low, high = self.bounds or (-self.max, self.max)
        return low / self.max, high / self.max


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A depolarizing rate (1/s) on the whole system, and Lindblad operators (d, d) in √(1/s)."""

    depolarizing: float = 0.0
    jumps: tuple[Tensor, ...] = ()


@dataclass(frozen=True, eq=False)
class Cutoff:
    """The sites, counted from 0, that are oscillators cut off at their `dims`.

    `model` gives the terms and the relaxation for any levels of all sites. It is None if the model
    exists only at the present size, as with a matrix from a file.
    """

    sites: tuple[int, ...] = ()
    model: Callable[[tuple[int, ...]], tuple[tuple[Term, ...], Relaxation]] | None = None


@dataclass(frozen=True, eq=False)
class System:
    """H(t) = Σ signal(t) · operator(parameters) over `terms`, on sites with `dims` levels."""

    dims: tuple[int, ...]
    parameters: Mapping[str, Parameter]
    terms: tuple[Term, ...]
    controls: tuple[Control, ...]
    hardware: Chain = Chain()
    noise: tuple[NoiseSource, ...] = ()
    relaxation: Relaxation = Relaxation()
    cutoff: Cutoff = Cutoff()
    horizon: float = 1e-6
    """The pulse's length in seconds, over which the sizes and speeds of envelopes are taken."""

    @property
    def dimension(self) -> int:
        """The size of the Hilbert space."""
        return prod(self.dims)

    @property
    def limits(self) -> np.ndarray:
        """Each control's largest input."""
        return np.array([control.max for control in self.controls])

    @cached_property
    def sectors(self) -> list[Tensor]:
        """Sets of levels that no term of the Hamiltonian connects. Small systems stay whole."""
        if self.dimension <= _WHOLE_DIMENSION:
            return [torch.arange(self.dimension)]
        links = torch.cat([term.operator.matrices for term in self.terms]).abs().sum(0)
        count, labels = connected_components(links.numpy() > 0, directed=False)
        return [torch.as_tensor(np.flatnonzero(labels == label)) for label in range(count)]

    def resized(self, dims: tuple[int, ...]) -> "System":
        """The same system with other levels on its cut-off sites."""
        assert self.cutoff.model is not None
        terms, relaxation = self.cutoff.model(dims)
        return replace(self, dims=dims, terms=terms, relaxation=relaxation)

    # Parameters

    @property
    def ranged(self) -> list[Parameter]:
        """The parameters that span the design box."""
        return [parameter for parameter in self.parameters.values() if parameter.range]

    @property
    def trainable(self) -> dict[str, tuple[float, float]]:
        """The bounds of each family whose nominal value training may move."""
        return {p.family: p.trainable for p in self.parameters.values() if p.trainable}

    def nominal(self, device: torch.device | str = "cpu") -> dict[str, Tensor]:
        """Every parameter's nominal value."""
        return {
            name: torch.tensor(parameter.nominal, dtype=torch.float64, device=device)
            for name, parameter in self.parameters.items()
        }

    def extremes(self) -> dict[str, Tensor]:
        """The `edges` of the hardware's parameters."""
        return self.edges(self.hardware.names)

    def edges(self, names: Collection[str]) -> dict[str, Tensor]:
        """The nominal point, then each with one of the named parameters as far off as it can be."""
        nominal = {name: parameter.nominal for name, parameter in self.parameters.items()}
        points = [nominal]
        for name, parameter in self.parameters.items():
            if name in names:
                points += [nominal | {name: edge} for edge in parameter.edges]
        return {
            name: torch.tensor([point[name] for point in points], dtype=torch.float64)
            for name in nominal
        }

    def with_nominal(self, nominal: Mapping[str, float]) -> "System":
        """The same system with new nominal values for some families. Ranges and laws stay."""
        moved = {
            name: replace(parameter, nominal=nominal.get(parameter.family, parameter.nominal))
            for name, parameter in self.parameters.items()
        }
        return replace(self, parameters=moved)

    def within(self, region: Region) -> "System":
        """The same system with some families uniform on an interval, and nominal at its middle."""
        if not region:
            return self
        parameters = dict(self.parameters)
        for name, parameter in self.parameters.items():
            if parameter.family not in region:
                continue
            low, high = region[parameter.family]
            fixed = replace(parameter, nominal=(low + high) / 2, range=None, law=None)
            spread = replace(fixed, range=(low, high), law=Uniform(low, high))
            parameters[name] = spread if low < high else fixed
        return replace(self, parameters=parameters)

    # The Hamiltonian

    def _weights(self, term: Term, values: Values, monomial: Monomial) -> Tensor:
        """What multiplies each of a term's matrices in one Taylor coefficient, (*batch, matrices).

        An envelope counts with its largest size during the pulse.
        """
        if term.envelope is None:
            return term.operator.taylor_weights(values, [monomial])[0]
        times = envelopes.sample_times(self.horizon)
        sizes = envelopes.series(term.envelope, values, times, [monomial])[0].abs().amax(-1)
        batch = torch.broadcast_shapes(*(value.shape for value in values.values()))
        return sizes.expand(batch)[..., None].to(torch.complex128)

    def _combined(self, weights: Sequence[Tensor]) -> TermMatrices:
        shape = (len(weights), *weights[0].shape[:-1], self.dimension, self.dimension)
        # Most terms of a slope vanish, and NumPy's zeros take no memory until they are written.
        matrices = torch.from_numpy(np.zeros(shape, complex))
        for index, (weight, term) in enumerate(zip(weights, self.terms, strict=True)):
            if weight.any():
                matrices[index] = traceless(torch.tensordot(weight, term.operator.matrices, 1))
        return TermMatrices(self.terms, matrices)

    def coefficient(self, monomial: Monomial) -> TermMatrices:
        """One Taylor coefficient of each term, about the nominal values."""
        nominal = self.nominal()
        return self._combined([self._weights(term, nominal, monomial) for term in self.terms])

    @cached_property
    def primary(self) -> TermMatrices:
        """The terms at nominal values, which make up H_pri."""
        return self.coefficient(())

    def perturbation(self, name: str) -> TermMatrices:
        """∂H/∂μ for one parameter, term by term."""
        return self.coefficient((name,))

    @cached_property
    def generators(self) -> Tensor:
        """An orthonormal basis of the nominal drift and the controls, (m, d, d).

        Crosstalk may leave only some combinations of the controls.
        """
        controls = self.primary.quadratures
        if self.hardware:
            reached = self.field_span()
            if len(reached) < len(controls):
                controls = combine(controls, reached * (reached.abs() > _ROUNDING))
        return span(torch.cat([self.primary.drift[None], controls, self.primary.modulated]))

    def control_operators(self, control: Control) -> list[Tensor]:
        """A control's x operator, and its y operator if it has one, at nominal values and t = 0."""
        start = self.nominal() | {TIME: torch.zeros((), dtype=torch.float64)}
        by_quadrature: dict[int, Tensor] = {}
        for term in self.terms:
            if term.field and self.controls[term.field.control] == control:
                matrix = term.operator(start) * (term.envelope(start) if term.envelope else 1)
                quadrature = term.field.quadrature
                by_quadrature[quadrature] = by_quadrature.get(quadrature, 0) + matrix
        return list(by_quadrature.values())

    def is_driven(self, name: str) -> bool:
        """Whether a parameter's perturbation varies with the controls."""
        driven = [term for term in self.terms if term.field]
        return name in self.hardware.names or self._moves(name, driven)

    def is_static(self, name: str) -> bool:
        """Whether a parameter's perturbation is the same at all times, whatever the controls do."""
        modulated = [term for term in self.terms if term.envelope]
        return not self.is_driven(name) and not self._moves(name, modulated)

    def _moves(self, name: str, terms: Sequence[Term]) -> bool:
        """Whether ∂H/∂μ has a part in any of these terms."""
        nominal = self.nominal()
        for term in terms:
            weight = self._weights(term, nominal, (name,))
            if weight.any() and traceless(torch.tensordot(weight, term.operator.matrices, 1)).any():
                return True
        return False

    def undriven_norm(self, name: str) -> float:
        """The largest of `undriven_norms`."""
        return float(self.undriven_norms(name).max())

    def undriven_norms(self, name: str) -> Tensor:
        """The Hilbert-Schmidt norm of ∂H/∂μ at times all over the pulse, with no field."""
        slope = self.perturbation(name).drift[None]
        times = envelopes.sample_times(self.horizon)
        for term in self.terms:
            if term.envelope and not term.field:
                (sizes,) = envelopes.series(term.envelope, self.nominal(), times, [(name,)])
                slope = slope + sizes[:, None, None] * traceless(term.operator.matrices)
        return torch.linalg.matrix_norm(slope)

    def squared_slope(self, name: str) -> float:
        """Tr (∂H/∂μ)² / d with no field, summed over the terms. It is quick on any network."""
        nominal = self.nominal()
        total = 0.0
        for term in self.terms:
            if not term.field:
                weights = self._weights(term, nominal, (name,))
                used = weights != 0
                slope = torch.tensordot(weights[used], term.operator.matrices[used], 1)
                total += float(traceless(slope).abs().square().sum())
        return total / self.dimension

    def strength(self, matrices: TermMatrices) -> float:
        """A bound on the spectral norm of Σ signal · matrix, with every control at full field."""
        return matrices.strength(self.full_fields)

    def sensitivity(self, name: str) -> float:
        """Roughly the largest ‖∂H/∂μ‖ of a parameter, to size grids and weights."""
        if name not in self._slopes:
            self._slopes[name] = self.strength(self.steepest_slope(name))
        direct = self._slopes[name]
        parameter = self.parameters[name]
        reach = parameter.reach or parameter.spread
        if name not in self.hardware.names or not reach:
            return direct
        return direct + _HARDWARE_DISTORTION * self.strength(self.primary) / reach

    @cached_property
    def _slopes(self) -> dict[str, float]:
        return {}

    @cached_property
    def _scattered(self) -> dict[str, Tensor]:
        """The nominal point, and then points all over the values that the parameters take."""
        rng = np.random.default_rng(0)
        points = {}
        for name, parameter in self.parameters.items():
            ends = [parameter.nominal, *parameter.edges]
            shares = rng.uniform(size=_SLOPE_POINTS)
            shares[::2] = shares[::2].round()
            scattered = min(ends) + (max(ends) - min(ends)) * shares
            points[name] = torch.tensor([parameter.nominal, *scattered], dtype=torch.float64)
        return points

    def steepest_slope(self, name: str) -> TermMatrices:
        """∂H/∂μ at the point where it is largest. At a sweet spot it vanishes at nominal."""
        slopes = [self._weights(term, self._scattered, (name,)) for term in self.terms]
        sizes = torch.zeros(1 + _SLOPE_POINTS, dtype=torch.float64)
        for term, slope in zip(self.terms, slopes, strict=True):
            signal = self.full_fields[term.field.control] if term.field else 1.0
            norms = torch.linalg.matrix_norm(term.operator.matrices)
            sizes += signal * slope.abs().nan_to_num(0.0, 0.0) @ norms
        steepest = int(sizes.argmax())
        return self._combined([slope[steepest].nan_to_num(0.0, 0.0, 0.0) for slope in slopes])

    # Signals in time

    def time_grid(self, durations: np.ndarray, refinement: int = 1) -> TimeGrid:
        """Cells that follow the quickest signal, for pulse steps of these lengths in seconds."""
        rate = self._fastest_envelope
        return fields.grid_for(self.hardware, durations, self.extremes(), refinement, rate)

    @property
    def envelopes(self) -> list[Scalar]:
        """The functions of time in the Hamiltonian."""
        return [term.envelope for term in self.terms if term.envelope]

    @cached_property
    def _fastest_envelope(self) -> float | None:
        rates = [envelopes.fastest_rate(e, self._scattered, self.horizon) for e in self.envelopes]
        return max(rates, default=None)

    @cached_property
    def is_periodic(self) -> bool:
        """Whether a second pulse, straight after the first, would meet the same Hamiltonian."""
        times = envelopes.sample_times(self.horizon)
        for envelope in self.envelopes:
            first = envelopes.series(envelope, self._scattered, times, [()])
            second = envelopes.series(envelope, self._scattered, times + self.horizon, [()])
            if (first - second).abs().max() > _SAME_PERIOD * first.abs().max():
                return False
        return True

    @cached_property
    def full_fields(self) -> np.ndarray:
        """Each control's steady field (rad/s) at its largest input."""
        return fields.steady_fields(self.hardware, self.limits, self.nominal())

    def require_stable_hardware(self) -> None:
        """Refuse hardware whose field grows, anywhere in its parameters' ranges."""
        fields.steady_fields(self.hardware, self.limits, self.extremes())

    def field_span(self) -> Tensor:
        """Orthonormal rows that span the fields x₁, y₁, x₂, … that can come out of the hardware."""
        has_y = np.array([control.has_y for control in self.controls])
        return fields.field_span(self.hardware, self.limits, has_y, self.nominal())
