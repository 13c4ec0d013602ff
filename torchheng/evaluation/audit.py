"""The record of how far each approximation in a score could still move it."""

from dataclasses import dataclass

# A figure has converged when a refinement moves it by less than this share, or by rounding.
_RELATIVE = 1e-3
_ROUNDING = 1e-12
# What is left after a refinement is taken to be at most this many times its change. For random
# draws, these are standard errors.
SAFETY = 3


@dataclass(frozen=True)
class Refinement:
    """The last refinement of one approximation.

    Attributes:
        change: How far it moved the infidelity. For random draws, the standard error.
        doubt: How far the true infidelity may still lie above the figure.
        remedy: What is in doubt, and what would settle it.
    """

    change: float
    doubt: float = 0.0
    remedy: str = ""


Audit = dict[str, Refinement]
"""By the approximation's name in report.json."""


def has_converged(change: float, infidelity: float) -> bool:
    """Whether a change is too small to matter beside the infidelity itself."""
    return change <= _RELATIVE * infidelity + _ROUNDING
