"""OpenQASM 3 with the OpenPulse grammar.

The specification declares `extern port`, and lists samples in [ ]. Its reference parser,
`openpulse` 1.0.1, rejects both, and takes `port` and { }. So there are two forms.
"""

import re
from collections.abc import Mapping

from torchheng.formats.shapes import Shape
from torchheng.formats.text import one_line

# Of the title, in the gate's name: enough to recognise it by, and short enough to type.
_NAME_CHARACTERS = 40


def write(shapes: Mapping[str, Shape], title: str, sites: int, as_specified: bool) -> str:
    """A program with a gate on `sites` qubits, which plays each control on a port of its own.

    `shapes` maps each control's name to its samples, in equal steps that are timed in seconds. The
    carriers are inputs of the program. The language cannot set a port's rate, so the steps must be
    the port's own.
    """
    first_shape = next(iter(shapes.values()))
    sample_time = first_shape.lengths[0]
    lines = [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        f"// {one_line(title)}: for ports that play one sample every {sample_time:.9g} s",
    ]
    for port, name in enumerate(shapes):
        lines.append(f"input float[64] carrier{port};  // of {one_line(name)}, in Hz")
    lines.append("cal {")
    for port, shape in enumerate(shapes.values()):
        lines += _declarations(port, shape, as_specified)
    lines.append("}")
    lines += _gate(title, sites, len(shapes))
    return "\n".join(lines) + "\n"


def _declarations(port: int, shape: Shape, as_specified: bool) -> list[str]:
    """The port, the frame and the waveform of one control."""
    samples = [f"        {sample.real:.12f}{sample.imag:+.12f}im" for sample in shape.samples]
    opening, closing = "[]" if as_specified else "{}"
    declaration = f"extern port port{port};"
    if not as_specified:
        declaration = f"port port{port};  // in the specification: {declaration}"
    return [
        f"    {declaration}",
        f"    frame frame{port} = newframe(port{port}, carrier{port}, 0.0);",
        f"    waveform samples{port} = {opening}",
        ",\n".join(samples),
        f"    {closing};",
    ]


def _gate(title: str, sites: int, ports: int) -> list[str]:
    name = re.sub(r"[^A-Za-z0-9]", "_", title)[:_NAME_CHARACTERS]
    qubits = ", ".join(f"${qubit}" for qubit in range(sites))
    plays = [f"    play(frame{port}, samples{port});" for port in range(ports)]
    # The prefix keeps a title from being a keyword, or from starting with a digit.
    return [f"defcal pulse_{name} {qubits} {{", *plays, "}"]
