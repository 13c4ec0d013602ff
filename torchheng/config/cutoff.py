"""`system.truncated` to the sites that are cut-off oscillators, and whether they can grow."""

from collections.abc import Callable

from torchheng.config.system_schema import SystemSection
from torchheng.errors import InputError
from torchheng.language.reader import Reader
from torchheng.system.model import Cutoff, Relaxation
from torchheng.system.terms import Term

_KEY = "system.truncated"
_EXACT = "If the levels are all there are, set system.truncated to []"


def read_cutoff(
    reader: Reader,
    section: SystemSection,
    with_levels: Callable[[tuple[int, ...]], tuple[tuple[Term, ...], Relaxation]],
) -> Cutoff:
    """For a reader that has just read the system. `with_levels` reads it again at another size."""
    dims = reader.scope.dims
    sites = _sites(reader, section)
    if not sites:
        _warn_of_files(reader, section)
        return Cutoff()
    if section.relaxation.equilibrium == "mixed":
        reason = f"an oscillator has no state of equal populations. {_EXACT}"
        raise InputError(reason, "system.relaxation.equilibrium")

    indices = tuple(site - 1 for site in sorted(sites))
    obstacle = ""
    if spins := sites & _used_on(reader, "Sx", "Sy", "Sz"):
        obstacle = f"site {min(spins)} also has spin operators, which change with its levels"
    else:
        try:
            with_levels(tuple(levels + (site in sites) for site, levels in enumerate(dims, 1)))
        except InputError:
            obstacle = "a matrix has a fixed size"
    if obstacle:
        result = "so a pulse that reaches the top level cannot be shown to meet its goal"
        reader.warn(_KEY, f"the levels cannot be extended, since {obstacle}, {result}. {_EXACT}")
        return Cutoff(indices)
    if named := sites & _used_on(reader, "top") - _used_on(reader, "n"):
        cause = f"the levels of site {min(named)} are named one by one, so those added above them"
        reader.warn(_KEY, f"{cause} get no energy of their own; write it with n. {_EXACT}")
    return Cutoff(indices, with_levels)


def _used_on(reader: Reader, *operators: str) -> set[int]:
    return set().union(*(reader.scope.used_on.get(name, ()) for name in operators))


def _sites(reader: Reader, section: SystemSection) -> set[int]:
    """Counted from 1. Two levels with a ladder operator are a qubit."""
    dims = reader.scope.dims
    ladders = _used_on(reader, "a", "adag")
    if section.truncated is None:
        return {site for site in ladders if dims[site - 1] > 2}
    written = len(section.dims)
    if any(site > written for site in section.truncated):
        raise InputError(f"expected sites from 1 to {written}, got {section.truncated}", _KEY)
    sites = set(section.truncated)
    return sites | {added for added, model in reader.scope.bonds.like.items() if model in sites}


def _warn_of_files(reader: Reader, section: SystemSection) -> None:
    """A matrix from a file does not say whether it was cut off."""
    entries = {f"operators.{name}": entry for name, entry in section.operators.items()}
    entries["drift"] = section.drift
    for name, control in section.controls.items():
        entries |= {f"controls.{name}.x": control.x, f"controls.{name}.y": control.y}
    files = [
        key for key, text in entries.items() if isinstance(text, str) and text in reader.assets
    ]
    if files and section.truncated is None and max(section.dims) > 2:
        cause = "this is a file or an array, so the levels cannot be extended to check a cut-off"
        remedy = "If a site is a cut-off oscillator, list it in system.truncated"
        reader.warn(f"system.{files[0]}", f"{cause}. {remedy}. {_EXACT}")
