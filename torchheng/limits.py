"""The sizes beyond which input is refused at once, rather than left to exhaust time or memory."""

import os
from pathlib import Path

from torchheng.errors import InputError

CONFIG_BYTES = 250_000
FILE_BYTES = 64_000_000
NESTING = 32
YAML_NODES = 500_000  # with aliases expanded
EXPRESSION_CHARACTERS = 20_000
EXPRESSION_TERMS = 2_000
DESIGN_DIMENSION = 64
SCORING_DIMENSION = 512
LINDBLAD_DIMENSION = 16
SCORING_SECONDS = 10_000
STEPS = 100_000
CELLS = 200_000
STEP_ANGLE = 1_000  # radians
NOISY_STEP_ANGLE = 30
ORDER = 5
MONOMIALS = 2_000
RESTARTS = 4_096
SWEEP_POINTS = 10_000


def require(size: float, limit: int, what: str, key: str = "") -> None:
    """Refuse a size above its limit."""
    if not size <= limit:
        raise InputError(
            f"{min(size, 1e300):,.6g} {what} is beyond the limit of {limit:,}; reduce it", key
        )


def memory_bytes() -> int:
    """The memory that a computation may plan to use: half of the machine's, or of the container's."""
    total = (
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if hasattr(os, "sysconf")
        else 8 << 30
    )
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (text := container.read_text().strip()).isdigit():
        total = min(total, int(text))
    return total // 2


def require_memory(size: float, what: str, reduce: str) -> None:
    """Refuse a computation that is estimated not to fit."""
    if size > memory_bytes():
        reason = f"{what} needs about {size / 1e9:,.1f} GB, and {memory_bytes() / 1e9:.1f} GB are available"
        raise InputError(f"{reason}; reduce {reduce}")
