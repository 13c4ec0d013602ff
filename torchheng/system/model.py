"""The model: H = drift + Σ (x(t) · x + y(t) · y) over the controls, as a function of named parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from torchheng.algebra.spaces import traceless
from torchheng.algebra.symbolic import Operator, Values
from torchheng.hardware.chain import Chain
from torchheng.system.noise import NoiseSource
from torchheng.system.parameters import Parameter

_TAILS = np.array([1e-4, 1 - 1e-4])


@dataclass(frozen=True)
class Control:
    """One channel, with x² + y² ≤ max². `unit` is that of the input: rad/s, or V before a resonator."""

    name: str
    x: Operator
    y: Operator | None
    max: float
    unit: str = "rad/s"

    @property
    def has_y(self) -> bool:
        """Whether the control has a second quadrature."""
        return self.y is not None


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A depolarizing rate (1/s) on the whole system, and Lindblad operators (√(1/s)) of shape (d, d)."""

    depolarizing: float = 0.0
    jumps: tuple[Tensor, ...] = ()


@dataclass(frozen=True, eq=False)
class System:
    """Sites, parameters, Hamiltonian, hardware, noise and relaxation."""

    dims: tuple[int, ...]
    parameters: Mapping[str, Parameter]
    drift: Operator
    controls: tuple[Control, ...]
    hardware: Chain = Chain()
    noise: tuple[NoiseSource, ...] = ()
    relaxation: Relaxation = Relaxation()

    @property
    def dimension(self) -> int:
        """The size of the Hilbert space."""
        return prod(self.dims)

    @property
    def ranged(self) -> list[Parameter]:
        """The parameters that span the design box."""
        return [p for p in self.parameters.values() if p.range]

    @property
    def limits(self) -> np.ndarray:
        """Each control's largest input."""
        return np.array([control.max for control in self.controls])

    @cached_property
    def operators(self) -> tuple[Operator, ...]:
        """The drift, then x and y of each control; a missing y is zero."""
        zero = Operator.constant(torch.zeros(self.dimension, self.dimension))
        return self.drift, *(
            op or zero for control in self.controls for op in (control.x, control.y)
        )

    @cached_property
    def sectors(self) -> list[Tensor]:
        """Sets of levels that no term of the Hamiltonian connects. Small systems stay whole."""
        if self.dimension <= 8:
            return [torch.arange(self.dimension)]
        links = torch.stack([operator.matrices.abs().sum(0) for operator in self.operators]).sum(0)
        count, labels = connected_components(links.numpy() > 0, directed=False)
        return [torch.as_tensor(np.flatnonzero(labels == k)) for k in range(count)]

    def nominal(self, device: torch.device | str = "cpu") -> dict[str, Tensor]:
        """Every parameter's nominal value."""
        return {
            n: torch.tensor(p.nominal, dtype=torch.float64, device=device)
            for n, p in self.parameters.items()
        }

    def extremes(self) -> dict[str, Tensor]:
        """The nominal values, then those with one hardware parameter at an edge of its range, bounds or law."""
        edges = [
            (p.name, edge)
            for p in self.parameters.values()
            if p.name in self.hardware.names
            for edge in (
                *(p.range or ()),
                *(p.trainable or ()),
                *(p.law.quantile(_TAILS).tolist() if p.law else ()),
            )
        ]
        return {
            name: torch.tensor(
                [p.nominal, *(e if n == name else p.nominal for n, e in edges)], dtype=torch.float64
            )
            for name, p in self.parameters.items()
        }

    def with_nominal(self, nominal: Mapping[str, float]) -> "System":
        """The same system with new nominal values for some families. Ranges and laws stay."""
        moved = {
            n: replace(p, nominal=nominal.get(p.family, p.nominal))
            for n, p in self.parameters.items()
        }
        return replace(self, parameters=moved)

    def taylor(
        self, values: Values, terms: Sequence[tuple[str, ...]], device: torch.device | str = "cpu"
    ) -> Tensor:
        """Traceless Taylor coefficients of `operators`, shape (terms, operators, *batch, d, d)."""
        return traceless(
            torch.stack([op.taylor(values, terms, device) for op in self.operators], 1)
        )

    @cached_property
    def primary(self) -> Tensor:
        """`operators` at the nominal values, which make up H_pri."""
        return self.taylor(self.nominal(), [()])[0]

    def perturbation(self, name: str) -> Tensor:
        """The derivative of `operators` with respect to one parameter."""
        return self.taylor(self.nominal(), [(name,)])[0]

    def is_static(self, name: str) -> bool:
        """Whether the parameter's perturbation is the same at all times, whatever the controls do."""
        return name not in self.hardware.names and not bool(self.perturbation(name)[1:].any())

    @cached_property
    def full_fields(self) -> np.ndarray:
        """Each control's steady field (rad/s) at its largest input."""
        return self.hardware.steady_fields(self.limits, self.nominal())

    def field_span(self) -> Tensor:
        """Orthonormal rows that span the fields, x and y of each control, that can come out of the hardware."""
        memory, rng = self.hardware.memory(self.nominal()), np.random.default_rng(0)
        x, y = rng.uniform(-0.7, 0.7, (2, 2 * len(self.controls) + 2, 1, len(self.controls)))
        inputs = torch.as_tensor(
            (x + 1j * y * [control.has_y for control in self.controls]) * self.limits
        )
        grid = self.hardware.grid(np.array([4 * memory.fastest if memory else 1.0]), self.nominal())
        fields = torch.view_as_real(
            self.hardware.mean_fields(inputs, grid, self.nominal()).detach().resolve_conj()
        )
        _, sizes, rows = torch.linalg.svd(fields.flatten(0, 1).flatten(1), full_matrices=False)
        return rows[sizes > 1e-10 * sizes[0]]

    def strength(self, operators: Tensor) -> float:
        """The largest spectral norm of drift + Σ field · operator, given a tensor like `primary`."""
        phases = torch.linspace(0, torch.pi, 17, dtype=torch.float64)[:-1].view(
            -1, *[1] * operators.ndim
        )
        turned = phases.cos() * operators[1::2] + phases.sin() * operators[2::2]
        drift, controls = (torch.linalg.eigvalsh(x).abs() for x in (operators[0], turned))
        largest = controls.transpose(0, 1).flatten(1).amax(1).numpy() / np.cos(np.pi / 32)
        return float(drift.max()) + float(largest @ self.full_fields)

    def sensitivity(self, name: str) -> float:
        """Roughly the largest ‖∂H/∂μ‖ of a parameter, to size grids and weights."""
        direct = self.strength(self.perturbation(name))
        reach = self.parameters[name].reach or self.parameters[name].spread
        if name not in self.hardware.names or not reach:
            return direct
        return (
            direct + 0.05 * self.strength(self.primary) / reach
        )  # hardware ranges distort a field by some percent
