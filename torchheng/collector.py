"""The garbage collector's settings, for a process that is ours alone."""

import gc

# Importing PyTorch and Lightning makes a million objects that never die. At Python's own thresholds
# the garbage collector searches them all, again and again, for a fifth of a short run.
_THRESHOLDS = (5_000, 10, 1_000)


def collect_seldom() -> None:
    """Call this before the large imports."""
    gc.set_threshold(*_THRESHOLDS)
