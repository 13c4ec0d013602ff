"""The search for the shortest duration that meets the goal. Its course does not depend on the number of workers."""

from collections.abc import Generator
from typing import Any

from torchheng import limits, units
from torchheng.config.config import Config
from torchheng.errors import InputError
from torchheng.sweeps.points import Point, SweepPoint

Course = Generator[list[Point], list[SweepPoint], None]
"""Yields rounds of points, and is sent their outcomes."""


class Ladder:
    """The durations low + k · resolution, for k from 0 to `top`."""

    def __init__(self, config: Config) -> None:
        section, key = config.settings.sweep.shortest, "sweep.shortest"
        assert section
        self.low, high, self.resolution = (
            config.reader.positive(getattr(section, name), f"{key}.{name}", units.TIME)
            for name in ("low", "high", "resolution")
        )
        self.step = (
            None
            if section.step is None
            else config.reader.positive(section.step, f"{key}.step", units.TIME)
        )
        if high < self.low + self.resolution * (1 - 1e-9):
            raise InputError("high must be at least one resolution above low", f"{key}.high")
        if config.settings.pulse.durations or "pulse.duration" in config.settings.sweep.grid:
            raise InputError(
                "this sets pulse.duration, so drop pulse.durations and any grid over the duration",
                key,
            )
        limits.require((high - self.low) / self.resolution, 10**6, "durations", f"{key}.resolution")
        self.top = int((high - self.low) / self.resolution + 1e-9)

    def overrides(self, rung: int) -> dict[str, Any]:
        """The keys that set one duration."""
        duration = self.low + rung * self.resolution
        steps = {"pulse.steps": max(1, round(duration / self.step))} if self.step else {}
        return {"pulse.duration": units.show(duration, "s", 10).replace("µ", "u"), **steps}


def shortest(root: str, overrides: dict[str, Any], ladder: Ladder) -> Course:
    """Cut the bracket in three each round, warm-started from the shortest pulse that has met the goal.

    A miss may be a local minimum, so the rung below the answer is tried again from the answer itself.
    """
    best: tuple[int, str] | None = None
    misses: dict[int, str | None] = {}
    rungs = [ladder.top // 2, ladder.top]
    while rungs:
        points = [
            Point(root, overrides | ladder.overrides(rung), best and best[1]) for rung in rungs
        ]
        outcomes = yield points
        if any(result.report is None for result in outcomes):
            return
        for rung, point, result in zip(rungs, points, outcomes, strict=True):
            if not result.met:
                misses[rung] = point.start
            elif best is None or rung < best[0]:
                best = rung, point.name
        if best is None:
            return
        floor = max((rung for rung in misses if rung < best[0]), default=-1)
        rungs = sorted(
            {floor + round((best[0] - floor) * third / 3) for third in (1, 2)} - {floor, best[0]}
        )
        if not rungs and floor >= 0 and misses[floor] != best[1]:
            rungs = [floor]
