"""A network's `lattice`, `positions` or `couplings` to a weight for each pair of its sites."""

from math import prod

import numpy as np

from torchheng import limits
from torchheng.config.system_schema import MOST_NETWORK_SITES, NetworkSection
from torchheng.errors import InputError

_KEY = "system.network"
_FORMS = ("lattice", "positions", "couplings")
# The keys that only some of the forms use.
_NEEDS = {
    "periodic": ("lattice",),
    "exponent": ("lattice", "positions"),
    "cutoff": ("lattice", "positions"),
    "axis": ("lattice", "positions"),
}
# Relative. Such as what is left of a coupling at the magic angle.
_ROUNDING = 1e-9


def read_weights(section: NetworkSection) -> np.ndarray | None:
    """The symmetric weights (sites, sites), with a zero diagonal. None if no geometry is given."""
    forms = [form for form in _FORMS if getattr(section, form) is not None]
    if len(forms) > 1:
        raise InputError(f"give either {forms[0]} or {forms[1]}", f"{_KEY}.{forms[1]}")
    for name, needs in _NEEDS.items():
        value = getattr(section, name)
        if value is not None and value is not False and set(forms).isdisjoint(needs):
            raise InputError(f"this needs {' or '.join(needs)}", f"{_KEY}.{name}")
    if not forms:
        return None
    if section.couplings is not None:
        weights = _given(section.couplings)
    else:
        weights = _by_distance(section, _separations(section))
    if not weights.any():
        raise InputError("no two sites are coupled", f"{_KEY}.{forms[0]}")
    return weights


def _given(rows: list[list[float]]) -> np.ndarray:
    key = f"{_KEY}.couplings"
    if any(len(row) != len(rows) for row in rows):
        raise InputError(f"wrong dimension: expected {len(rows)} numbers in each row", key)
    matrix = np.array(rows, float)
    if matrix.diagonal().any():
        raise InputError("a site has no coupling to itself, so the diagonal must be zero", key)
    if not (np.triu(matrix).any() and np.tril(matrix).any()):
        return matrix + matrix.T
    if not np.allclose(matrix, matrix.T, rtol=_ROUNDING, atol=0):
        raise InputError("the matrix must be symmetric, or zero on one side of the diagonal", key)
    return matrix


def _separations(section: NetworkSection) -> np.ndarray:
    """The vector between each two sites, (sites, sites, 3)."""
    if section.lattice:
        limits.require(prod(section.lattice), MOST_NETWORK_SITES, "sites", f"{_KEY}.lattice")
        points = np.array(list(np.ndindex(*section.lattice)), float)
    else:
        assert section.positions is not None
        if len({len(point) for point in section.positions}) > 1:
            reason = "every position needs the same number of coordinates"
            raise InputError(reason, f"{_KEY}.positions")
        points = np.array(section.positions, float)
    separations = points[:, None] - points
    if section.periodic:  # the nearest image counts
        lengths = np.array(section.lattice)
        separations -= lengths * np.round(separations / lengths)
    return np.pad(separations, ((0, 0), (0, 0), (0, 3 - points.shape[1])))


def _by_distance(section: NetworkSection, separations: np.ndarray) -> np.ndarray:
    """1 / rⁿ up to the cutoff, times (3 cos²θ − 1) / 2 if there is an axis."""
    distances = np.linalg.norm(separations, axis=-1)
    np.fill_diagonal(distances, 1)
    if not distances.all():
        first, second = np.argwhere(distances == 0)[0] + 1
        raise InputError(f"positions {first} and {second} are the same", f"{_KEY}.positions")
    cutoff = section.cutoff
    if section.exponent is None and cutoff is None:
        if section.positions:
            reason = "positions need this, such as 3 for dipoles, or a cutoff"
            raise InputError(reason, f"{_KEY}.exponent")
        cutoff = 1  # nearest neighbours

    weights = distances ** -(section.exponent or 0)
    np.fill_diagonal(weights, 0)
    if cutoff:
        weights[distances > cutoff * (1 + _ROUNDING)] = 0
    if section.axis is not None:
        length = np.linalg.norm(section.axis)
        if not length:
            raise InputError("a direction cannot be zero", f"{_KEY}.axis")
        cosines = separations @ section.axis / (length * distances)
        legendre = (3 * cosines**2 - 1) / 2
        weights *= np.where(np.abs(legendre) < _ROUNDING, 0, legendre)
    return weights
