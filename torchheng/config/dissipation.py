"""`system.noise` and `system.relaxation` to noise sources and Lindblad operators."""

from collections.abc import Iterator, Mapping
from math import pi
from typing import Any

import numpy as np
from torch import Tensor

from torchheng import units
from torchheng.config.system_schema import NoiseSection, RelaxationSection
from torchheng.errors import InputError, suggestion
from torchheng.formats.noise_tables import read_noise_table
from torchheng.formats.text import decode
from torchheng.language import sites
from torchheng.language.reader import Reader, at
from torchheng.system.model import Relaxation
from torchheng.system.noise import Lorentzian, NoiseSource, OrnsteinUhlenbeck, Spectrum, Telegraph
from torchheng.system.parameters import Parameter

# The keys that each spectrum takes. The first gives the strength of the noise.
_SPECTRUM_KEYS = {
    "ou": ("std", "rate"),
    "telegraph": ("std", "rate"),
    "white": ("amplitude",),
    "1/f": ("amplitude", "band"),
    "table": ("amplitude", "file"),
}
_ALL_SPECTRUM_KEYS = ("std", "rate", "amplitude", "band", "file")

# Full correlation gives a matrix with zero eigenvalues, which rounding moves to either side.
# They are not refused down to the first bound, and they make no source up to the second.
_LOWEST_EIGENVALUE = -1e-9
_NEGLIGIBLE_EIGENVALUE = 1e-12
# Relative. It lets T2 = 2·T1 pass when the two are written in different units.
_RATE_ROUNDING = 1e-12


def _one_each(entry: Any, count: int, key: str) -> list[Any]:
    """A list of `count` values, from such a list or from one value for all."""
    if not isinstance(entry, list):
        return [entry] * count
    if len(entry) != count:
        raise InputError(f"expected one value, or a list of {count}; got {len(entry)}", key)
    return entry


def read_noise(
    reader: Reader, section: NoiseSection, key: str, parameters: Mapping[str, Parameter]
) -> Iterator[NoiseSource]:
    """Independent sources that together have the covariance of one entry of `system.noise`.

    The noise on parameter p is δ_p(t) = strength_p · Σ_k M_pk ξ_k(t), where M Mᵀ is the correlation
    matrix and the ξ_k are independent processes of unit strength. Source k holds the loadings
    strength_p · M_pk, in each parameter's SI unit. By default M = 1, also within a family.
    """
    wanted = _SPECTRUM_KEYS[section.spectrum]
    for field in _ALL_SPECTRUM_KEYS:
        is_given = getattr(section, field) is not None
        if is_given != (field in wanted):
            reason = f"the spectrum {section.spectrum} takes exactly {' and '.join(wanted)}"
            raise InputError(reason, f"{key}.{field}")
    if section.columns is not None and section.file is None:
        raise InputError("only the spectrum table has columns", f"{key}.columns")
    strengths = _strengths(reader, section, key, parameters)
    process = _unit_process(reader, section, key)
    mixing = _mixing(section.correlation, len(strengths), f"{key}.correlation")
    if isinstance(process, Telegraph) and section.correlation:
        mixing = _shared_switches(section.correlation, f"{key}.correlation")
    for column in mixing.T:
        loadings = {}
        for name, share in zip(strengths, column, strict=True):
            if share:
                loadings[name] = float(strengths[name] * share)
        yield NoiseSource(loadings, process)


def _strengths(
    reader: Reader, section: NoiseSection, key: str, parameters: Mapping[str, Parameter]
) -> dict[str, float]:
    """The std or amplitude on each parameter, with every member of a family listed."""
    names = section.parameter if isinstance(section.parameter, list) else [section.parameter]
    families = [str(name) for name in names]
    field = _SPECTRUM_KEYS[section.spectrum][0]
    field_key = f"{key}.{field}"
    texts = _one_each(getattr(section, field), len(families), field_key)
    declared = reader.scope.parameters
    strengths = {}
    for family, text in zip(families, texts, strict=True):
        if family not in declared:
            reason = f"unknown parameter {family!r}{suggestion(family, declared)}"
            raise InputError(reason, f"{key}.parameter")
        strength = reader.positive(text, field_key, declared[family].dimension)
        for name, parameter in parameters.items():
            if parameter.family == family:
                strengths[name] = strength
    return strengths


def _mixing(correlation: list[list[float]] | None, count: int, key: str) -> np.ndarray:
    """M of shape (count, rank) with M Mᵀ = correlation."""
    if correlation is None:
        return np.eye(count)
    row_lengths = [len(row) for row in correlation]
    if row_lengths != [count] * count:
        raise InputError(f"wrong dimension: expected a {count}×{count} matrix", key)
    matrix = np.array(correlation)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    is_symmetric = np.allclose(matrix, matrix.T)
    has_unit_diagonal = np.allclose(matrix.diagonal(), 1)
    if not is_symmetric or not has_unit_diagonal or eigenvalues.min() < _LOWEST_EIGENVALUE:
        raise InputError(
            "a correlation matrix is symmetric, has ones on its diagonal, "
            "and no negative eigenvalue",
            key,
        )
    # V Λ Vᵀ = (V √Λ)(V √Λ)ᵀ. Unlike Cholesky's factor, this serves a singular matrix too.
    kept = eigenvalues > _NEGLIGIBLE_EIGENVALUE
    return eigenvectors[:, kept] * np.sqrt(eigenvalues[kept])


def _shared_switches(correlation: list[list[float]], key: str) -> np.ndarray:
    """M for telegraph noise. A sum of two such processes would have more than two values."""
    matrix = np.array(correlation)
    if not np.isin(matrix, (-1, 0, 1)).all():
        reason = "parameters share a telegraph's jumps or they do not, so each entry is 1, -1 or 0"
        raise InputError(f"{reason}; for a part in common, add another source", key)
    first_of_each_group = np.unique(np.abs(matrix).argmax(0))
    return matrix[:, first_of_each_group]


def _unit_process(reader: Reader, section: NoiseSection, key: str) -> Lorentzian | Spectrum:
    """The process with a std or an amplitude of 1."""
    if section.spectrum == "white":
        return OrnsteinUhlenbeck.white(1.0)
    if section.band:
        return _one_over_f(reader, section.band, f"{key}.band")
    if section.file:
        return _tabulated_spectrum(reader, section, key)
    kind = Telegraph if section.spectrum == "telegraph" else OrnsteinUhlenbeck
    return kind(1.0, *_rates(reader, section.rate, f"{key}.rate"))


def _rates(reader: Reader, entry: Any, key: str) -> tuple[float, float | None]:
    """One rate in 1/s, or the two ends of a range."""
    if not isinstance(entry, list):
        rate = reader.real(entry, key, units.FREQUENCY)
        if rate < 0:
            raise InputError("the rate cannot be negative", key)
        return rate, None
    rates = [reader.positive(text, key, units.FREQUENCY) for text in entry]
    if len(rates) != 2 or rates[0] >= rates[1]:
        expected = "one rate for the whole entry, or a range [low, high] with low below high"
        raise InputError(f"expected {expected}; got {entry}", key)
    return rates[0], rates[1]


def _one_over_f(reader: Reader, band: list[Any], key: str) -> Spectrum:
    omegas = np.array([reader.positive(text, key, units.FREQUENCY) for text in band])
    if omegas[0] >= omegas[1]:
        raise InputError("expected [low, high] with low below high", key)
    # S = 1/f = 2π/ω. A Spectrum is a power law between its points, so the two ends are enough.
    return Spectrum(omegas, 2 * pi / omegas)


def _tabulated_spectrum(reader: Reader, section: NoiseSection, key: str) -> Spectrum:
    assert section.file
    asset = reader.assets[section.file]
    texts = section.amplitude if isinstance(section.amplitude, list) else [section.amplitude]
    amplitudes = [units.Unit(*reader.quantity(text, f"{key}.amplitude", None)) for text in texts]
    with at(f"{key}.file"):
        text = decode(asset.content, asset.source)
        return Spectrum(*read_noise_table(text, asset.source, section.columns, amplitudes))


def read_relaxation(reader: Reader, section: RelaxationSection) -> Relaxation:
    """The depolarizing rate in 1/s, and the jump operators (d, d) of T1, T2 and `lindblad`.

    Each jump operator includes the square root of its rate.
    """
    key = "system.relaxation"
    dims = reader.scope.dims
    if section.equilibrium and section.T1 is None:
        raise InputError("this says where T1 leads, so it needs T1", f"{key}.equilibrium")
    jumps: list[Tensor] = []
    for site in range(1, len(dims) + 1):
        jumps.extend(_site_jumps(reader, section, site))
    for index, entry in enumerate(section.lindblad):
        entry_key = f"{key}.lindblad.{index}"
        rate = reader.positive(entry.rate, f"{entry_key}.rate", units.FREQUENCY)
        operator = reader.matrix(entry.operator, f"{entry_key}.operator")
        jumps.append(rate**0.5 * operator)
    depolarizing = _inverse_time(reader, section.depolarizing, f"{key}.depolarizing")
    return Relaxation(depolarizing, tuple(jumps))


def _inverse_time(reader: Reader, time: Any, key: str) -> float:
    """1 / time in 1/s. A time that is not given is infinite."""
    if time is None:
        return 0.0
    return 1 / reader.positive(time, key, units.TIME)


def _site_rate(reader: Reader, section: RelaxationSection, field: str, site: int) -> float:
    key = f"system.relaxation.{field}"
    like = reader.scope.bonds.like
    times = _one_each(getattr(section, field), len(reader.scope.dims) - len(like), key)
    return _inverse_time(reader, times[like.get(site, site) - 1], key)


def _site_jumps(reader: Reader, section: RelaxationSection, site: int) -> Iterator[Tensor]:
    """Jumps for decay at γ₁ = 1/T1, and √γ_φ n for pure dephasing, where (γ₁ + γ_φ)/2 = 1/T2.

    Decay to the ground state is √γ₁ a. Towards the mixed state it is √γ₁ Sx and √γ₁ Sy, which are
    equal steps up and down, and under which ⟨Sz⟩ falls at γ₁.
    """
    decay = _site_rate(reader, section, "T1", site)
    decoherence = _site_rate(reader, section, "T2", site)
    if decoherence and decoherence < decay / 2 * (1 - _RATE_ROUNDING):
        reason = f"T2 cannot exceed 2·T1, as it does on site {site}"
        raise InputError(reason, "system.relaxation.T2")
    # Without a T2 this is not positive, so there is no pure dephasing.
    dephasing = 2 * decoherence - decay
    dims = reader.scope.dims
    decays = ("Sx", "Sy") if section.equilibrium == "mixed" else ("a",)
    for name, rate in (dict.fromkeys(decays, decay) | {"n": dephasing}).items():
        if rate > 0:
            operator = sites.site_operator(name, dims[site - 1])
            yield rate**0.5 * sites.embed(operator, dims, site)
