"""Differentiable functions on batched tensors. They know nothing of configs, files or units."""

from torchheng.engine.signature import Segment, c_integrals
from torchheng.engine.terms import magnus_expansion

__all__ = ["Segment", "c_integrals", "magnus_expansion"]
