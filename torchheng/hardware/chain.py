"""Hardware models in a row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.hardware.base import Hardware, Memory
from torchheng.hardware.kick import Kick


@dataclass(frozen=True, eq=False)
class Chain:
    """Models applied in order, each to the controls at the given indices, or to all."""

    stages: tuple[tuple[Hardware, Sequence[int] | None], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.stages)

    @cached_property
    def names(self) -> frozenset[str]:
        """The system parameters that the hardware depends on."""
        names: set[str] = set()
        for model, _ in self.stages:
            for setting in model.settings.values():
                names |= setting.names
        return frozenset(names)

    @property
    def linear(self) -> bool:
        """Whether the field is linear in the input."""
        return all(model.linear for model, _ in self.stages)

    @property
    def kicks(self) -> bool:
        """Whether the edges of the input kick the system, and so need cells of their own."""
        return any(isinstance(model, Kick) for model, _ in self.stages)

    def require_meaningful_kicks(self, controls: int, values: Values) -> None:
        """A kick needs sharp edges before it, and only a linear model can pass it on."""
        smoothed: set[int] = set()
        kicked: set[int] = set()
        for index, (model, channels) in enumerate(self.stages):
            own = set(range(controls) if channels is None else channels)
            is_kick = isinstance(model, Kick)
            has_memory = model.memory(model.resolve(values, torch.zeros(()))) is not None
            key = f"system.hardware.{index}"
            if is_kick and own & smoothed:
                reason = "a kick needs sharp edges, but an earlier model smooths them"
                raise InputError(f"{reason}; put it first, or use bandwidth.transient", key)
            if is_kick and own & kicked:
                raise InputError("this control has a kick already; add their sizes in one", key)
            if not model.linear and own & kicked:
                reason = "a kick is an infinite field, which only a linear model can pass on"
                raise InputError(f"{reason}; put the kick after this model, or leave it out", key)
            # A model may mix its channels.
            if has_memory or own & smoothed:
                smoothed |= own
            if is_kick or own & kicked:
                kicked |= own

    def memory(self, values: Values) -> Memory | None:
        """The time scales of the whole chain. An unstable model raises `InputError`."""
        memories = []
        for model, _ in self.stages:
            memory = model.memory(model.resolve(values, torch.zeros(())))
            if memory is not None:
                memories.append(memory)
        if not memories:
            return None
        # Each model can only begin to settle once the one before it has.
        return Memory(min(m.fastest for m in memories), sum(m.settling for m in memories))

    def respond(self, signal: Tensor, durations: Tensor, values: Values) -> Tensor:
        """The mean output in each cell, for inputs (..., cells, controls) and seconds (cells,).

        The parameter values broadcast against the leading axes.
        """
        shapes = [values[name].shape for name in self.names]
        batch = torch.broadcast_shapes(signal.shape[:-2], *shapes)
        signal = signal.expand(*batch, -1, -1)
        for model, channels in self.stages:
            settings = model.resolve(values, signal)
            if channels is None:
                signal = model(signal, durations, settings)
            else:
                index = torch.tensor(channels, device=signal.device)
                output = model(signal.index_select(-1, index), durations, settings)
                signal = signal.index_copy(-1, index, output)
        return signal
