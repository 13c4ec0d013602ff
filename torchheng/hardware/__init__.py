"""Differentiable models of what lies between a pulse and the field.

`Hardware` states what a model of your own must do. If your model is a differential equation,
`StateSpace` integrates it for you.
"""

from torchheng.hardware.base import Hardware, Memory
from torchheng.hardware.linear import Bandwidth, Crosstalk
from torchheng.hardware.measured import MeasuredResponse
from torchheng.hardware.nonlinear import Compression, StateSpace
from torchheng.hardware.resonator import Resonator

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
