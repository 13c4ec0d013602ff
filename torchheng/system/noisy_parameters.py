"""Which parameters can carry noise, in the Hamiltonian and in the hardware.

A hardware model takes constant settings. So under noise, the field at each time is the one that the
noise's present value would give. That is exact unless a model has to remember the parameter's past.
"""

import numpy as np
import torch

from torchheng import units
from torchheng.errors import InputError
from torchheng.hardware.base import DECAY_TIMES
from torchheng.system import fields
from torchheng.system.model import System
from torchheng.system.noise import NoiseSource

# The share of its correlation that noise may lose while the hardware responds to it. About this
# share of the noise's power is too quick for the field to follow.
_MOST_DECORRELATION = 0.05
# The test input for the hardware has this many steps. Its parameter moves by a small share of its
# value, or of the noise, whichever is more.
_TEST_STEPS = 4
_SHARE_OF_VALUE = 1e-8
_SHARE_OF_NOISE = 1e-4
# The time over which white noise is averaged for that test, in seconds: any would do.
_TEST_TIME = 1.0


def require_noise_can_act(system: System) -> None:
    """Refuse noise that would have no effect at first order, or one that we would get wrong."""
    for source in system.noise:
        for name in source.loadings:
            in_hardware = name in system.hardware.names
            in_hamiltonian = bool(system.perturbation(name).matrices.any())
            if not in_hamiltonian and not (in_hardware and _moves_field(system, source, name)):
                needs = "must enter the Hamiltonian or the hardware at first order"
                raise InputError(f"to be noisy, {name} {needs}", "system.noise")
            if any(name in envelope.names for envelope in system.envelopes):
                reason = f"{name} stands in a factor with t, so it cannot be noisy"
                raise InputError(reason, "system.noise")
            if system.hardware.kicks and source.process.is_white and system.is_driven(name):
                reason = f"white noise on {name} has no finite size during a kick"
                raise InputError(f"{reason}; give it a rate, with spectrum: ou", "system.noise")
            if in_hardware:
                _require_slow(system, source, name)


def _moves_field(system: System, source: NoiseSource, name: str) -> bool:
    """Whether the field has a slope in a parameter of the hardware."""
    nominal = system.nominal()
    noise = abs(source.loadings[name]) * source.process.deviation(_TEST_TIME)
    step = max(_SHARE_OF_VALUE * abs(float(nominal[name])), _SHARE_OF_NOISE * noise)
    values = nominal | {name: nominal[name] + step * torch.tensor([-1.0, 0.0, 1.0]).double()}
    memory = system.hardware.memory(nominal)
    durations = np.full(_TEST_STEPS, memory.fastest if memory else _TEST_TIME)
    turns = np.arange(_TEST_STEPS * len(system.controls)).reshape(_TEST_STEPS, -1)
    inputs = torch.as_tensor(system.limits * np.cos(turns), dtype=torch.complex128)
    grid = fields.grid_for(system.hardware, durations, nominal)
    with torch.no_grad():
        below, middle, above = fields.mean_fields(system.hardware, inputs[None], grid, values)
    odd = (above - below).norm()
    even = (above + below - 2 * middle).norm()
    return bool(odd > even)


def _response_time(system: System, name: str) -> float:
    """The seconds that the field takes to follow a change in a parameter of the hardware."""
    reached: set[int] = set()
    seconds = 0.0
    for model, channels in system.hardware.stages:
        own = set(range(len(system.controls)) if channels is None else channels)
        if own & reached or any(name in setting.names for setting in model.settings.values()):
            reached |= own
            if memory := model.memory(model.resolve(system.nominal(), torch.zeros(()))):
                seconds += max(memory.fastest, memory.settling / DECAY_TIMES)
    return seconds


def _require_slow(system: System, source: NoiseSource, name: str) -> None:
    lag = _response_time(system, name)
    lost = source.process.decorrelation(lag) if lag else 0.0
    if lost > _MOST_DECORRELATION:
        response = f"the {units.show(lag, 's')} that the hardware takes to respond"
        reason = f"the noise on {name} loses {lost:.0%} of its correlation in {response}"
        fix = "use slower noise, or put it on a gain in the control's operators"
        raise InputError(
            f"{reason}, and {_MOST_DECORRELATION:.0%} is the most; {fix}", "system.noise"
        )
