"""The Hamiltonian as the engine takes it: channels, each a signal times a series of operators."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import prod

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheng import limits
from torchheng.algebra.spaces import traceless
from torchheng.algebra.symbolic import Values
from torchheng.engine.backends import prepare
from torchheng.engine.monomials import Monomials
from torchheng.engine.operators import Combinations, as_dense
from torchheng.engine.propagation import Generators, Kind, Linearization, Propagation, Propagator
from torchheng.objectives.drive import Discretization, Drive
from torchheng.objectives.parts import envelope_signals, parts_of
from torchheng.objectives.residuals import Candidates, Named
from torchheng.system.terms import TermMatrices

_CPU = torch.device("cpu")


class Expansion:
    """H(cell; μ) = Σ_channels signal(cell) · operator(μ), about one or more parameter points.

    The terms of the drift are the first channels. The others are `driven`: one for each term of a
    control, and for each coefficient of its field as a series in the hardware's parameters.

    Args:
        points: Each member's parameter values, (members,) by name. Other parameters are nominal.
        sizes: The parameters to expand in, each with the deviation that its variable counts as 1.
        degree: The highest degree of the series.
        kets: The columns (d, k) to propagate, or None for all.
    """

    def __init__(
        self,
        model: Discretization,
        points: Values,
        sizes: Mapping[str, float],
        degree: int,
        kets: Tensor | None = None,
    ) -> None:
        system, device = model.system, model.device
        self.model = model
        self.kets = None if kets is None else kets.to(device)
        self.monomials = Monomials(len(sizes), degree if sizes else 0)
        limits.require(len(self.monomials), limits.MONOMIALS, "Magnus terms", "target.order")
        names = list(sizes)
        self.names = [tuple(names[v] for v in factors) for factors in self.monomials.factors]
        """Each monomial as a product of parameters."""
        self.members = max((len(values) for values in points.values()), default=1)
        self.durations = torch.as_tensor(model.grid.durations, device=device)
        self.drive = Drive(model, points, sizes, self.monomials.degree)
        self._points = points
        self._sizes = [prod(sizes[name] for name in monomial) for monomial in self.names]
        trained = {name for name, p in system.parameters.items() if p.trainable} - set(points)
        self._trained = any(trained & term.operator.names for term in system.terms)
        self._has_trained_envelope = any(trained & each.names for each in system.envelopes)

        self._parts = parts_of(system.terms, self.names)
        terms = [part.term for part in self._parts]
        self._drift = [index for index, term in enumerate(terms) if term.field is None]
        self._controls = [index for index, term in enumerate(terms) if term.field]
        self.driven = slice(len(self._drift), None)
        fields = [term.field for term in terms if term.field]
        self._limits = self.drive.limits[[field.control for field in fields]]
        self._selection = _selection([f.position for f in fields], 2 * len(system.controls), device)

        # Each term is a sum of fixed matrices. Only their weights differ from member to member.
        matrices = torch.cat([term.operator.matrices for term in terms])
        self._matrices = traceless(matrices).to(device)
        coefficients = self._without_trailing_zeros(self._coefficients({}, _CPU))
        self._weights = self._channels(coefficients.to(device))

    @property
    def columns(self) -> int:
        """Per restart, the number of combinations of driven channel, cell and member."""
        channels = len(self.drive.monomials) * len(self._controls)
        return channels * len(self.durations) * self.members

    @property
    def jacobian_size(self) -> int:
        """The real numbers per restart in the derivative of all that is propagated."""
        d = self.model.system.dimension
        only_kets = self.monomials.degree == 0 and self.model.device.type == "cpu"
        kets = self.kets.shape[1] if self.kets is not None and only_kets else d
        return 2 * len(self.monomials) * d * kets * self.columns

    # Operators

    def _values(self, trained: Named, device: torch.device) -> Values:
        """Every parameter's value, (restarts, members), where either axis may have size 1."""
        nominal = self.model.system.nominal(device)
        values = {name: value.view(1, 1) for name, value in nominal.items()}
        values |= {name: value[:, None] for name, value in trained.items()}
        return values | {name: value.to(device)[None] for name, value in self._points.items()}

    def _coefficients(self, trained: Named, device: torch.device) -> Tensor:
        """The weights of each term's series, (monomials, terms, restarts, members, matrices)."""
        values = self._values(trained, device)
        by_term = []
        before = 0
        for part in self._parts:
            own = part.weights(values, self.names, device)
            after = len(self._matrices) - before - own.shape[-1]
            by_term.append(pad(own, (before, after)))
            before += own.shape[-1]
        coefficients = torch.stack(by_term, 1)
        if not values:
            coefficients = coefficients[:, :, None, None]
        sizes = torch.tensor(self._sizes, dtype=torch.float64, device=device)
        return coefficients * sizes.view(-1, 1, 1, 1, 1)

    def _without_trailing_zeros(self, coefficients: Tensor) -> Tensor:
        """Most Hamiltonians are linear in their parameters, and short series are cheaper."""
        if self._trained:
            return coefficients
        degrees = [len(m) for m, c in zip(self.names, coefficients, strict=True) if c.any()]
        return coefficients[: self.monomials.count(max(degrees, default=0))]

    def _channels(self, coefficients: Tensor) -> Tensor:
        """The weights of `Combinations`, for fields in units of each control's max."""
        by_term = coefficients.permute(2, 3, 1, 0, 4)
        drift = by_term[:, :, self._drift]
        driven = by_term[:, :, self._controls] * self._limits[:, None, None]
        if len(self.drive.monomials) == 1:
            return torch.cat([drift, driven], 2)
        shifted = [self._times_monomial(driven, index) for index in self.drive.monomials]
        return torch.cat([self._times_monomial(drift, 0), *shifted], 2)

    def _times_monomial(self, series: Tensor, index: int) -> Tensor:
        """Series (..., coefficients, matrices) times the monomial at `index`, written in full."""
        products = self.monomials.products(index + 1, series.shape[-2])
        sources = [j for i, j, _ in products if i == index]
        targets = [k for i, _, k in products if i == index]
        result = series.new_zeros(*series.shape[:-2], len(self.monomials), series.shape[-1])
        result[..., targets, :] = series[..., sources, :]
        return result

    def combinations(self, trained: Named) -> Combinations:
        """The operators of all channels, at these trained values."""
        if not self._trained:
            return Combinations(self._weights, self._matrices)
        weights = self._channels(self._coefficients(trained, self.model.device))
        return Combinations(weights, self._matrices)

    @cached_property
    @torch.inference_mode(False)  # what is kept may later serve a call that wants a gradient
    def _fixed_operators(self) -> Tensor:
        return as_dense(self.combinations({}))

    def operators(self, candidates: Candidates) -> Tensor:
        """(restarts, members, channels, coefficients, d, d), at the trained nominal values."""
        if not self._trained:
            return self._fixed_operators
        return as_dense(self.combinations(candidates.nominal))

    # Signals

    def signals(self, candidates: Candidates) -> Tensor:
        """(restarts, members, cells, channels). Without hardware, all members share theirs."""
        fields = self.drive.fields(candidates)
        if self._selection is not None:
            fields = fields @ self._selection
        # But for their envelopes, the drift's signals are constant.
        signals = pad(fields.flatten(3), (len(self._drift), 0), value=1.0)
        envelopes = self._envelopes(candidates)
        return signals if envelopes is None else signals * envelopes

    @property
    def has_plain_signals(self) -> bool:
        """Whether the driven signals are each step's x and y, and the others are 1."""
        system = self.model.system
        is_changed = system.hardware or system.envelopes or self.model.grid.paired
        return not is_changed and self._selection is None

    def _envelopes(self, candidates: Candidates) -> Tensor | None:
        """(restarts, members, cells, channels), or None if no term has one."""
        if self._has_trained_envelope:
            return self._envelopes_at(candidates.nominal)
        return self._fixed_envelopes

    @cached_property
    def _fixed_envelopes(self) -> Tensor | None:
        return self._envelopes_at({}) if self.model.system.envelopes else None

    def _envelopes_at(self, trained: Named) -> Tensor:
        values = self._values(trained, self.model.device)
        by_part = envelope_signals(self.model, self._parts, values, self.names)
        return by_part[..., self._drift + self._controls * len(self.drive.monomials)]

    def pullback(self, candidates: Candidates, jacobian: Tensor) -> Tensor:
        """A Jacobian (restarts, members, rows, cells, driven channels), as in `Drive.pullback`."""
        if (envelopes := self._envelopes(candidates)) is not None:
            jacobian = jacobian * envelopes[:, :, None, :, self.driven]
        jacobian = jacobian.view(*jacobian.shape[:-1], len(self.drive.monomials), -1)
        if self._selection is not None:
            jacobian = jacobian @ self._selection.T
        return self.drive.pullback(candidates, jacobian)

    def hamiltonians(self, candidates: Candidates, coefficients: int | None = None) -> Tensor:
        """H·dt as (restarts, members, cells, coefficients, d, d), or its first coefficients."""
        areas = self.signals(candidates) * self.durations[:, None]
        operators = self.operators(candidates)[:, :, :, :coefficients]
        return torch.einsum("rmsc,rmcnij->rmsnij", areas.to(operators.dtype), operators)

    # Propagation

    @cached_property
    def _known_angle(self) -> float | None:
        """A bound on ‖H dt‖ for all pulses. There is none if hardware can overshoot, or H moves."""
        system = self.model.system
        if system.hardware or system.envelopes or self._trained or not self.model.bounded:
            return None
        primary = torch.tensordot(self._coefficients({}, _CPU)[0], self._matrices.cpu(), 1)
        longest = float(abs(self.model.grid.durations).max())
        return system.strength(TermMatrices(system.terms, primary)) * longest

    @torch.no_grad()
    def angle(self, candidates: Candidates) -> float:
        """A bound on ‖H_pri dt‖ in any cell."""
        if self._known_angle is not None:
            return self._known_angle
        column_sums = self.hamiltonians(candidates, 1).abs().sum(-2)
        return float(column_sums.nan_to_num(0.0, 0.0, 0.0).max())

    def _prepare(self, trained: Named) -> Propagation:
        kind = Kind.hermitian(self.model.system.dimension)
        operators = self.combinations(trained)
        return prepare(Generators(kind, self.monomials, operators, self.durations, self.kets))

    @cached_property
    @torch.inference_mode(False)
    def fixed_propagation(self) -> Propagation:
        """The back end, while no parameter is trained."""
        return self._prepare({})

    def _propagation_of(self, candidates: Candidates) -> Propagation:
        return self._prepare(candidates.nominal) if self._trained else self.fixed_propagation

    def propagate(self, candidates: Candidates) -> Propagator:
        """Each candidate's propagator and Magnus terms, differentiably."""
        if candidates.propagator is not None:
            return candidates.propagator
        return self._propagation_of(candidates).propagate(self.signals(candidates))

    def with_pullback(
        self, candidates: Candidates
    ) -> tuple[Sequence[np.ndarray], Callable[[np.ndarray, np.ndarray], Tensor]]:
        """As in `Propagation`. The gradient is in x and y, as (restarts, 1, steps, controls, 2)."""
        signals = np.ascontiguousarray(self.signals(candidates).numpy(), float)
        parts, to_signals = self._propagation_of(candidates).with_pullback(signals)

        def to_amplitudes(in_primary: np.ndarray, in_magnus: np.ndarray) -> Tensor:
            in_driven = to_signals(in_primary, in_magnus)[:, :, None, :, self.driven]
            by_member = self.pullback(candidates, torch.from_numpy(in_driven))
            return by_member.squeeze(1) if by_member.shape[1] == 1 else by_member.sum(1)

        return parts, to_amplitudes

    def trajectory(self, candidates: Candidates) -> Tensor:
        """The kets after each cell, (restarts, members, cells, d, k), differentiably."""
        return self._propagation_of(candidates).trajectory(self.signals(candidates))

    def linearize(self, candidates: Candidates) -> Linearization:
        """The same, with the Jacobian in the driven channels' signals."""
        return self._propagation_of(candidates).linearize(self.signals(candidates), self.driven)


def _selection(positions: list[int], quadratures: int, device: torch.device) -> Tensor | None:
    """The matrix that gives each driven term its field. None if they match one to one."""
    if positions == list(range(quadratures)):
        return None
    return torch.eye(quadratures, dtype=torch.float64)[:, positions].to(device)
