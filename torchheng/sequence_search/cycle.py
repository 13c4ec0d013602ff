"""How the blocks that a search fills make up the whole cycle."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchheng.config.config import Config
from torchheng.config.symmetry import read_symmetry
from torchheng.errors import InputError
from torchheng.pulses.notation import Element, sequence_text
from torchheng.pulses.symmetry import Symmetry
from torchheng.sequence_search.alphabet import Alphabet


@dataclass(frozen=True, eq=False)
class Cycle:
    """`blocks` blocks of `slots` slots, one after another, and then their symmetric copies.

    The methods take actions (..., slots) for any number of slots, and add the copies.
    """

    alphabet: Alphabet
    symmetry: Symmetry
    blocks: int
    slots: int

    @classmethod
    def of(cls, config: Config) -> "Cycle":
        """The cycle of `search`. Without a symmetry of its own it has that of `pulse`."""
        section = config.settings.search
        written = section.symmetry or config.settings.pulse.symmetry
        controls = config.problem.system.controls
        symmetry = read_symmetry(config.reader, written, controls, "search.symmetry")
        parts = section.blocks * symmetry.copies
        if section.slots % parts:
            reason = f"{section.blocks} search.blocks with {symmetry.copies} copies of each"
            fix = f"need a multiple of {parts} slots; got {section.slots}"
            raise InputError(f"{reason} {fix}", "search.slots")
        return cls(Alphabet.of(config), symmetry, section.blocks, section.slots // parts)

    def durations(self, slots: int) -> np.ndarray:
        """The length of each cell in seconds, (cells,)."""
        cells = np.tile(self.alphabet.durations, slots)
        sources, _ = self.symmetry.layout(len(cells))
        return cells[sources]

    def amplitudes(self, actions: Tensor) -> Tensor:
        """Complex, (..., cells, controls), in units of each control's max."""
        cells = self.alphabet.amplitudes[actions].flatten(-3, -2)
        sources, factors = self.symmetry.layout(cells.shape[-2])
        return cells[..., sources, :] * torch.as_tensor(factors)[:, None]

    def text(self, actions: Tensor) -> str:
        """One sequence in the notation of typed sequences."""
        block = [element for action in actions.tolist() for element in self.alphabet.slots[action]]
        copies = zip(*self.symmetry.layout(len(block)), strict=True)
        return sequence_text([_shifted(block[source], factor) for source, factor in copies])


def _shifted(element: Element, factor: complex) -> Element:
    shift = float(np.angle(factor))
    rotations = [replace(turn, phase=turn.phase + shift) for turn in element.rotations]
    return replace(element, rotations=tuple(rotations))
