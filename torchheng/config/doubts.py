"""Warnings for a config that is legal, but probably not what was meant."""

from collections.abc import Iterator

import torch

from torchheng import units
from torchheng.config.schema import Settings
from torchheng.config.symmetry import symmetry_doubts
from torchheng.config.unused import unused_keys, unused_names
from torchheng.language.gates import named_sites
from torchheng.language.reader import Reader
from torchheng.problem.problem import Problem

Doubts = Iterator[tuple[str, str]]
"""Each is a key and a message."""


def warn_of_doubts(reader: Reader, settings: Settings, problem: Problem) -> None:
    """Give each as an `InputWarning`."""
    doubts = [
        *_network(reader, settings, problem),
        *_equilibrium(settings, problem),
        *_nominal_values(problem),
        *_unavoidable(problem),
        *_unjudged_levels(settings, problem),
        *symmetry_doubts(settings.pulse, problem),
        *unused_keys(settings, problem),
    ]
    # A config may keep a pool of named values. Whoever overrides or sweeps one expects an effect.
    names = unused_names(settings, problem)
    doubts += [(key, message) for key, message in names if reader.document.is_overridden(key)]
    for key, message in doubts:
        reader.warn(key, message)


def _network(reader: Reader, settings: Settings, problem: Problem) -> Doubts:
    if not problem.network:
        return
    gate_sites = named_sites(str(settings.target.gate))
    has_more_sites = problem.network.network_sites > problem.network_sites
    if has_more_sites and gate_sites & set(reader.scope.network):
        remedy = "for all of them, write it like exp(-i * pi/2 * sum(X[i]))"
        yield "target.gate", f"the added sites get no gate; {remedy}"
    if settings.target.order is None:
        return
    for name, entry in settings.system.parameters.items():
        if entry.range is None and (entry.std or entry.values):
            message = "with a network, training only sees parameters that have a range"
            yield f"system.parameters.{name}", message


def _equilibrium(settings: Settings, problem: Problem) -> Doubts:
    section = settings.system.relaxation
    judges_observables = any(goal.operation.is_polarization for goal in problem.goals)
    if section.T1 is not None and section.equilibrium is None and judges_observables:
        cause = "T1 pumps every site into level 0, which makes polarization from nothing"
        remedy = "for NMR or ESR, add `equilibrium: mixed`; if this is meant, `equilibrium: ground`"
        yield "system.relaxation.T1", f"{cause}; {remedy}"


def _unavoidable(problem: Problem) -> Doubts:
    """The mean of the judged states may be the fully mixed one, which no pulse moves."""
    avoided = problem.goals[0].avoided
    if not avoided or problem.system.cutoff.sites:
        return
    d = problem.system.dimension
    starts = [goal.operation.start(d) for goal in problem.goals]
    if all(torch.allclose(start, torch.eye(d, dtype=start.dtype) / d) for start in starts):
        cause = "the target's states fill all levels evenly, so no pulse changes this expectation"
        remedy = "start from a ket, or give the gate a subspace"
        yield f"target.avoid.{avoided[0].name}", f"{cause}; {remedy}"


def _nominal_values(problem: Problem) -> Doubts:
    terms = [term for goal in problem.goals for term in goal.engineered]
    members = [(t.family, problem.system.parameters[name]) for t in terms for name in t.monomial]
    for (entry, family), parameter in {(entry, p.family): p for entry, p in members}.items():
        if abs(parameter.nominal) > parameter.reach:
            nominal = units.show(parameter.nominal, parameter.unit)
            cause = f"only the deviation of {family} from its nominal {nominal} is engineered"
            rest = "and the gate must undo the rest"
            remedy = f"to engineer the whole of it, give system.parameters.{family} `nominal: 0`"
            yield f"target.effective.{entry}", f"{cause}, {rest}; {remedy}"


def _unjudged_levels(settings: Settings, problem: Problem) -> Doubts:
    """A spin 1 is often meant whole, while the higher levels of an oscillator are leakage."""
    system = problem.system
    qudits = [
        site
        for site, levels in enumerate(system.dims)
        if levels > 2 and site not in system.cutoff.sites
    ]
    if not qudits or settings.target.subspace != "auto":
        return
    for goal in problem.goals:
        is_cycle = problem.network or goal.operation.is_identity
        if is_cycle and goal.operation.judged_levels(system.dims):
            cause = "only the two lowest levels of each site are judged"
            remedy = "for all of them add `subspace: full`, or else `subspace: qubit`"
            yield "target.gate", f"{cause}; {remedy}"
