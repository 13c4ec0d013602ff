"""Vectors and matrices in NumPy's .npy files."""

import io
from math import prod

import numpy as np

from torchheng import limits
from torchheng.errors import InputError


def read_npy(content: bytes, source: str, key: str) -> np.ndarray:
    """A finite complex vector (n,) or matrix (m, n). Errors name the file `source` and `key`."""
    try:
        # Loading allocates whatever the header claims, so the claim is checked first.
        entries = prod(_stated_shape(content))
        limits.require(entries, limits.SCORING_DIMENSION**2, "entries")
        array = np.load(io.BytesIO(content), allow_pickle=False).astype(complex)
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
