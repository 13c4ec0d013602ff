"""The JSON that Qblox and Quantum Machines take. Both play one sample a nanosecond."""

import json
import re
from typing import Any

import numpy as np

from torchheng.errors import InputError
from torchheng.formats.native import numbers
from torchheng.formats.shapes import OVERSHOOT, Shape

QUANTUM_MACHINES_FULL_SCALE = 0.5 - 2**-16
"""In volts: the highest level of an OPX's output."""
_SAMPLE_TIME = 1e-9
_QBLOX_FULL_GAIN = 32767


def write_qblox(shape: Shape) -> str:
    """A whole sequence for one sequencer, which plays I on path 0 and Q on path 1."""
    program = [
        # So that the sequencers of several controls start together.
        "wait_sync 4",
        f"set_awg_gain {_QBLOX_FULL_GAIN},{_QBLOX_FULL_GAIN}",
        f"play 0,1,{len(shape.samples)}",
        "stop",
    ]
    sequence = {
        "waveforms": {
            "I": {"data": shape.samples.real.tolist(), "index": 0},
            "Q": {"data": shape.samples.imag.tolist(), "index": 1},
        },
        "weights": {},
        "acquisitions": {},
        "program": "\n".join(program) + "\n",
    }
    return json.dumps(sequence, indent=1) + "\n"


def write_quantum_machines(shape: Shape, title: str) -> str:
    """The `pulses` and `waveforms` of one pulse, to be merged into a QUA configuration."""
    name = re.sub(r"\W", "_", title, flags=re.ASCII)
    volts = QUANTUM_MACHINES_FULL_SCALE * shape.samples
    pulse = {
        "operation": "control",
        "length": len(volts),
        "waveforms": {"I": f"{name}_I", "Q": f"{name}_Q"},
    }
    waveforms = {}
    for axis, values in (("I", volts.real), ("Q", volts.imag)):
        # Unless told not to, the compiler compresses a waveform, at some loss.
        entry = {"type": "arbitrary", "samples": values.tolist(), "max_allowed_error": 0.0}
        waveforms[f"{name}_{axis}"] = entry
    return json.dumps({"pulses": {name: pulse}, "waveforms": waveforms}, indent=1) + "\n"


def from_data(data: dict[str, Any], source: str) -> Shape:
    """The waveforms I and Q of either vendor. A Qblox program is not run."""
    is_qblox = "program" in data
    waveforms = data.get("waveforms")
    entries = waveforms.items() if isinstance(waveforms, dict) else ()
    by_axis = {name[-1:].upper(): entry for name, entry in entries if isinstance(entry, dict)}
    if len(entries) != 2 or set(by_axis) != {"I", "Q"}:
        raise InputError("expected two, with names that end in I and Q", "waveforms", source)
    key = "data" if is_qblox else "samples"
    real = numbers(by_axis["I"].get(key), f"waveforms.I.{key}", source)
    imaginary = numbers(by_axis["Q"].get(key), f"waveforms.Q.{key}", source, len(real))

    full_scale = 1.0 if is_qblox else QUANTUM_MACHINES_FULL_SCALE
    if np.abs([real, imaginary]).max() > full_scale * OVERSHOOT:
        raise InputError(f"a sample is beyond full scale, {full_scale:.4g}", "waveforms", source)
    samples = (real + 1j * imaginary) / full_scale
    return Shape(samples, np.full(len(real), _SAMPLE_TIME), timed=True)
