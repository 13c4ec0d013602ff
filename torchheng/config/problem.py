"""`system` and `target` to a problem, with the larger network on which it is scored."""

from dataclasses import replace

from torchheng.config.model import read_names, read_system
from torchheng.config.schema import Settings
from torchheng.config.target import read_goals, read_operations, read_robustness
from torchheng.language.gates import named_sites
from torchheng.language.reader import Reader
from torchheng.problem.problem import Problem


def read_problem(reader: Reader, settings: Settings) -> tuple[Problem, Reader, Reader]:
    """The problem, and readers that know the names of its system and of the one that is scored."""
    problem, design_reader = _read_at_size(reader, settings, enlarged=False)
    section = settings.system.network
    if not section.size and section.drift is None:
        return problem, design_reader, design_reader
    network, network_reader = _read_at_size(reader, settings, enlarged=True)
    _warn_about_network(design_reader, settings)
    return replace(problem, network=network), design_reader, network_reader


def _read_at_size(reader: Reader, settings: Settings, enlarged: bool) -> tuple[Problem, Reader]:
    reader, families = read_names(reader, settings.system, enlarged)
    # The operations come first, since they may name parameters that the Hamiltonian does not.
    operations = read_operations(reader, settings.target)
    system = read_system(reader, settings, families, enlarged)
    goals = read_goals(reader, settings.target, operations, system)
    robustness = read_robustness(reader, settings, system)
    return Problem(system, goals, robustness, settings.target.field_at_end), reader


def _warn_about_network(reader: Reader, settings: Settings) -> None:
    gate_sites = named_sites(str(settings.target.gate))
    if settings.system.network.size and gate_sites & set(reader.scope.network):
        remedy = "for all of them, write it like exp(-i * pi/2 * sum(X[i]))"
        reader.warn("target.gate", f"the added sites get no gate; {remedy}")
    if settings.target.order is None:
        return
    for name, entry in settings.system.parameters.items():
        if entry.range is None and (entry.std or entry.values):
            message = "with a network, training only sees parameters that have a range"
            reader.warn(f"system.parameters.{name}", message)
