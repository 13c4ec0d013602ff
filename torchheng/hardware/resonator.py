"""A resonator with a kinetic inductance, integrated in its normal modes."""

from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.hardware.base import DECAY_TIMES, Hardware, Memory, Setting

# The nonlinear force and a cell's mean state depend on each other. The first pass starts from the
# force in the cell before, and the second corrects it.
_FORCE_PASSES = 2


class _Modes(NamedTuple):
    """The three normal modes of the linear circuit. Each field is complex, (..., 3).

    Their amplitudes z obey dz/dt = rates · z + voltage_drive · V + slope_drive · f, where f is
    what the nonlinearity adds to dI/dt.
    """

    rates: Tensor  # 1/s, in the rotating frame
    current: Tensor  # I = Σ current · z
    slope: Tensor  # (V_t − R I) / L₀ = Σ slope · z
    voltage_drive: Tensor
    slope_drive: Tensor


class _Cells(NamedTuple):
    """What a cell does with the amplitudes z at its start, the voltage V and the force f.

    At its end, z is decay · z + voltage_rise · V + force_rise · f. The `means` are the like shares
    of z, V and f in the pair (I, slope), averaged over the cell.
    """

    decay: Tensor  # (..., cells, 3)
    voltage_rise: Tensor
    force_rise: Tensor
    state_means: Tensor  # (..., cells, 2, 3)
    voltage_means: Tensor  # (..., cells, 2)
    force_means: Tensor


class Resonator(Hardware):
    """A matched tank circuit whose inductance depends on its current: volts in, a field out.

    A source V drives the tank through R_s and C_m. The tank is C_t in parallel with the coil:

        L dI/dt = V_t − R I,   with L = L₀ (1 + α |I|²)
        C_m dV_m/dt = (V − V_m − V_t) / R_s
        C_t dV_t/dt = (V − V_m − V_t) / R_s − I

    V and the state (I, V_m, V_t) are taken in the frame that rotates at the carrier, and the
    output is coupling · I. The three linear modes are integrated exactly, since their rates differ
    by a factor of 10⁴ or more. Any argument may be the name of a parameter.

    Args:
        source_resistance: R_s in ohms.
        resistance: The coil's R in ohms.
        matching_capacitance: C_m in farads.
        tuning_capacitance: C_t in farads.
        inductance: L₀ in henries.
        carrier: The drive's frequency in rad/s.
        coupling: The field per current, in rad/s per ampere.
        nonlinearity: α in 1/A².

    Example:
        Long after 1 V is switched on, the current is the one that the impedances give:

        >>> import torch
        >>> from torchheng.hardware import Resonator
        >>> omega = 2 * torch.pi * 10e9
        >>> model = Resonator(
        ...     source_resistance=50.0,
        ...     resistance=0.01,
        ...     matching_capacitance=11e-15,
        ...     tuning_capacitance=1.479e-12,
        ...     inductance=170e-12,
        ...     carrier=omega,
        ...     coupling=1.0,
        ... )
        >>> volts = torch.ones(2, 1, dtype=torch.complex128)  # (cells, channels)
        >>> durations = torch.full((2,), 1e-6, dtype=torch.float64)
        >>> current = model(volts, durations, model.resolve({}, volts))[-1].item()
        >>> source = 50 + 1 / (1j * omega * 11e-15)
        >>> coil = 0.01 + 1j * omega * 170e-12
        >>> expected = 1 / (coil + source * (1 + 1j * omega * 1.479e-12 * coil))
        >>> abs(current - expected) < 1e-8
        True
    """

    _is_compiled = False

    def __init__(
        self,
        *,
        source_resistance: Setting,
        resistance: Setting,
        matching_capacitance: Setting,
        tuning_capacitance: Setting,
        inductance: Setting,
        carrier: Setting,
        coupling: Setting,
        nonlinearity: Setting = 0.0,
    ) -> None:
        super().__init__(
            rs=source_resistance,
            r=resistance,
            cm=matching_capacitance,
            ct=tuning_capacitance,
            inductance=inductance,
            carrier=carrier,
            coupling=coupling,
            alpha=nonlinearity,
        )
        self.linear = nonlinearity == 0

    def compiled(self) -> "Resonator":
        """The same model, which on a CPU runs through a kernel."""
        twin = copy(self)
        twin._is_compiled = True
        return twin

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        cells = _in_cells(_normal_modes(settings), durations)
        alpha = settings["alpha"]
        # The kernel differentiates in the signal alone.
        is_trained = alpha.requires_grad or any(part.requires_grad for part in cells)
        if self._is_compiled and signal.is_cpu and not is_trained:
            currents = _compiled_currents(cells, alpha, signal)
        else:
            currents = _currents(cells, alpha, signal)
        return settings["coupling"][..., None, None] * currents

    def memory(self, settings: Mapping[str, Tensor]) -> Memory:
        self.require_positive(settings, "rs", "cm", "ct", "inductance", "carrier")
        rates = _normal_modes(settings).rates
        if not bool((rates.real < 0).all()):
            reason = "the Resonator model is unstable: a mode grows; check the resistances"
            raise InputError(reason, "system.hardware")

        # The resonant mode is the slowest in the rotating frame, and the only one that the grid
        # has to resolve: the other two follow the drive almost at once.
        resonant_rate = float(rates.abs().amin(-1).max())
        slowest_decay = float(-rates.real.max())
        return Memory(fastest=1 / resonant_rate, settling=DECAY_TIMES / slowest_decay)


def _normal_modes(settings: Mapping[str, Tensor]) -> _Modes:
    """Diagonalise the circuit's equations at α = 0."""
    circuit = [settings[name] for name in ("rs", "r", "cm", "ct", "inductance")]
    r_source, r_coil, c_matching, c_tuning, inductance = torch.broadcast_tensors(*circuit)
    zero = torch.zeros_like(r_coil)
    matching_rate = 1 / (r_source * c_matching)
    tuning_rate = 1 / (r_source * c_tuning)

    # The rows of d(I, V_m, V_t)/dt, without the source.
    current_row = [-r_coil / inductance, zero, 1 / inductance]
    matching_row = [zero, -matching_rate, -matching_rate]
    tuning_row = [-1 / c_tuning, -tuning_rate, -tuning_rate]
    matrix = torch.stack(current_row + matching_row + tuning_row, -1).unflatten(-1, (3, 3))
    lab_rates, vectors = torch.linalg.eig(matrix)
    to_modes = torch.linalg.inv(vectors)
    current = vectors[..., 0, :]

    # The source charges both capacitors.
    through_matching = to_modes[..., 1] * matching_rate[..., None]
    through_tuning = to_modes[..., 2] * tuning_rate[..., None]
    voltage_drive = through_matching + through_tuning

    coil_voltage = vectors[..., 2, :] - r_coil[..., None] * current
    slope = coil_voltage / inductance[..., None]
    rates = lab_rates - 1j * settings["carrier"][..., None]
    return _Modes(rates, current, slope, voltage_drive, slope_drive=to_modes[..., 0])


def _in_cells(modes: _Modes, durations: Tensor) -> _Cells:
    """For dz/dt = λ z + F with a constant F, and x = λ Δt,

    z at the cell's end = eˣ z + (eˣ − 1)/λ · F
    z's mean over the cell = m z + (m − 1)/λ · F,   with m = (eˣ − 1)/x.
    """
    modes = _Modes(*(part.unsqueeze(-2) for part in modes))  # an axis for the cells
    x = modes.rates * durations[:, None]
    decay = torch.exp(x)
    mean_decay = torch.expm1(x) / x
    rise = (decay - 1) / modes.rates
    mean_rise = (mean_decay - 1) / modes.rates
    readout = torch.stack([modes.current, modes.slope], -2)
    return _Cells(
        decay,
        voltage_rise=rise * modes.voltage_drive,
        force_rise=rise * modes.slope_drive,
        state_means=readout * mean_decay.unsqueeze(-2),
        voltage_means=(readout * (mean_rise * modes.voltage_drive).unsqueeze(-2)).sum(-1),
        force_means=(readout * (mean_rise * modes.slope_drive).unsqueeze(-2)).sum(-1),
    )


def _currents(cells: _Cells, alpha: Tensor, signal: Tensor) -> Tensor:
    """The mean current in each cell, (..., cells, channels)."""
    # The cells come first, and the modes' amplitudes are (..., channels, 3).
    axis = cells.decay.ndim - 2
    parts = [part.unsqueeze(axis + 1).movedim(axis, 0) for part in cells]
    given = [signal.unsqueeze(-1).movedim(-3, 0), alpha[..., None, None], *parts]
    if torch.is_grad_enabled() and any(each.requires_grad for each in given) or not signal.is_cpu:
        return torch.stack(_cell_by_cell(*given), -2)
    # Nearly all of the time goes on calls, and NumPy's are five times as quick.
    with np.errstate(all="ignore"):  # a model that diverges is found by its result
        currents = _cell_by_cell(*(each.detach().resolve_conj().numpy() for each in given))
    return torch.as_tensor(np.stack(currents, -2))


def _cell_by_cell(signal: Any, alpha: Any, *parts: Any) -> list[Any]:
    """Step through the cells, with tensors or arrays alike."""
    state: Any = 0 * parts[0][0]
    force: Any = 0.0
    currents = []
    for volts, *fields in zip(signal, *parts, strict=True):
        cell = _Cells(*fields)
        linear = (cell.state_means * state[..., None, :]).sum(-1) + cell.voltage_means * volts
        means = linear + cell.force_means * force
        for _ in range(_FORCE_PASSES):
            current, slope = means[..., :1], means[..., 1:]
            # With L = L₀ (1 + excess), dI/dt changes by the fraction L₀/L − 1.
            excess = alpha * (current.real**2 + current.imag**2)
            force = slope * (-excess / (1 + excess))
            means = linear + cell.force_means * force
        currents.append(means[..., 0])
        state = cell.decay * state + cell.voltage_rise * volts + cell.force_rise * force
    return currents


def _compiled_currents(cells: _Cells, alpha: Tensor, signal: Tensor) -> Tensor:
    """`_currents` by a kernel."""
    # Numba is imported only now, so that commands which train nothing start sooner.
    from torchheng.engine.compiled.resonator import currents_of

    def plain(volts: Tensor) -> list[Tensor]:
        return [_currents(cells, alpha, volts)]

    return currents_of(cells, alpha, signal, _FORCE_PASSES, plain)
