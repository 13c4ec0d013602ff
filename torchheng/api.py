"""The calls that act on a config and a finished pulse."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchheng import limits, units
from torchheng.achievability.verdict import Verdict, assess
from torchheng.config.config import Config
from torchheng.errors import InputError, InputWarning
from torchheng.evaluation import report as reports
from torchheng.evaluation.filters import FilterFunction, filter_functions
from torchheng.evaluation.levels import enough_levels
from torchheng.evaluation.report import Report
from torchheng.evaluation.simulator import Simulator
from torchheng.figures.goals import GoalView, goal_views
from torchheng.formats.pulser import pulser_pulses
from torchheng.formats.qutip import QutipModel, qutip_model
from torchheng.formats.tables import write_table
from torchheng.objectives.average import MagnusTerm, magnus_terms
from torchheng.storage import make_folder, write_file
from torchheng.system.waveform import Waveform

# A time fits a whole number of cycles if it is within this share of one, as typed digits allow.
_WHOLE_CYCLES = 1e-6
_COMPARED = ("duration", "peak", "fidelity", "coherent_infidelity", "worst_infidelity", "met")


def check(config: Config, *, region: bool = False) -> Verdict:
    """Whether some pulse can reach the target, and at what scales, before any training.

    The controls and the drift generate a group of unitaries. The target must lie in it, and a
    perturbation V can be averaged into any point of the convex hull of U†VU over that group.

    Args:
        config: The system and its target.
        region: Whether to add the boundary of a two-dimensional achievable region.

    Returns:
        The fields of `torchheng check --json`, such as `achievable`, `missing` and `scale_range`.

    Example:
        Cancelling a dipolar coupling leaves at most 1/√3 of an offset.

        >>> import torchheng
        >>> verdict = torchheng.check(torchheng.load_config("decoupling"))
        >>> verdict.achievable, round(verdict.scale_range[1], 4)
        (True, 0.5774)
    """
    with config.located():
        return assess(config.problem, config.known_duration, region=region)


def evaluate(config: Config, waveform: Waveform) -> Report:
    """Score a pulse by exact simulation, on the config's larger network if it has one.

    Each member of the ensemble evolves by U = Π exp(−i H dt), or by a Lindblad equation, and the
    fidelity is the mean over the parameters' laws.

    Args:
        config: The system and its target.
        waveform: The pulse, in seconds and in rad/s or volts.

    Example:
        BB1 makes a π pulse robust to its amplitude.

        >>> import torchheng
        >>> overrides = ["target.gate=X", "system.parameters.delta=0 Hz"]
        >>> config = torchheng.load_config("hadamard", overrides)
        >>> square, bb1 = (torchheng.load_pulse(config, name) for name in ("X", "BB1"))
        >>> round(torchheng.evaluate(config, square).worst_infidelity, 5)  # (2/3) sin²(π/40)
        0.0041
        >>> torchheng.evaluate(config, bb1).worst_infidelity < 1e-6
        True
    """
    with config.located():
        return reports.evaluate(
            config.problem, waveform, config.settings.evaluation.samples, config.watch
        )


def simulate(config: Config, waveform: Waveform) -> Simulator:
    """The exact evolution U(μ) = Π exp(−i H(μ) dt), at parameter values μ of your choice.

    Returns:
        A simulator of the design system. Its `propagators(values)` are (members, d, d), up to a
        global phase, since H is taken without its trace. Its `infidelities(values)` are (members,).
        Both take SI values by name; the others are nominal. Its `landscape(*names)` is the
        infidelity on a grid.

    Example:
        A π pulse that is 10% too strong has the infidelity (2/3) sin²(π/20).

        >>> import torchheng
        >>> config = torchheng.load_config("hadamard", ["target.gate=X"])
        >>> simulator = torchheng.simulate(config, torchheng.load_pulse(config, "X"))
        >>> simulator.infidelities({"eps": [0, 0.1]}).round(decimals=6).tolist()
        [0.0, 0.016314]
    """
    with config.located():
        _warn_of_levels(config, waveform)
        return Simulator(config.problem, waveform)


def _warn_of_levels(config: Config, waveform: Waveform) -> None:
    """For the calls whose matrices have the config's own size."""
    system = config.problem.system
    if system.cutoff.model:
        needed = enough_levels(config.problem.each_goal()[0], waveform)[0].system.dims
        if needed != system.dims:
            cause = f"this pulse needs the levels {list(needed)}, and these are {list(system.dims)}"
            warnings.warn(f"{cause}; raise system.dims", InputWarning, 3)


def average_hamiltonian(config: Config, waveform: Waveform, order: int = 1) -> list[MagnusTerm]:
    """Every Magnus term up to `order`, in the parameters that have a range.

    With μ their deviations from nominal, U(μ) = U₀ exp(−i T Σ μ^monomial · operator). Order k holds
    the monomials of degree k + 1.

    Returns:
        Terms with `order`, `parameters`, and the `operator` (d, d) in rad/s per SI unit of those.
        Their `size` in rad/s and their `text` are for deviations at the edge of the ranges.

    Example:
        A π pulse about x turns a detuning δZ into (2/π) δY.

        >>> import torchheng
        >>> config = torchheng.load_config("hadamard")
        >>> terms = torchheng.average_hamiltonian(config, torchheng.load_pulse(config, "X"), 0)
        >>> (detuning,) = (term for term in terms if term.parameters == ("delta",))
        >>> round(float(detuning.operator[1, 0].imag), 4)
        0.6366
    """
    with config.located():
        return magnus_terms(config.problem, waveform, order)


def filter_function(
    config: Config, waveform: Waveform, frequencies: ArrayLike | None = None
) -> dict[str, FilterFunction]:
    """How much a pulse suffers from each channel of `system.noise`, frequency by frequency.

    Weak noise β(t) with the one-sided spectrum S adds the infidelity ∫ S(f) F(2πf) df, over f in
    hertz from 0 to ∞. With V = ∂H/∂β, a gate on d levels has

        F(ω) = ‖∫ exp(iωt) U†(t) V U(t) dt‖² / (d + 1).

    This holds at nominal values, on the design system, and for the first goal.

    Args:
        config: The system and its target.
        waveform: The pulse.
        frequencies: ω in rad/s, (count,). By default, 400 that cover where F changes.

    Returns:
        By the noisy parameter's name, or by a sum such as `a - 0.5 b` for correlated noise: the
        `frequencies`, F as `values`, and S as `spectrum`, each (count,). F is per square of β's SI
        unit, and S is in that square per hertz. `loadings` is what β = 1 adds to each parameter.

    Example:
        An echo removes static dephasing, but not that with half a period on each side of its pulse.

        >>> import math, torchheng
        >>> overrides = ["target.gate=X", "sequence.ideal=true", "sequence.tau=1 us"]
        >>> config = torchheng.load_config("noise", overrides)
        >>> echo = torchheng.load_pulse(config, "t X t")
        >>> found = torchheng.filter_function(config, echo, [0, math.pi / 1e-6])
        >>> (found["beta"].values / 1e-12).round(4).tolist()  # (2/3) (4τ/π)² is 1.0808 µs²
        [0.0, 1.0808]
    """
    if not config.problem.system.noise:
        reason = "a filter function is that of some noise; name a parameter that carries it"
        raise InputError(reason, "system.noise")
    omegas = None if frequencies is None else _as_frequencies(frequencies)
    with config.located():
        simulator, _ = enough_levels(config.problem.each_goal()[0], waveform)
        return filter_functions(simulator, omegas)


def _as_frequencies(frequencies: ArrayLike) -> np.ndarray:
    expected = "expected one or more numbers in rad/s, finite and not negative, in a flat list"
    try:
        omegas = np.atleast_1d(np.asarray(frequencies)).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(expected, "frequencies") from None
    if omegas.ndim != 1 or not len(omegas) or not np.all((omegas >= 0) & np.isfinite(omegas)):
        raise InputError(expected, "frequencies")
    return omegas


def to_qutip(
    config: Config, waveform: Waveform, values: Mapping[str, float] | None = None
) -> QutipModel:
    """The system with its pulse as QuTiP objects, for dρ/dt = −i[H, ρ] + Σ (LρL† − {L†L, ρ}/2).

    Args:
        config: The system.
        waveform: The pulse.
        values: One value in SI units for some parameters. The others are nominal.

    Returns:
        The `hamiltonian` as a `QobjEvo` in rad/s, the `times` (steps + 1,) of its edges in seconds,
        and the `collapse` operators L.

    Example:
        >>> import qutip, torchheng
        >>> config = torchheng.load_config("hadamard")
        >>> model = torchheng.to_qutip(config, torchheng.load_pulse(config, "X"))
        >>> up = qutip.basis(2, 0)
        >>> result = qutip.mesolve(model.hamiltonian, up, model.times, model.collapse)
        >>> round(float(qutip.expect(qutip.sigmaz(), result.final_state)), 3)
        -1.0
    """
    with config.located():
        _warn_of_levels(config, waveform)
        return qutip_model(config.problem, waveform, values or {})


def to_pulser(config: Config, waveform: Waveform) -> list[Any]:
    """The pulse as Pulser's `Pulse` objects. Add each to a global channel, with "no-delay".

    They play H = Ω/2 (cos φ X + sin φ Y) − δ |1⟩⟨1| on each atom, with Ω and δ in rad/µs, exactly
    as the controls do. The drift is left to the register.

    Example:
        A π pulse of 100 ns has Ω = 10π rad/µs.

        >>> import torchheng
        >>> overrides = ["target.gate=X", "system.controls.drive.max=2.5 MHz"]
        >>> config = torchheng.load_config("hadamard", overrides)
        >>> (pulse,) = torchheng.to_pulser(config, torchheng.load_pulse(config, "X"))
        >>> pulse.duration, round(pulse.amplitude.integral, 4)
        (100, 3.1416)
    """
    with config.located():
        return pulser_pulses(config.problem.system.with_nominal(waveform.nominal), waveform)


def _repeated(name: str, waveform: Waveform, time: float) -> Waveform:
    count = round(time / waveform.duration)
    if count < 1 or abs(count * waveform.duration / time - 1) > _WHOLE_CYCLES:
        cycle = units.show(waveform.duration, "s")
        reason = f"{units.show(time, 's')} is not a whole number of cycles of {cycle}"
        raise InputError(reason, name)
    limits.require(count * len(waveform.durations), limits.CELLS, "steps", name)
    controls = {control: np.tile(values, count) for control, values in waveform.controls.items()}
    return replace(waveform, durations=np.tile(waveform.durations, count), controls=controls)


def compare(
    config: Config,
    waveforms: Mapping[str, Waveform],
    out: str | Path | None = None,
    *,
    time: float | None = None,
) -> dict[str, Report]:
    """Score several pulses on one config.

    Args:
        config: The system and its target.
        waveforms: The pulses by name.
        out: A folder for comparison.csv, and for comparison.png with the landscapes overlaid.
        time: For cycles, the seconds that each is repeated to fill, so that all last equally long.

    Returns:
        Each pulse's report, by name.

    Example:
        >>> import torchheng
        >>> config = torchheng.load_config("hadamard", ["target.gate=X"])
        >>> pulses = {name: torchheng.load_pulse(config, name) for name in ("X", "BB1")}
        >>> reports = torchheng.compare(config, pulses)
        >>> reports["BB1"].fidelity > reports["X"].fidelity
        True
    """
    if time:
        if not all(goal.operation.is_identity for goal in config.problem.goals):
            reason = "only a cycle can be repeated to fill a time, so the gate must be I"
            raise InputError(reason, "target.gate")
        waveforms = {name: _repeated(name, each, time) for name, each in waveforms.items()}
    found = {name: evaluate(config, waveform) for name, waveform in waveforms.items()}
    if out is not None:
        views = {name: goal_views(config.problem, each) for name, each in waveforms.items()}
        _write_comparison(Path(out), found, views)
    return found


def _write_comparison(
    folder: Path, found: Mapping[str, Report], views: Mapping[str, list[GoalView]]
) -> None:
    # Matplotlib is slow to import, and only this needs it here.
    from torchheng.figures.canvas import png
    from torchheng.figures.landscapes import slices_figure

    rows = []
    for name, report in found.items():
        figures = {column: getattr(report, column) for column in _COMPARED}
        scales = {f"scale_{family}": scale for family, scale in report.scales.items()}
        rows.append({"pulse": name} | figures | scales)
    write_file(make_folder(folder) / "comparison.csv", write_table(rows))
    if figure := slices_figure(views):
        write_file(folder / "comparison.png", png(figure))
