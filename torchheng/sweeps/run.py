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
from torchheng.config.schema import Settings
from torchheng.errors import InputError
from torchheng.runs.process import exit_on_signals
from torchheng.runs.record import claim, default_folder
from torchheng.sweeps.local import LocalBackend, worker_devices
from torchheng.sweeps.points import Point, SweepPoint, forget_error, outcome
from torchheng.sweeps.results import Sweep, conclude
from torchheng.sweeps.shortest import Ladder, Rounds, shortest
from torchheng.sweeps.slurm import SlurmBackend

Listener = Callable[[SweepPoint], None]
Backend = LocalBackend | SlurmBackend

# A point whose process was stopped from outside gets one more try, from its checkpoint. Without
# a limit, a point that always kills its process would hold the sweep for ever.
_ATTEMPTS = 2
# A mistake that spoils every point shows in the first few, and each check builds a whole config.
_CHECKED_POINTS = 20


def _require_sweepable(config: Config, ladder: Ladder | None) -> None:
    grid = config.settings.sweep.grid
    if config.added_hardware:
        raise InputError(
            "a sweep runs from the saved config, which cannot hold hardware from Python; "
            "loop over `train`"
        )
    if not grid and not ladder:
        reason = "give a grid, or shortest; see `torchheng example hadamard_sweep`"
        raise InputError(reason, "sweep")
    for key in grid:
        section = key.partition(".")[0]
        if key == "training.device" or section == "sweep":
            reason = f"{key} holds for the whole sweep, so it cannot be in the grid"
            raise InputError(reason, "sweep.grid")
    point_count = prod(len(values) for values in grid.values())
    limits.require(point_count, limits.SWEEP_POINTS, "points", "sweep.grid")


def _combinations(config: Config, ladder: Ladder | None) -> list[dict[str, Any]]:
    """The grid's points as overrides. If none makes a valid config, the first error is raised."""
    grid = config.settings.sweep.grid
    combinations = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    # A search for the shortest pulse supplies the duration, which the config may then lack.
    longest = ladder.overrides(ladder.top) if ladder else {}
    errors = []
    for overrides in combinations[:_CHECKED_POINTS]:
        try:
            config.with_overrides(overrides | longest).pulse()
            return combinations
        except InputError as error:
            errors.append(error)
    if len(errors) < len(combinations):
        # One of the points that were not checked may be valid.
        return combinations
    place = config.reader.document.place("sweep.grid")
    raise InputError(errors[0].reason, errors[0].key, place)


def _backend(settings: Settings, root: Path) -> Backend:
    if settings.sweep.backend == "slurm":
        return SlurmBackend(settings, root)
    training = settings.training
    device = training.device if training.device else "auto"
    devices = worker_devices(device, settings.sweep.workers, training.threads)
    return LocalBackend(devices, training.threads)


def _single(point: Point) -> Rounds:
    """A point of a plain grid is one round of one point."""
    yield [point]


def _was_stopped(result: SweepPoint) -> bool:
    return not result.report and not result.error


def _complete(
    backend: Backend, points: list[Point], listener: Listener | None
) -> dict[str, SweepPoint]:
    """Run the points that have no report, and give every outcome by name."""

    def ended(point: Point) -> None:
        result = outcome(point)
        if listener and not _was_stopped(result):
            listener(result)

    # By name, so that a value that the grid lists twice runs once.
    unscored = {point.name: point for point in points if not outcome(point).report}
    missing = list(unscored.values())
    for point in missing:
        forget_error(point)
    for _ in range(_ATTEMPTS):
        if missing:
            backend.run(missing, ended)
        missing = [point for point in missing if _was_stopped(outcome(point))]

    results = {point.name: outcome(point) for point in points}
    for point in missing:
        error = "its process was stopped; run the sweep again to go on"
        results[point.name] = replace(results[point.name], error=error)
        if listener:
            listener(results[point.name])
    return results


def _run_rounds(
    backend: Backend, plans: list[Rounds], listener: Listener | None
) -> list[SweepPoint]:
    """Advance all plans in step, so that a round fills the workers or makes one job array."""
    results: dict[str, SweepPoint] = {}
    pending = {plan: next(plan) for plan in plans}
    while pending:
        batch = []
        for points in pending.values():
            batch += points
        results |= _complete(backend, batch, listener)

        following = {}
        for plan, points in pending.items():
            outcomes = [results[point.name] for point in points]
            with suppress(StopIteration):
                following[plan] = plan.send(outcomes)
        pending = following
    return list(results.values())


def sweep(
    config: Config,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    listener: Listener | None = None,
) -> Sweep:
    """Train a config at each point of a grid, or find the shortest pulse that meets its goal.

    The points are all combinations of the values in `sweep.grid`. With `sweep.shortest`, each
    combination is searched for the least duration T = low + k · resolution that meets the goal.
    Points run in other processes, here or under Slurm, and one that fails does not stop the rest.
    Those that the folder already holds are not trained again.

    Args:
        config: A config with a `sweep` section.
        out: The folder to write. By default a new one under logs/.
        resume: Without `out`, go on in the latest sweep of this name under logs/.
        listener: Called with each point's outcome as it ends.

    Returns:
        The sweep's `folder`, its `points`, and the `best` of them: the shortest that meets the
        goal, or else the one of highest fidelity, or None if all failed. A point has `overrides`,
        a run `folder`, `met`, and either a `report` (its report.json, in SI units) or an `error`.

    Raises:
        InputError: If there is nothing to sweep, no point is valid, the config has hardware from
            Python, or the folder is in use or holds another config's results.

    Example:
        The Hamiltonian u X with u ≤ 2π × 20 MHz needs 12.5 ns for a π rotation. In 6.25 ns it
        reaches π/2, whose average gate fidelity to X is (1 + 2 sin²(π/4)) / 3 = 2/3.

        >>> import torchheng
        >>> config = torchheng.load_config({
        ...     "system": {"dims": [2], "controls": {"drive": {"x": "X1", "max": "20 MHz"}}},
        ...     "pulse": {"steps": 1, "duration": "20 ns"},
        ...     "target": {"gate": "X"},
        ...     "training": {"restarts": 2, "iterations": 30},
        ...     "sweep": {"grid": {"pulse.duration": ["6.25 ns", "20 ns"]}, "workers": 1},
        ... })
        >>> result = torchheng.sweep(config, "durations")
        >>> [round(point.report["fidelity"], 3) for point in result.points]
        [0.667, 1.0]
        >>> result.best.overrides
        {'pulse.duration': '20 ns'}
    """
    settings = config.settings
    with config.located(), exit_on_signals():
        ladder = Ladder(config) if settings.sweep.shortest else None
        _require_sweepable(config, ladder)
        combinations = _combinations(config, ladder)
        folder = default_folder(config, "sweep", resume) if out is None else Path(out)
        root = folder.resolve()
        backend = _backend(settings, root)
        # A sweep only adds what its folder lacks, so it may always resume.
        with claim(root, config, "sweep", resume=True), closing(backend):
            # The workers read the saved config, and its grid may have grown since the last run.
            config.save(root)
            if ladder:
                plans = [shortest(str(root), overrides, ladder) for overrides in combinations]
            else:
                plans = [_single(Point(str(root), overrides)) for overrides in combinations]
            points = _run_rounds(backend, plans, listener)
            return conclude(root, points, list(settings.sweep.grid), config.problem.goals)
