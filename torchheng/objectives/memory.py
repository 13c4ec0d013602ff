"""How many restarts an objective takes at once, and whether they fit in memory."""

from collections.abc import Iterable
from functools import cache

import numpy as np
import torch
from torch import Tensor

from torchheng import devices
from torchheng.objectives.residuals import Penalty, Residuals

# Restarts are linearised in groups of this many numbers, which stay near the processor's cache.
_GROUP_NUMBERS = 2_000_000
# A value or a gradient needs far less memory than a Jacobian, so its groups are this much larger.
_WITHOUT_JACOBIAN = 4
# About this many tensors of the largest size are alive at once in a linearisation.
_LIVE_TENSORS = 40
# Kernels make no temporaries, so with them only a few copies of the Jacobian are.
_LIVE_WITH_KERNELS = 6


@cache
def keep_freed_memory() -> None:
    """After one large block is freed, glibc reuses blocks up to that size. That spares faults."""
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")  # glibc's limit is 32 MB


def groups(x: Tensor, size: int, with_jacobian: bool = False) -> tuple[Tensor, ...]:
    """The restarts of `x` in groups, if the Jacobian of each takes `size` numbers."""
    numbers = _GROUP_NUMBERS * (1 if with_jacobian else _WITHOUT_JACOBIAN)
    fitting = max(1, numbers // size) * torch.get_num_threads()
    return (x,) if x.shape[0] <= fitting else x.split(fitting)


def require_one_restart(costs: Iterable[Residuals | Penalty], device: torch.device) -> None:
    """Refuse costs of which even one restart would not fit."""
    counts = [1]
    for cost in costs:
        size = getattr(cost, "size", 0)
        expansion = getattr(cost, "expansion", None)
        by_kernels = expansion and expansion.durations.is_cpu and size == expansion.jacobian_size
        counts.append(size * (_LIVE_WITH_KERNELS if by_kernels else _LIVE_TENSORS))
    remedy = "pulse.steps, target.order, training.ensemble or system.dims"
    devices.require_memory(device, 8 * max(counts), "training one restart", remedy)


def large_tensor(shape: tuple[int, ...], device: torch.device) -> Tensor:
    """Room for real numbers. NumPy asks the system for large pages, which fill sooner."""
    if device.type == "cpu":
        return torch.from_numpy(np.empty(shape))
    return torch.empty(shape, dtype=torch.float64, device=device)
