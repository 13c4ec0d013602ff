"""`system` and `target` to a problem, with the larger network on which it is scored."""

import warnings
from dataclasses import replace
from functools import cache

from torchheng.config.doubts import warn_of_doubts
from torchheng.config.model import Size, read_names, read_system
from torchheng.config.network import scored_sites
from torchheng.config.schedule import read_schedule
from torchheng.config.schema import Settings
from torchheng.config.target import read_goals, read_operations, read_robustness, with_free_angles
from torchheng.errors import InputWarning
from torchheng.language.reader import Reader
from torchheng.problem.problem import Problem


def read_problem(reader: Reader, settings: Settings) -> tuple[Problem, Reader, Reader]:
    """The problem, and readers that know the names of its system and of the one that is scored."""
    problem, design_reader = _read_at_size(reader, settings, Size())
    scoring_reader = design_reader
    section = settings.system.network
    size = scored_sites(settings.system)
    if size or section.drift is not None:
        with warnings.catch_warnings():
            if section.drift is None:  # then it is the same text, whose doubts have been given
                warnings.simplefilter("ignore", InputWarning)
            network, scoring_reader = _read_at_size(reader, settings, Size(size, True))

        @cache
        def cluster(sites: int) -> Problem:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)
                return _read_at_size(reader, settings, Size(sites))[0]

        problem = replace(problem, network=network, cluster=cluster)
    warn_of_doubts(design_reader, settings, problem)
    return problem, design_reader, scoring_reader


def _read_at_size(reader: Reader, settings: Settings, size: Size) -> tuple[Problem, Reader]:
    reader, families = read_names(reader, settings.system, size)
    # The operations come first, since they may name parameters that the Hamiltonian does not.
    # Their operators say nothing about which sites are oscillators.
    for_target = replace(reader, scope=replace(reader.scope, used_on={}))
    operations = read_operations(for_target, settings.target)
    system = read_system(reader, settings, families, size)
    system = with_free_angles(system, operations, len(system.dims) - len(settings.system.dims))
    problem = Problem(
        system,
        read_goals(for_target, settings.target, operations, system),
        read_robustness(reader, settings, system),
        settings.target.field_at_end,
        network_sites=len(reader.scope.network),
        outside_sites=tuple(
            s for s in range(len(system.dims)) if s + 1 not in reader.scope.network
        ),
        schedule=read_schedule(reader, settings, system.controls),
    )
    return problem, reader
