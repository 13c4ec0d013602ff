"""Pulses as modules that cannot exceed their amplitude."""

from torchheng.pulses.base import Pulse
from torchheng.pulses.shapes import FreePulse, PhasePulse, SmoothPulse

__all__ = ["FreePulse", "PhasePulse", "Pulse", "SmoothPulse"]
