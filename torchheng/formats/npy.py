"""Vectors and matrices in NumPy's .npy files."""

import io
from math import prod

import numpy as np

from torchheng import limits
from torchheng.errors import InputError


def read_npy(content: bytes, source: str, key: str) -> np.ndarray:
    """A finite complex vector (n,) or matrix (m, n). Errors name the file `source` and `key`."""
    array = load_npy(content, source, key, limits.SCORING_DIMENSION**2)
    return array.astype(complex)


def load_npy(content: bytes, source: str, key: str, most_entries: int) -> np.ndarray:
    """A finite vector or matrix of at most `most_entries`, real or complex as it was saved."""
    try:
        # Loading allocates whatever the header claims, so the claim is checked first.
        limits.require(prod(_stated_shape(content)), most_entries, f"entries in {source}", key)
        array = np.load(io.BytesIO(content), allow_pickle=False)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"it holds {array.dtype}")
    except InputError:
        raise
    except Exception as error:  # NumPy's header parser raises many kinds
        raise InputError(f"{source} is not a .npy file of numbers ({error})", key) from error
    if array.ndim not in (1, 2) or not array.size or not np.isfinite(array).all():
        raise InputError(f"{source} must hold a vector or matrix without NaN or infinity", key)
    return array


def _stated_shape(content: bytes) -> tuple[int, ...]:
    stream = io.BytesIO(content)
    version = np.lib.format.read_magic(stream)
    if version == (1, 0):
        shape, _, _ = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, _ = np.lib.format.read_array_header_2_0(stream)
    return shape
