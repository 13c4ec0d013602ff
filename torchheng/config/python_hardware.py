"""Hardware that came from Python, which a run folder can name but not hold."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.formats.text import decode, read_bytes
from torchheng.hardware import Hardware, Memory
from torchheng.hardware.chain import Chain
from torchheng.system import fields
from torchheng.system.model import System

# The test input has this many steps, each as long as the model's quickest change.
_TEST_STEPS = 4
# Fingerprints agree within this share, which leaves room for another machine's rounding.
_SAME = 1e-7


class MissingHardware(Hardware):
    """Stands for a run's models until they are given again, and refuses to be used."""

    def __init__(self, names: Sequence[str], fingerprint: Sequence[float] | None) -> None:
        super().__init__()
        self.names = names
        self.fingerprint = fingerprint

    def _refuse(self) -> InputError:
        used = f"this run used the hardware {', '.join(self.names)} from Python"
        return InputError(f"{used}; give it again with Config.with_hardware")

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        raise self._refuse()

    def memory(self, settings: Mapping[str, Tensor]) -> Memory | None:
        raise self._refuse()


def missing_hardware(config_path: Path) -> MissingHardware | None:
    """What the run beside this config.yaml had from Python, if it is a run's and had any."""
    record = config_path.with_name("run.json")
    if config_path.name != "config.yaml" or not record.is_file():
        return None
    try:
        data: Any = json.loads(decode(read_bytes(record), str(record)))
        names = data.get("python", {}).get("hardware")
        fingerprint = data.get("fingerprints", {}).get("hardware")
    except (ValueError, AttributeError) as error:
        raise InputError("this is not the record of a run", place=str(record)) from error
    return MissingHardware(names, fingerprint) if names else None


def summary_numbers(tensor: Tensor) -> list[float]:
    """A few numbers that change if any entry does: the norm, and two fixed projections."""
    entries = torch.view_as_real(tensor.detach().cpu().to(torch.complex128).resolve_conj())
    flat = entries.flatten().nan_to_num(0.0, 0.0, 0.0)
    places = torch.arange(len(flat), dtype=torch.float64)
    return [float(flat.norm()), float(flat @ places.cos()), float(flat @ (2 * places).sin())]


def hardware_fingerprint(models: Sequence[Hardware], system: System) -> list[float]:
    """`summary_numbers` of what the models make of a fixed input, at their parameters' edges."""
    chain = Chain(tuple((model, None) for model in models))
    values = system.edges(chain.names)
    memory = chain.memory(values)
    durations = np.full(_TEST_STEPS, memory.fastest if memory else 1e-9)
    turns = np.arange(_TEST_STEPS * len(system.controls)).reshape(_TEST_STEPS, -1)
    inputs = torch.as_tensor(system.limits * np.cos(turns) * np.exp(1j * turns))
    grid = fields.grid_for(chain, durations, values)
    with torch.no_grad():
        response = fields.mean_fields(chain, inputs[None], grid, values) / system.limits.max()
    # In units of its own time scale, a slower filter responds just the same.
    time_scale = torch.as_tensor(np.log(durations[:1]))
    return summary_numbers(torch.cat([response.flatten(), time_scale]))


def are_same(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two fingerprints agree."""
    return bool(np.allclose(first, second, rtol=0, atol=_SAME * max(first[0], second[0])))
