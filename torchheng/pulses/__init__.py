"""Pulses as modules that cannot exceed their amplitude.

`Pulse` states what a pulse of your own must do.
"""

from torchheng.pulses.base import Pulse
from torchheng.pulses.free import FreePulse
from torchheng.pulses.phase import PhasePulse
from torchheng.pulses.smooth import SmoothPulse

__all__ = ["FreePulse", "PhasePulse", "Pulse", "SmoothPulse"]
