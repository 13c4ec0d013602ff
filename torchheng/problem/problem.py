"""A whole design problem: validated, in SI units, and free of any text."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from torchheng.algebra.levels import places
from torchheng.problem.goal import Goal
from torchheng.problem.schedule import Schedule
from torchheng.system.model import System


@dataclass(frozen=True)
class Robustness:
    """The Magnus conditions that make a pulse robust.

    Attributes:
        order: Terms up to this order must be as the goals ask. None sets no condition.
        universal: Whether they must hold for any operators, and so on a network of any size.
        nominal_points: By parameter, several values at which the conditions must all hold.
    """

    order: int | None = 1
    universal: bool = False
    nominal_points: Mapping[str, tuple[float, ...]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Problem:
    """A system, and the goals that one pulse must meet on it.

    Attributes:
        field_at_end: The largest field after the pulse, as a share of the full field.
        network: The larger problem on which a pulse for this one is scored.
        cluster: With a network, gives the problem on its most strongly coupled sites, for any
            number from `network_sites` up.
        network_sites: How many sites belong to the network.
        outside_sites: The others, counted from 0.
        schedule: The times at which the pulse is not free.
        sharing: For a problem from `each_goal`, the goals that must use the same free angles.
    """

    system: System
    goals: tuple[Goal, ...]
    robustness: Robustness = Robustness()
    field_at_end: float = 0.01
    network: "Problem | None" = None
    cluster: Callable[[int], "Problem"] | None = None
    network_sites: int = 0
    schedule: Schedule = Schedule()
    sharing: "Problem | None" = None
    outside_sites: tuple[int, ...] = ()

    def each_goal(self) -> list["Problem"]:
        """For each goal, the problem of meeting it alone, on its own region.

        The weights of these goals add up to one.
        """
        total = sum(goal.weight for goal in self.goals)
        networks = self.network.each_goal() if self.network else [None] * len(self.goals)
        problems = []
        for goal, network in zip(self.goals, networks, strict=True):
            system = self.system.within(goal.region)
            alone = replace(goal, region={}, weight=goal.weight / total)
            alone = alone.with_nominal(system.nominal())
            problem = replace(self, system=system, goals=(alone,), network=network)
            problems.append(replace(problem, sharing=self._sharing_angles(goal)))
        return problems

    def _sharing_angles(self, goal: Goal) -> "Problem | None":
        """This goal and the others that have any of its free angles, if there are others."""
        angles = set(goal.operation.free_angles)
        goals = tuple(each for each in self.goals if angles & set(each.operation.free_angles))
        return replace(self, goals=goals, network=None) if len(goals) > 1 else self.sharing

    @property
    def goal(self) -> Goal:
        """The goal of a problem from `each_goal`."""
        (goal,) = self.goals
        return goal

    @property
    def free_scales(self) -> list[str]:
        """The engineered families whose scale is to be as large as possible."""
        asked = [item for goal in self.goals for item in goal.scales.items()]
        return list(dict.fromkeys(family for family, scale in asked if scale is None))

    @property
    def has_series(self) -> bool:
        """Whether there are Magnus conditions to meet."""
        has_ranges = bool(self.system.ranged) or any(goal.region for goal in self.goals)
        return self.robustness.order is not None and has_ranges

    @property
    def needs_only_kets(self) -> bool:
        """Whether training can do without a d×d matrix for each step."""
        has_kets = all(goal.operation.kets is not None for goal in self.goals)
        return has_kets and not self.has_series and not self.system.noise

    @property
    def free_angles(self) -> list[str]:
        """The trainable parameters that are the goals' own, and no part of a pulse."""
        names = (name for goal in self.goals for name in goal.operation.free_angles)
        return list(dict.fromkeys(names))

    def lasting(self, duration: float) -> "Problem":
        """The same problem for a pulse of this many seconds."""
        if not self.system.envelopes:
            return self
        return self.with_system(lambda system: replace(system, horizon=duration))

    def with_system(self, change: Callable[[System], System]) -> "Problem":
        """The same problem after a change to its system, and to that of its network."""
        network = self.network.with_system(change) if self.network else None
        unchanged = self.cluster
        cluster = unchanged and (lambda sites: unchanged(sites).with_system(change))
        return replace(self, system=change(self.system), network=network, cluster=cluster)

    def resized(self, dims: tuple[int, ...]) -> "Problem":
        """The same problem with more levels on its cut-off sites."""
        if dims == self.system.dims:
            return self
        system = self.system.resized(dims)
        where = places(self.system.dims, dims)
        goals = tuple(goal.enlarged(where, system) for goal in self.goals)
        return replace(self, system=system, goals=goals)

    def with_nominal(self, nominal: Mapping[str, float]) -> "Problem":
        """The same problem with trained nominal values."""
        if not nominal:
            return self
        return self.with_system(lambda system: system.with_nominal(nominal))

    def with_scales(self, scales: Mapping[str, float]) -> "Problem":
        """The same problem with fixed scales for some families."""
        return replace(self, goals=tuple(goal.with_scales(scales) for goal in self.goals))
