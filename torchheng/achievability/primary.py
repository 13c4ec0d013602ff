"""The primary group of a system, as far as it can be found in a few seconds."""

from dataclasses import dataclass
from itertools import count

from torchheng.algebra.generic import is_surely_universal
from torchheng.algebra.group import AllUnitaries, Group, matrix_effort, newton_effort
from torchheng.algebra.spaces import lie_closure
from torchheng.system.model import System

# The group is searched only if one Newton step takes fewer operations than this. All unitaries on
# twelve levels are within it.
_MOST_EFFORT = 2e7
# The same for the work on its matrices. Collective rotations of six spins are within it.
_MOST_MATRIX_EFFORT = 1e7


@dataclass(frozen=True, eq=False)
class Primary:
    """What the drift and the controls generate.

    Attributes:
        group: None if it is too large to find.
        algebra_dim: Without a group, only a lower bound.
    """

    group: Group | None
    algebra_dim: int

    @property
    def is_searchable(self) -> bool:
        """Whether there is a basis of the algebra."""
        return self.group is not None and not isinstance(self.group, AllUnitaries)


def largest_basis(dimension: int) -> int:
    """The most directions of an algebra, or of a subspace, that can be afforded."""
    return next(size for size in count() if newton_effort(size + 1, dimension) > _MOST_EFFORT)


def primary_group(system: System) -> Primary:
    """At nominal values."""
    d = system.dimension
    most = largest_basis(d)
    if d**2 - 1 > most and is_surely_universal(system.generators):
        return Primary(AllUnitaries(d), d**2 - 1)
    algebra = lie_closure(system.generators, most)
    is_small = len(algebra) <= most and matrix_effort(len(algebra), d) <= _MOST_MATRIX_EFFORT
    return Primary(Group(algebra) if is_small else None, len(algebra))
