"""Differentiable models of what lies between a pulse and the field."""

from torchheng.hardware.base import Hardware, Memory
from torchheng.hardware.linear import Bandwidth, Crosstalk, MeasuredResponse
from torchheng.hardware.nonlinear import Compression, Resonator, StateSpace

__all__ = [
    "Bandwidth",
    "Compression",
    "Crosstalk",
    "Hardware",
    "MeasuredResponse",
    "Memory",
    "Resonator",
    "StateSpace",
]
