"""Hardware models in a row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Values
from torchheng.hardware.base import Hardware, Memory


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
