"""Design robust quantum control pulses and effective Hamiltonians with PyTorch.

The public API is `__all__` here and in `pulses`, `hardware`, `objectives` and `engine`. Names load
on first use, so that importing this package does not import PyTorch or Lightning.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchheng.api import (
        average_hamiltonian,
        check,
        compare,
        evaluate,
        filter_function,
        simulate,
        to_pulser,
        to_qutip,
    )
    from torchheng.config.config import Config, load_config
    from torchheng.config.sources import load_pulse
    from torchheng.errors import InputError, InputWarning, UnachievableError
    from torchheng.evaluation.report import Report
    from torchheng.hand_over import export
    from torchheng.runs.folder import Run
    from torchheng.runs.pulse_design import PulseDesign
    from torchheng.runs.solve import solve
    from torchheng.runs.train import train
    from torchheng.sequence_search.environment import SequenceEnvironment
    from torchheng.sequence_search.run import search
    from torchheng.sweeps.run import sweep
    from torchheng.system.waveform import Waveform
    from torchheng.training.minimize import minimize

__all__ = [
    "Config",
    "InputError",
    "InputWarning",
    "PulseDesign",
    "Report",
    "Run",
    "SequenceEnvironment",
    "UnachievableError",
    "Waveform",
    "average_hamiltonian",
    "check",
    "compare",
    "evaluate",
    "export",
    "filter_function",
    "load_config",
    "load_pulse",
    "minimize",
    "search",
    "simulate",
    "solve",
    "sweep",
    "to_pulser",
    "to_qutip",
    "train",
]

_HOMES = {
    "api": "average_hamiltonian check compare evaluate filter_function simulate to_pulser to_qutip",
    "config.config": "Config load_config",
    "config.sources": "load_pulse",
    "errors": "InputError InputWarning UnachievableError",
    "evaluation.report": "Report",
    "hand_over": "export",
    "runs.folder": "Run",
    "sequence_search.environment": "SequenceEnvironment",
    "sequence_search.run": "search",
    "sweeps.run": "sweep",
    "system.waveform": "Waveform",
    "runs.pulse_design": "PulseDesign",
    "training.minimize": "minimize",
    "runs.solve": "solve",
    "runs.train": "train",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
