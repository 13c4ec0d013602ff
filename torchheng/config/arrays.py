"""NumPy arrays, tensors and QuTiP objects in a config from Python, as plain data and .npy files.

An operator, gate or state becomes a data file, so that the run folder holds it and reopens.
"""

import io
import re
import sys
from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import torch
from scipy import sparse

from torchheng import limits
from torchheng.config.assets import name_by_content, text_entries
from torchheng.config.kinds import KINDS
from torchheng.errors import InputError
from torchheng.language.reader import Asset, Reader
from torchheng.system.model import System

# Radians. A drift that does less costs an infidelity of 1e-6 at most, so it was hardly meant.
_IDLE_ANGLE = 1e-3
_OPERATION_KEYS = "|".join(
    re.escape(key).replace(r"\*", r"\d+") for kind in KINDS for key in kind.operator_keys
)
# The keys that take one operator, gate or state. Elsewhere an array stands for a list of numbers.
_OPERATOR_KEY = re.compile(
    r"system\.(operators\.[^.]+|(network\.)?drift|controls\..+\.[xy])"
    rf"|(system|target)\.(.+\.)?(operator|{_OPERATION_KEYS})"
    r"|evaluation\.(states|observables)\.\d+"
)


def _is_qutip(value: Any) -> bool:
    # Whoever holds such an object has imported QuTiP, which is slow to import and may be absent.
    qutip = sys.modules.get("qutip")
    return qutip is not None and isinstance(value, qutip.Qobj | qutip.QobjEvo)


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | torch.Tensor) or sparse.issparse(value)


def plain_data(value: Any, key: str, files: dict[str, Asset], setting: str | None = None) -> Any:
    """A copy of what is given at `key`, of only mappings, lists, text and Python's own numbers.

    Each operator, gate or state is added to `files`, and its name there takes its place. `setting`
    is the key that the value sets, if it stands in a sweep's grid.
    """
    setting = key if setting is None else setting
    limits.require(key.count("."), limits.NESTING, "levels in a key")
    takes_operator = _OPERATOR_KEY.fullmatch(setting) is not None
    if _is_qutip(value):
        if not takes_operator:
            raise InputError("this key takes no operator, gate or state", key)
        return _stored(*_from_qutip(value, key), setting, files)
    if _is_array(value):
        array = _as_numpy(value, key)
        if takes_operator and array.ndim and array.dtype.kind in "biufc":
            return _stored(_checked(array, key), None, setting, files)
        value = array.tolist()
    if isinstance(value, Mapping):
        return {name: _entry(each, name, key, setting, files) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_entry(each, index, key, setting, files) for index, each in enumerate(value)]
    value = value.item() if isinstance(value, np.generic) else value
    return f"({value.real!r} + {value.imag!r} * 1i)" if isinstance(value, complex) else value


def _entry(value: Any, index: Any, key: str, setting: str, files: dict[str, Asset]) -> Any:
    """`plain_data` for one entry of the mapping or list at `key`."""
    own_key = f"{key}.{index}" if key else str(index)
    if key.startswith("sweep.grid.") and setting == key:  # one value on an axis of the grid
        return plain_data(value, own_key, files, key.removeprefix("sweep.grid."))
    return plain_data(value, own_key, files, f"{setting}.{index}" if setting else str(index))


def _as_numpy(value: Any, key: str) -> np.ndarray:
    limits.require(prod(value.shape), limits.TABLE_NUMBERS, "entries in an array", key)
    if isinstance(value, torch.Tensor):
        tensor = value.detach().cpu().to_dense().resolve_conj().resolve_neg()
        return (tensor.double() if tensor.is_floating_point() else tensor).numpy()
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


def _checked(array: np.ndarray, key: str) -> np.ndarray:
    """A ket (d,), which may come as a column, or a square matrix."""
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if not array.size or array.shape not in ((len(array),), (len(array), len(array))):
        reason = f"wrong dimension: expected a square matrix or a ket, got shape {array.shape}"
        raise InputError(reason, key)
    limits.require(len(array), limits.SCORING_DIMENSION, "levels", key)
    if not np.isfinite(array).all():
        raise InputError("the array has an entry that is NaN or infinite", key)
    return array


def _from_qutip(value: Any, key: str) -> tuple[np.ndarray, tuple[int, ...]]:
    """The array of a `Qobj`, and the levels of each of its sites."""
    if not hasattr(value, "full"):
        fix = "name its constant parts in system.operators, and write the sum as an expression"
        raise InputError(f"expected a Qobj, got a QobjEvo; {fix}", key)
    if not (value.isket or value.isoper):
        fix = "take its dag()" if value.isbra else "give the operators that it is made of"
        raise InputError(
            f"expected a ket or an operator, got a Qobj of type {value.type}; {fix}", key
        )
    rows, columns = value.dims
    if value.isoper and rows != columns:
        raise InputError(f"wrong dimension: the Qobj has the unequal dims {value.dims}", key)
    limits.require(value.shape[0], limits.SCORING_DIMENSION, "levels", key)
    return _checked(value.full(), key), tuple(int(levels) for levels in rows)


def _stored(
    array: np.ndarray, dims: tuple[int, ...] | None, setting: str, files: dict[str, Asset]
) -> str:
    stream = io.BytesIO()
    # One type, one order and one zero, so that equal arrays are equal files, and a run resumes.
    np.save(stream, np.ascontiguousarray(array, dtype=complex) + 0)
    asset = Asset(stream.getvalue(), f"the array at {setting}", dims)
    name = name_by_content(asset, setting.partition(".")[2], ".npy")
    files[name] = asset
    return name


def check_qutip_dims(reader: Reader, dims: Sequence[int]) -> None:
    """Refuse a `Qobj` whose sites are not those of `system.dims`.

    The size alone would not show it: [2, 3] and [3, 2] have six levels each, in another order.
    """
    for entry in text_entries(reader.document.data, key="", setting=""):
        asset = reader.assets.get(entry.container[entry.index])
        if asset is None or asset.dims is None or _fits(asset.dims, dims, entry.setting):
            continue
        mismatch = f"the Qobj has the dims {list(asset.dims)}, but system.dims is {list(dims)}"
        if asset.dims == (prod(dims),):
            reader.warn(entry.key, f"{mismatch}; its levels are taken with site 1 slowest")
        else:
            fix = "build it with qutip.tensor, in the order of the sites"
            raise InputError(f"wrong dimension: {mismatch}; {fix}", entry.key)


def _fits(own: tuple[int, ...], dims: Sequence[int], setting: str) -> bool:
    if own == tuple(dims):
        return True
    if prod(own) >= prod(dims):
        return False
    if setting.startswith("system.operators."):  # it is put on some of the sites, as in M[2]
        return set(own) <= set(dims)
    # A gate may be written on the judged levels alone: some of each site's, or a list of states.
    is_within = len(own) == len(dims) and all(a <= b for a, b in zip(own, dims, strict=True))
    return setting.endswith(".gate") and (is_within or len(own) == 1)


def warn_of_idle_drift(reader: Reader, drift: Any, system: System, duration: float | None) -> None:
    """An array has no unit to check, and QuTiP's users often count in rad/ns or rad/µs."""
    if drift not in reader.assets or duration is None:
        return
    angle = float(torch.linalg.matrix_norm(system.primary.drift, 2)) * duration
    if 0 < angle < _IDLE_ANGLE:
        cause = f"an array is in rad/s, and this one turns by only {angle:.2g} rad in the pulse"
        reader.warn("system.drift", f"{cause}; if it is in rad/ns, multiply it by 1e9")
