"""The sizes beyond which input is refused at once, rather than left to exhaust time or memory.

These are guards, not laws: each marks where a size is more likely a mistake than a wish. The
table in docs/config.md lists them for users. Below, d is the number of levels of the system.
"""

from functools import cache
from pathlib import Path

import psutil

from torchheng.errors import InputError

# The YAML parser is pure Python, and slow. Bulk data belongs in files that the config names.
CONFIG_BYTES = 250_000
# A data or pulse file is held whole in memory, as bytes, as text and as cells.
FILE_BYTES = 64_000_000
# The numbers that such a file holds at full precision. Shorter ones would cost far more as objects.
TABLE_NUMBERS = 4_000_000
# Levels of YAML, of a dotted key or of brackets. The parsers recurse, on Python's finite stack.
NESTING = 32
# Values with aliases expanded. Aliases of aliases let a short file stand for exponentially many.
YAML_NODES = 500_000
# An expression is parsed in Python, token by token. Longer ones are better written with sum(…).
EXPRESSION_CHARACTERS = 20_000
# Each term holds a dense d×d matrix, and a product of sums multiplies their counts.
EXPRESSION_TERMS = 2_000

# Six qubits. Design multiplies d×d matrices, at d³ each, for every step, term and restart.
DESIGN_DIMENSION = 64
# A few kets go through sparse operators at about d each, so design can follow scoring.
KET_DIMENSION = 512
# Nine qubits. Scoring needs no gradients and no iterations, so it can afford more than design.
SCORING_DIMENSION = 512
# Seven qubits. Each short step of a Lindblad equation multiplies several d×d matrices.
LINDBLAD_DIMENSION = 128
# Four qubits. Repeating a cycle with relaxation takes its d²×d² channel, and a product costs d⁶.
CHANNEL_DIMENSION = 16
# Repeating a cycle multiplies its rounding errors, which reach 1e-6 after this many.
CYCLES = 10**9
# Nearly three hours, by estimate. Fewer samples are the remedy for a longer wait.
SCORING_SECONDS = 10_000

# Steps of a pulse or elements of a sequence. Time and memory grow at least in proportion.
STEPS = 100_000
# Cells of a fine time grid. Hardware with memory cuts a step into at least two.
CELLS = 2 * STEPS
# Radians in one trained step. Some 160 turns in a step point to a wrong unit.
STEP_ANGLE = 1_000
# The same with noise, whose quadrature needs more nodes in a step the further that step turns.
NOISY_STEP_ANGLE = 30

# The Magnus order. With p parameters, order k has C(p + k, k + 1) terms.
ORDER = 5
# Magnus terms of all orders together. Each is a d×d matrix for every step and restart.
MONOMIALS = 2_000
# Each goal is propagated on its own, so time grows in proportion.
GOALS = 256
# Restarts, or environments of a search. Time grows in proportion.
RESTARTS = 4_096
# Each point is a whole run with a folder of its own, and a grid multiplies its axes' lengths.
SWEEP_POINTS = 10_000

# Near the largest float, so that a message can print an infinite size or a huge integer.
_LARGEST_SHOWN = 1e300
# Holds a container's limit in bytes, or the word "max" if it has none.
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require(size: float, limit: int, what: str, key: str = "") -> None:
    """Refuse a size above its limit. `what` names the things counted, and `key` the setting."""
    # Negated, so that NaN is refused too.
    if not size <= limit:
        shown = min(size, _LARGEST_SHOWN)
        raise InputError(f"{shown:,.6g} {what} is beyond the limit of {limit:,}; reduce it", key)


@cache
def memory_bytes() -> int:
    """The memory that a computation may plan to use: half of the machine's or the container's."""
    total = int(psutil.virtual_memory().total)
    if _CONTAINER_LIMIT.is_file():
        text = _CONTAINER_LIMIT.read_text().strip()
        if text.isdigit():
            total = min(total, int(text))
    # The other half is left for other programs, and for the error of our estimates.
    return total // 2


def require_memory(size: float, what: str, reduce: str, available: int | None = None) -> None:
    """Refuse a computation of about `size` bytes if it will not fit, and say what to `reduce`.

    By default, the machine's own memory is `available`.
    """
    if available is None:
        available = memory_bytes()
    if size > available:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB, "
            f"and {available / 1e9:.1f} GB are available; reduce {reduce}"
        )
