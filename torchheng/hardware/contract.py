"""A trial of a user's hardware model, for the slips that would give wrong numbers in silence."""

import warnings
from collections.abc import Callable, Iterator
from math import inf

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError, InputWarning
from torchheng.hardware.base import Hardware, Memory

Response = Callable[[Tensor], Tensor]

# The trial's cells, in units of the model's quickest change. As on a real grid, they come in pairs.
_CELLS = (0.5, 0.5, 0.25, 0.25, 0.4, 0.4, 0.5, 0.5)
# The unit of the cells in seconds, for a model that has no time scale.
_ANY_TIME = 1e-8
# Outputs that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-9
# A central difference over this share of the input gives a slope to about 1e-9 of the output.
_NUDGE = 1e-6
# Autograd's slope may differ from that by this share, which leaves room for a steep model.
_SLOPE_TOLERANCE = 1e-4


def try_out(model: Hardware, full_scale: Tensor, values: Values) -> None:
    """Run a model on a random input, and warn of each promise of `Hardware` that it breaks.

    Args:
        full_scale: The largest input on each channel, (channels,).
        values: The parameters at several points, (points,) by name.

    Raises:
        InputError: If `memory` or `forward` gives a result of the wrong kind.
    """
    memory = _checked_memory(model, values)
    durations = torch.tensor(_CELLS, dtype=torch.float64)
    durations *= memory.fastest if memory else _ANY_TIME

    def respond(signal: Tensor, at: Values = values) -> Tensor:
        output = model(signal.clone(), durations, model.resolve(at, signal))
        _require_like(model, output, signal)
        return output

    points = max((len(each) for each in values.values()), default=1)
    shape = (2, points, len(_CELLS), len(full_scale))
    generator = torch.Generator().manual_seed(0)
    sizes, turns = torch.rand(2, *shape, dtype=torch.float64, generator=generator)
    signal = torch.polar(full_scale * sizes, 2 * torch.pi * turns)

    with torch.no_grad():
        faults = list(_faults(respond, signal, model.linear, memory))
        last_point = {name: each[-1:] for name, each in values.items()}
        if _differ(respond(signal)[-1:, -1:], respond(signal[-1:, -1:], last_point)):
            faults.append("mixes the leading axes, which are separate pulses and parameter values")
    if _slope_is_wrong(respond, signal):
        faults.append("has a wrong gradient, which misleads training; use only PyTorch operations")
    for fault in faults:
        message = f"the hardware model {type(model).__name__} {fault}"
        warnings.warn(message, InputWarning, stacklevel=2)


def _checked_memory(model: Hardware, values: Values) -> Memory | None:
    memory = model.memory(model.resolve(values, torch.zeros(())))
    if memory is None:
        return None
    if isinstance(memory, Memory) and 0 < memory.fastest < inf and 0 <= memory.settling < inf:
        return memory
    wanted = "None, or a Memory of finite times in seconds with fastest > 0 and settling ≥ 0"
    raise InputError(f"{type(model).__name__}.memory must give {wanted}, but gave {memory}")


def _require_like(model: Hardware, output: object, signal: Tensor) -> None:
    found = type(output).__name__
    if isinstance(output, Tensor):
        if output.shape == signal.shape and output.dtype == signal.dtype:
            return
        found = f"{tuple(output.shape)} of {output.dtype}"
    wanted = f"a tensor like its signal, {tuple(signal.shape)} of {signal.dtype}"
    raise InputError(f"{type(model).__name__}.forward must give {wanted}, but gave {found}")


def _differ(first: Tensor, second: Tensor) -> bool:
    return bool((first - second).abs().max() > _ROUNDING * first.abs().max())


def _faults(
    respond: Response, signal: Tensor, linear: bool, memory: Memory | None
) -> Iterator[str]:
    """What the output shows as the input is scaled, and as one half of it is switched off."""
    output = respond(signal)
    middle = len(_CELLS) // 2
    early = signal.clone()
    early[..., middle:, :] = 0
    from_early = respond(early)
    from_late = respond(signal - early)

    if respond(0 * signal).abs().max() > _ROUNDING * output.abs().max():
        yield "gives a field without an input; put a constant field in system.drift"
    if _differ(output[..., :middle, :], from_early[..., :middle, :]):
        yield "responds to inputs that come later; delay it until it is causal"
    if memory is None and _differ(output[..., middle:, :], from_late[..., middle:, :]):
        yield "depends on earlier cells, but has no memory method, so scores miss its transients"
    if linear and (
        _differ(output, from_early + from_late) or _differ(output, 2 * respond(signal / 2))
    ):
        yield "is not linear, so training would see another model; remove linear = True"


@torch.enable_grad()
def _slope_is_wrong(respond: Response, signal: Tensor) -> bool:
    """Whether autograd and a finite difference disagree, along one direction of the input."""
    direction = signal.flip(-2)
    with torch.no_grad():
        above = respond(signal + _NUDGE * direction)
        below = respond(signal - _NUDGE * direction)
    slope = (above - below) / (2 * _NUDGE)

    # The output's component along that slope must grow at the rate ‖slope‖².
    distance = torch.zeros((), dtype=torch.float64, requires_grad=True)
    component = (slope.conj() * respond(signal + distance * direction)).real.sum()
    expected = slope.abs().square().sum()
    found = torch.zeros(())
    if component.requires_grad:
        (found,) = torch.autograd.grad(component, distance, materialize_grads=True)
    return bool((found - expected).abs() > _SLOPE_TOLERANCE * expected)
