"""OpenQASM 3 with the OpenPulse grammar."""

import re
from collections.abc import Mapping

from torchheng.formats.shapes import Shape
from torchheng.formats.text import one_line


def write(shapes: Mapping[str, Shape], title: str, sites: int) -> str:
    """A gate that plays each control on a port of its own. The carriers are inputs of the program."""
    step = next(iter(shapes.values())).lengths[0]
    lines = [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        f"// {one_line(title)}: one sample every {step:.9g} s",
    ]
    lines += [
        f"input float[64] carrier{i};  // of {one_line(name)}, in Hz"
        for i, name in enumerate(shapes)
    ]
    lines.append("cal {")
    for i, shape in enumerate(shapes.values()):
        samples = ",\n".join(f"        {z.real:.12f}{z.imag:+.12f}im" for z in shape.samples)
        lines += [f"    port port{i};", f"    frame frame{i} = newframe(port{i}, carrier{i}, 0.0);"]
        lines.append(f"    waveform samples{i} = {{\n{samples}\n    }};")
    gate, qubits = (
        "pulse_" + re.sub(r"[^A-Za-z0-9]", "_", title)[:40],
        ", ".join(f"${q}" for q in range(sites)),
    )
    plays = [f"    play(frame{i}, samples{i});" for i in range(len(shapes))]
    return "\n".join([*lines, "}", f"defcal {gate} {qubits} {{", *plays, "}", ""])
