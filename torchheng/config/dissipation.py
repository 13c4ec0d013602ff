"""`system.noise` and `system.relaxation` to noise sources and Lindblad operators."""

from collections.abc import Iterator, Mapping
from math import pi, prod
from typing import Any

import numpy as np
from torch import Tensor

from torchheng import limits, units
from torchheng.config.system_schema import NoiseSection, RelaxationSection
from torchheng.errors import InputError, suggestion
from torchheng.language import sites
from torchheng.language.reader import Reader
from torchheng.system.model import Relaxation
from torchheng.system.noise import NoiseSource, OrnsteinUhlenbeck, Spectrum
from torchheng.system.parameters import Parameter

_KEYS = {
    "ou": ("std", "rate"),
    "white": ("amplitude",),
    "1/f": ("amplitude", "band"),
    "table": ("amplitude", "file"),
}


def _one_each(entry: Any, count: int, key: str) -> list[Any]:
    if isinstance(entry, list) and len(entry) != count:
        raise InputError(f"expected one value, or a list of {count}; got {len(entry)}", key)
    return entry if isinstance(entry, list) else [entry] * count


def read_noise(
    reader: Reader, section: NoiseSection, key: str, parameters: Mapping[str, Parameter]
) -> Iterator[NoiseSource]:
    """Independent sources with the covariance of one entry. Members of a family are independent."""
    wanted = _KEYS[section.spectrum]
    for field in ("std", "rate", "amplitude", "band", "file"):
        if (getattr(section, field) is None) == (field in wanted):
            raise InputError(
                f"the spectrum {section.spectrum} takes exactly {' and '.join(wanted)}",
                f"{key}.{field}",
            )
    families = [
        str(name)
        for name in (
            section.parameter if isinstance(section.parameter, list) else [section.parameter]
        )
    ]
    texts = _one_each(getattr(section, wanted[0]), len(families), f"{key}.{wanted[0]}")
    sizes: dict[str, float] = {}
    for family, text in zip(families, texts, strict=True):
        if family not in reader.scope.parameters:
            raise InputError(
                f"unknown parameter {family!r}{suggestion(family, reader.scope.parameters)}",
                f"{key}.parameter",
            )
        size = reader.positive(
            text, f"{key}.{wanted[0]}", reader.scope.parameters[family].dimension
        )
        sizes |= {name: size for name, p in parameters.items() if p.family == family}
    process = _process(reader, section, key)
    for column in _mixing(section.correlation, len(sizes), f"{key}.correlation").T:
        yield NoiseSource(
            {n: float(s * c) for (n, s), c in zip(sizes.items(), column, strict=True) if c}, process
        )


def _mixing(correlation: list[list[float]] | None, count: int, key: str) -> np.ndarray:
    """M with M Mᵀ = correlation."""
    if correlation is None:
        return np.eye(count)
    if [len(row) for row in correlation] != [count] * count:
        raise InputError(f"wrong dimension: expected a {count}×{count} matrix", key)
    matrix = np.array(correlation)
    weights, vectors = np.linalg.eigh(matrix)
    if (
        not np.allclose(matrix, matrix.T)
        or not np.allclose(matrix.diagonal(), 1)
        or weights.min() < -1e-9
    ):
        raise InputError(
            "a correlation matrix is symmetric, has ones on its diagonal, and no negative eigenvalue",
            key,
        )
    return vectors[:, weights > 1e-12] * np.sqrt(weights[weights > 1e-12])


def _process(reader: Reader, section: NoiseSection, key: str) -> OrnsteinUhlenbeck | Spectrum:
    if section.spectrum == "white":
        return OrnsteinUhlenbeck.white(1.0)
    if section.band:
        band = np.array(
            [reader.positive(text, f"{key}.band", units.FREQUENCY) for text in section.band]
        )
        if band[0] >= band[1]:
            raise InputError("expected [low, high] with low below high", f"{key}.band")
        return Spectrum(band, 2 * pi / band)
    if section.file:
        omegas, table = reader.table(section.file, f"{key}.file", (2,), "Hz")
        table.require(
            (table.rows >= 0).all(1), "a one-sided spectrum has no negative frequency or density"
        )
        if len(omegas) < 2 or not table.rows[:, 1].any():
            raise InputError(
                "a spectrum needs two or more rows, not all zero", f"{key}.file", table.source
            )
        return Spectrum(omegas, table.rows[:, 1])
    if (rate := reader.real(section.rate, f"{key}.rate", units.FREQUENCY)) < 0:
        raise InputError("the rate cannot be negative", f"{key}.rate")
    return OrnsteinUhlenbeck(1.0, rate)


def read_relaxation(reader: Reader, section: RelaxationSection) -> Relaxation:
    """The depolarizing rate, and the jump operators of T1, T2 and `lindblad`."""
    key, dims = "system.relaxation", reader.scope.dims
    jumps = [
        jump for site in range(1, len(dims) + 1) for jump in _site_jumps(reader, section, site)
    ]
    for index, entry in enumerate(section.lindblad):
        rate = reader.positive(entry.rate, f"{key}.lindblad.{index}.rate", units.FREQUENCY)
        jumps.append(rate**0.5 * reader.matrix(entry.operator, f"{key}.lindblad.{index}.operator"))
    if jumps:
        limits.require(
            prod(dims),
            limits.LINDBLAD_DIMENSION,
            "levels with T1, T2 or lindblad (depolarizing has no limit)",
            key,
        )
    time = section.depolarizing
    return Relaxation(
        0.0 if time is None else 1 / reader.positive(time, f"{key}.depolarizing", units.TIME),
        tuple(jumps),
    )


def _site_jumps(reader: Reader, section: RelaxationSection, site: int) -> Iterator[Tensor]:
    dims = reader.scope.dims

    def rate(name: str) -> float:
        key = f"system.relaxation.{name}"
        text = _one_each(getattr(section, name), len(dims), key)[site - 1]
        return 0.0 if text is None else 1 / reader.positive(text, key, units.TIME)

    decay, coherence = rate("T1"), rate("T2")
    if coherence and coherence < decay / 2 * (1 - 1e-12):
        raise InputError(
            f"T2 cannot exceed 2·T1, as it does on site {site}", "system.relaxation.T2"
        )
    for name, strength in (("a", decay), ("n", 2 * coherence - decay)):
        if strength > 0:
            yield strength**0.5 * sites.embed(sites.site_operator(name, dims[site - 1]), dims, site)
