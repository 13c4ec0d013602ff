"""The memory of the device that training runs on."""

import torch

from torchheng import limits

# The rest of a GPU's memory is left for its driver, and for the error of our estimates.
_USABLE_SHARE = 0.8


def memory_bytes(device: torch.device) -> int:
    """The memory that training may plan to use on a device."""
    if device.type != "cuda":
        return limits.memory_bytes()
    return int(_USABLE_SHARE * torch.cuda.get_device_properties(device).total_memory)


def require_memory(device: torch.device, size: float, what: str, reduce: str) -> None:
    """Like `limits.require_memory`, for tensors on this device."""
    if device.type != "cpu":
        what = f"on {device}, {what}"
        reduce += ", or set training.device=cpu"
    limits.require_memory(size, what, reduce, memory_bytes(device))
