"""Gates by their standard names, and rotations as people write them: X90, 90x, Rx(pi/2).

A gate here is a matrix on qubits alone. `on_sites` puts it on sites of a system.
"""

import re
from collections.abc import Collection, Sequence
from functools import reduce
from math import pi, prod, radians

import torch
from torch import Tensor

from torchheng import units
from torchheng.errors import InputError
from torchheng.language import arithmetic, sites
from torchheng.language.arithmetic import ONE, Matrix, Number, Value
from torchheng.language.syntax import Node, parse


def _controlled(gate: Tensor) -> Tensor:
    """The gate where one more qubit, the first, is in level 1."""
    return torch.block_diag(torch.eye(len(gate), dtype=gate.dtype), gate)


def _standard_gates() -> dict[str, Tensor]:
    gates = {name: torch.tensor(rows, dtype=torch.complex128) for name, rows in sites.GATES.items()}
    for name in ("X", "Y", "SWAP", "ISWAP"):
        gates[f"SQRT{name}"] = arithmetic.principal_power(gates[name], 0.5)
    gates["SX"] = gates["SQRTX"]
    gates["SY"] = gates["SQRTY"]
    for name in ("S", "T", "SX", "SY"):
        gates[f"{name}DG"] = gates[name].mH.resolve_conj()
    for name in ("X", "Y", "H", "S", "SX", "SWAP", "CX", "CZ"):
        gates[f"C{name}"] = _controlled(gates[name])
    aliases = {"HADAMARD": "H", "NOT": "X", "TOFFOLI": "CCX", "CCNOT": "CCX", "FREDKIN": "CSWAP"}
    return gates | {alias: gates[name] for alias, name in aliases.items()}


_GATES = _standard_gates()
NAMES = ("I", *_GATES)
"""The named gates. They may be written in any case."""

_AXES = r"(?P<axes>[XYZ]{1,2})"
# X90, Rx90, ZX90, and for the other sense Xm90 or X90m. A final p says that the sense is positive.
_FIXED_ROTATION = re.compile(
    rf"R?{_AXES}_?(?P<before>m)?(?P<degrees>[1-9][0-9]{{1,2}})(?(before)|(?P<after>[mp])?)",
    re.IGNORECASE,
)
# Rx, Rzz, and Rx2 for site 2.
_ROTATION_FUNCTION = re.compile(rf"R{_AXES}(?P<site>[0-9]{{1,4}})?", re.IGNORECASE)
# X12 is a transition of a qutrit to some, and two sites to others. X30 and X45 are only angles.
_DEGREES = range(30, 721, 15)

_SIGNED_ROTATION = re.compile(r"(?<!\w)(?P<axes>R?[XYZ]{1,2})(?P<sign>[-+])(?=[0-9]{2})", re.I)
# The next two are a whole gate each. NMR writes 90x, 90°-y and (180)_y, and qubit labs -Y/2.
# The angle has two digits or more, since 2X and 0.5X are rather products.
_NMR_PULSE = re.compile(
    r"(?P<first_sign>[-+]?)\(?(?P<degrees>[1-9][0-9]+(?:\.[0-9]+)?) ?(?:°|deg)?\)?[ _]?"
    r"\(?(?P<sign>[-+]?)(?P<axis>[xyz])\)?",
    re.IGNORECASE,
)
_FRACTION = re.compile(r"(?P<sign>[-+]?)(?P<axis>[XYZ]) ?/ ?(?P<parts>[248])", re.IGNORECASE)
_ROOT_SIGN = re.compile(r"√(\w+)")


def is_gate_key(key: str) -> bool:
    """Whether a setting is a gate, in which names such as X and CNOT need no site."""
    return key.endswith(".gate") and not key.startswith("system.")


def spelled_out(text: str, taken: Collection[str]) -> str:
    """A gate's text, with the spellings that are not expressions rewritten as such.

    A name in `taken` is the user's own.

    Example:
        >>> [spelled_out(text, ()) for text in ("Y-90", "90-x", "-X/2")]
        ['Ym90', 'Rx(-90 deg)', 'RX(-pi/2)']
    """
    text = _ROOT_SIGN.sub(r"sqrt(\1)", text.strip())
    if text.upper() in ("I", "ID", "IDENTITY") and text not in taken:
        return "I"
    if pulse := _NMR_PULSE.fullmatch(text):
        sign = "-" if (pulse["first_sign"] == "-") != (pulse["sign"] == "-") else ""
        return f"R{pulse['axis']}({sign}{pulse['degrees']} deg)"
    fraction = _FRACTION.fullmatch(text)
    if fraction and fraction["axis"] not in taken:
        return f"R{fraction['axis']}({fraction['sign']}pi/{fraction['parts']})"

    def unsigned(rotation: re.Match[str]) -> str:
        if rotation["axes"] in taken:
            return rotation[0]
        return rotation["axes"] + ("m" if rotation["sign"] == "-" else "")

    return _SIGNED_ROTATION.sub(unsigned, text)


def is_fixed_rotation(name: str) -> bool:
    """Whether a name is like X90."""
    match = _FIXED_ROTATION.fullmatch(name)
    return match is not None and int(match["degrees"]) in _DEGREES


def named(name: str) -> Matrix | None:
    """The gate of a name such as CX, SX or X90, or None if there is none."""
    # These are the spin operators, and not the roots SX and SY.
    if name.upper() in _GATES and name not in ("Sx", "Sy"):
        return Matrix({ONE: _GATES[name.upper()]})
    match = _FIXED_ROTATION.fullmatch(name)
    if match is None or not is_fixed_rotation(name):
        return None
    is_negative = (match["before"] or match["after"]) in ("m", "M")
    angle = radians(int(match["degrees"]))
    return rotation(match["axes"], Number(-angle if is_negative else angle))


def rotation_call(node: Node) -> tuple[str, Node, tuple[Node, ...]] | None:
    """The axes, angle and sites of a call such as Rx(θ), Rx(θ, 2) or Rx2(θ), or else None."""
    match = _ROTATION_FUNCTION.fullmatch(node.text)
    if match is None or node.kind != "call":
        return None
    angle, *where = node.children
    if match["site"]:
        where.insert(0, Node("number", value=int(match["site"])))
    literal = angle.children[0] if angle.kind == "negate" else angle
    if literal.kind == "number" and not literal.text and abs(literal.value) > 2 * pi:
        size = f"{abs(literal.value):g}"
        raise InputError(f"an angle is in radians; write {size} deg, or {size} rad if so meant")
    return match["axes"], angle, tuple(where)


def rotation(axes: str, angle: Value) -> Matrix:
    """exp(−iθP/2) = cos(θ/2) − i sin(θ/2) P, for the product P of Pauli matrices along `axes`."""
    if not isinstance(angle, Number) or angle.dimension != units.PLAIN:
        raise InputError("a rotation needs an angle, such as pi/2 or 90 deg")
    pauli = reduce(torch.kron, [_GATES[axis] for axis in axes.upper()])
    half = arithmetic.multiply(angle, Number(0.5))
    turned = arithmetic.multiply(arithmetic.function("sin", half), Matrix({ONE: -1j * pauli}))
    total = arithmetic.add(arithmetic.function("cos", half), turned)
    return arithmetic.as_matrix(total, len(pauli))


def on_sites(gate: Matrix, name: str, dims: Sequence[int], where: Sequence[int]) -> Matrix:
    """A gate on the two lowest levels of the sites `where`, counted from 1, and zero above them."""
    qubits = gate.order.bit_length() - 1
    if len(where) != qubits or len(set(where)) != qubits:
        raise InputError(f"{name} acts on {qubits} different sites, got {list(where)}")
    states = torch.unravel_index(torch.arange(prod(dims)), tuple(dims))
    # For each basis state: its row in the gate, whether it has one, and the other sites' levels.
    rows = torch.zeros(prod(dims), dtype=torch.int64)
    is_qubit_state = torch.ones(prod(dims), dtype=torch.bool)
    for site in where:
        rows = 2 * rows + states[site - 1].clamp(max=1)
        is_qubit_state &= states[site - 1] < 2
    connected = is_qubit_state[:, None] & is_qubit_state
    for site, levels in enumerate(states, 1):
        if site not in where:
            connected &= levels[:, None] == levels
    terms = {number: matrix[rows][:, rows] * connected for number, matrix in gate.terms.items()}
    return Matrix(terms)


def named_sites(text: str) -> set[int]:
    """The sites that a gate names by their numbers, as in X1, CX[1, 2] and Rx(θ, 2)."""
    try:
        node = parse(spelled_out(text, ()))
    except InputError:
        # A matrix, or a file's name.
        return set()
    found = set()
    for part in node.walk():
        numbered = sites.NUMBERED.fullmatch(part.text)
        if part.kind == "name" and numbered and not is_fixed_rotation(part.text):
            found.add(int(numbered[2]))
        where = part.children if part.kind == "index" else ()
        if call := rotation_call(part):
            _, _, where = call
        found |= {int(site.value.real) for site in where if site.kind == "number"}
    return found
