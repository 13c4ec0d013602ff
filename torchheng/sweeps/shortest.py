"""The search for the shortest duration that meets the goal.

The durations that it tries do not depend on the number of workers.
"""

from collections.abc import Generator
from typing import Any

from torchheng import limits, units
from torchheng.config.config import Config
from torchheng.errors import InputError
from torchheng.sweeps.points import Point, SweepPoint

Rounds = Generator[list[Point], list[SweepPoint], None]
"""Yields rounds of points, and is sent their outcomes."""

_KEY = "sweep.shortest"
# In resolutions: `high` still counts as a rung when rounding puts it just below one.
_ROUNDING = 1e-9
# A duration becomes text with more digits than the number of rungs has, so neighbours differ.
_MOST_RUNGS = 10**6
_DURATION_DIGITS = 10


class Ladder:
    """The durations low + k · resolution that `sweep.shortest` allows. Each k is a rung.

    Attributes:
        low: The duration of rung 0, in seconds.
        resolution: The spacing of the rungs, in seconds.
        step: The length in seconds to keep the steps near, or None to keep their number.
        top: The highest rung.
    """

    def __init__(self, config: Config) -> None:
        section = config.settings.sweep.shortest
        assert section

        def seconds(name: str) -> float:
            return config.reader.positive(getattr(section, name), f"{_KEY}.{name}", units.TIME)

        self.low = seconds("low")
        high = seconds("high")
        self.resolution = seconds("resolution")
        self.step = None if section.step is None else seconds("step")

        if high < self.low + self.resolution * (1 - _ROUNDING):
            raise InputError("high must be at least one resolution above low", f"{_KEY}.high")
        if config.settings.pulse.durations or "pulse.duration" in config.settings.sweep.grid:
            raise InputError(
                "this sets pulse.duration, so drop pulse.durations and any grid over the duration",
                _KEY,
            )
        rungs = (high - self.low) / self.resolution
        limits.require(rungs, _MOST_RUNGS, "durations", f"{_KEY}.resolution")
        self.top = int(rungs + _ROUNDING)

    def overrides(self, rung: int) -> dict[str, Any]:
        """The config's values, by dotted key, that set a rung's duration."""
        duration = self.low + rung * self.resolution
        # The text goes into a folder's name, so it is kept to ASCII.
        text = units.show(duration, "s", _DURATION_DIGITS).replace("µ", "u")
        overrides: dict[str, Any] = {"pulse.duration": text}
        if self.step:
            overrides["pulse.steps"] = max(1, round(duration / self.step))
        return overrides


def _trisect(lower: int, upper: int) -> list[int]:
    """The rungs nearest to a third and two thirds of the way up, without the ends themselves."""
    width = upper - lower
    cuts = {lower + round(width * thirds / 3) for thirds in (1, 2)}
    return sorted(cuts - {lower, upper})


def shortest(root: str, overrides: dict[str, Any], ladder: Ladder) -> Rounds:
    """Cut the bracket in three each round, warm-started from the shortest pulse that met the goal.

    `root` is the sweep's folder, and `overrides` is one combination of its grid.
    """
    best_rung: int | None = None
    best_name: str | None = None
    missed_from: dict[int, str | None] = {}  # the warm start from which each rung last missed
    rungs = [ladder.top // 2, ladder.top]
    while rungs:
        points = [Point(root, overrides | ladder.overrides(rung), best_name) for rung in rungs]
        outcomes = yield points
        if any(result.report is None for result in outcomes):
            # An error does not say on which side the answer lies.
            return
        for rung, point, result in zip(rungs, points, outcomes, strict=True):
            if not result.met:
                missed_from[rung] = point.start
            elif best_rung is None or rung < best_rung:
                best_rung = rung
                best_name = point.name
        if best_rung is None:
            # Even the longest duration misses.
            return

        # Rung -1 stands for the miss below the ladder, so that rung 0 can be tried.
        lower_misses = [rung for rung in missed_from if rung < best_rung]
        highest_miss = max(lower_misses, default=-1)
        rungs = _trisect(highest_miss, best_rung)
        # A miss may be a local minimum, so the rung below the answer is tried from the answer too.
        if not rungs and lower_misses and missed_from[highest_miss] != best_name:
            rungs = [highest_miss]
