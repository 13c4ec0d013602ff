"""What to say of an unknown name.

A hint only names an operator that means the same. `Ix1` is close to `X1` in spelling, but that is
twice as large.
"""

import re
from collections.abc import Collection

from torchheng import units
from torchheng.errors import EXCERPT_CHARACTERS, suggestion
from torchheng.language import gates, sites

# Each row has an operator's spelling in other programs and books, with its axis, and then ours.
_SPELLINGS = [
    (r"[IJ]_?([xyz])", "the spin operator is S{axis}{site}"),
    (r"(?:sigma|σ|pauli)_?([xyz])", "the Pauli matrix is {AXIS}{site}"),
    (r"s_?([xyz])", "the spin operator is S{axis}{site}, and the Pauli matrix {AXIS}{site}"),
    (r"[IS]_?(?:p|plus)()", "the raising operator is (Sx{site} + 1i * Sy{site})"),
    (r"[IS]_?(?:m|minus)()", "the lowering operator is (Sx{site} - 1i * Sy{site})"),
    (r"(?:ad|a_?dagger|a_dag|create)()", "the creation operator is adag{site}"),
]
_SITE = r"_?([0-9]{1,4})?"
# NMR puts the site first, as in I1x.
_SITE_FIRST = re.compile(r"([IS])([0-9]{1,4})([xyz])")
_JOINED_OPERATORS = re.compile(rf"(?:{sites.NUMBERED.pattern}){{2,}}")
# More would not fit on a line.
_LISTED_NAMES = 12


def other_spelling(name: str, site: str = "") -> str:
    """The end of a message for an operator as others write it, on `site` if given, or else ""."""
    if swapped := _SITE_FIRST.fullmatch(name):
        name = swapped.expand(r"\1\3\2")
    for pattern, advice in _SPELLINGS:
        if match := re.fullmatch(pattern + _SITE, name, re.IGNORECASE):
            axis, number = match.groups()
            ours = advice.format(axis=axis.lower(), AXIS=axis.upper(), site=site or number or "1")
            return f"; {ours}" if site or number else f"; on site 1, {ours}"
    return ""


def _candidates(name: str, declared: Collection[str]) -> list[str]:
    """The declared names that may be meant. Neither Omega nor omegas is omega."""
    return [other for other in declared if other[0] == name[0] and not name.startswith(other)]


def unknown_name(name: str, declared: Collection[str], site_count: int) -> str:
    """The reason to refuse a name in an expression. `declared` are the user's own names."""
    if name.lower() in ("nan", "inf"):
        return f"{name} is not a finite number"
    if site_count and name in sites.SITE_OPERATORS:
        choice = f"as in {name}1" if site_count == 1 else f"from {name}1 to {name}{site_count}"
        return f"{name} needs a site number, {choice}"
    reason = f"unknown name {name[:EXCERPT_CHARACTERS]!r}"
    # One letter, such as T or A, is more often a parameter that is not declared.
    if len(name) > 1 and name in units.UNITS:
        advice = ", and includes 2π already" if name.lower().endswith("hz") else ""
        return f"{reason}; a unit follows its number without a *, as in 5 {name}{advice}"
    if not site_count:
        return f"{reason}; only numbers, units and pi can stand here"
    if _JOINED_OPERATORS.fullmatch(name):
        product = " * ".join(factor[0] for factor in sites.NUMBERED.finditer(name))
        return f"{reason}; for the product, write {product}"
    hint = other_spelling(name) or suggestion(name, _candidates(name, declared))
    if hint:
        return reason + hint
    names = ", ".join(list(declared)[:_LISTED_NAMES]) if declared else "none"
    return f"{reason}; operators are like X1, Sx1 and a1, and the declared names are {names}"


def unknown_gate(name: str, declared: Collection[str]) -> str:
    """The reason to refuse a name in a gate."""
    reason = f"unknown gate or name {name[:EXCERPT_CHARACTERS]!r}"
    if _JOINED_OPERATORS.fullmatch(name) or other_spelling(name):
        return unknown_name(name, declared, site_count=1)
    # The short names differ from one another by a letter, so only the words get a hint.
    words = ["HADAMARD", "TOFFOLI", "FREDKIN", *_candidates(name, declared)]
    if hint := suggestion(name, words):
        return reason + hint
    return f"{reason}; gates are like X90, Rx(pi/2), sqrt(X) and {' '.join(gates.NAMES)}"
