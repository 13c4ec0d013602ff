"""A config with a `sweep` section to a sweep folder."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from torchheng import limits
from torchheng.config.config import Config
from torchheng.errors import InputError
from torchheng.runs.process import exit_on_signals
from torchheng.runs.record import claim, default_folder
from torchheng.sweeps.local import LocalBackend, worker_devices
from torchheng.sweeps.points import Point, SweepPoint, forget_error, outcome
from torchheng.sweeps.results import Sweep, conclude
from torchheng.sweeps.shortest import Course, Ladder, shortest
from torchheng.sweeps.slurm import SlurmBackend

Listener = Callable[[SweepPoint], None]

_ATTEMPTS = 2  # of a point whose process was stopped from outside


def _combinations(config: Config, ladder: Ladder | None) -> list[dict[str, Any]]:
    """The grid's points. If none makes a valid config, the first one's error is raised."""
    grid = config.settings.sweep.grid
    if config.added_hardware:
        raise InputError(
            "a sweep runs from the saved config, which cannot hold hardware from Python; loop over `train`"
        )
    if not grid and not ladder:
        raise InputError(
            "give a grid, or shortest; see `torchheng example hadamard_sweep`", "sweep"
        )
    if fixed := [
        key for key in grid if key == "training.device" or key.partition(".")[0] == "sweep"
    ]:
        raise InputError(
            f"{fixed[0]} holds for the whole sweep, so it cannot be in the grid", "sweep.grid"
        )
    limits.require(prod(map(len, grid.values())), limits.SWEEP_POINTS, "points", "sweep.grid")
    combinations, errors = (
        [dict(zip(grid, values, strict=True)) for values in product(*grid.values())],
        [],
    )
    for overrides in combinations[:20]:
        try:
            config.with_overrides(
                overrides | (ladder.overrides(ladder.top) if ladder else {})
            ).pulse()
            return combinations
        except InputError as error:
            errors.append(error)
    if len(errors) < len(combinations):
        return combinations
    raise InputError(errors[0].reason, errors[0].key, config.reader.document.place("sweep.grid"))


def _single(point: Point) -> Course:
    yield [point]


def _complete(
    backend: LocalBackend | SlurmBackend, points: list[Point], listener: Listener
) -> dict[str, SweepPoint]:
    """Run what is missing, and give every outcome by name."""

    def ended(point: Point) -> None:
        if (result := outcome(point)).report or result.error:
            listener(result)

    missing = list({point.name: point for point in points if not outcome(point).report}.values())
    for point in missing:
        forget_error(point)
    for _ in range(_ATTEMPTS):
        if missing:
            backend.run(missing, ended)
        missing = [
            point for point in missing if not ((result := outcome(point)).report or result.error)
        ]
    results = {point.name: outcome(point) for point in points}
    for point in missing:
        results[point.name] = replace(
            results[point.name], error="its process was stopped; run the sweep again to go on"
        )
        listener(results[point.name])
    return results


def sweep(
    config: Config,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    listener: Listener | None = None,
) -> Sweep:
    """Train every point that `out` still lacks. `listener` hears of each as it ends.

    Without `out`, the folder is a new one under logs/, or with `resume` the latest.
    """
    settings = config.settings
    results: dict[str, SweepPoint] = {}
    with config.located(), exit_on_signals():
        ladder = Ladder(config) if settings.sweep.shortest else None
        combinations = _combinations(config, ladder)
        root = (default_folder(config, "sweep", resume) if out is None else Path(out)).resolve()
        backend: LocalBackend | SlurmBackend
        if settings.sweep.backend == "slurm":
            backend = SlurmBackend(settings, root)
        else:
            threads = settings.training.threads
            backend = LocalBackend(
                worker_devices(settings.training.device or "auto", settings.sweep.workers, threads),
                threads,
            )
        with claim(root, config, "sweep", resume=True), closing(backend):
            config.save(root)
            courses = [
                shortest(str(root), c, ladder) if ladder else _single(Point(str(root), c))
                for c in combinations
            ]
            rounds = {course: next(course) for course in courses}
            while rounds:
                results |= _complete(
                    backend,
                    [p for points in rounds.values() for p in points],
                    listener or (lambda _: None),
                )
                for course in list(rounds):
                    with suppress(StopIteration):
                        rounds[course] = course.send(
                            [results[point.name] for point in rounds.pop(course)]
                        )
            return conclude(root, list(results.values()), list(settings.sweep.grid))
