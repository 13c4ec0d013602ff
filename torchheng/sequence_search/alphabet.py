"""The actions of a search, each as one slot of length τ on a time grid that they all share."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheng.config.config import Config
from torchheng.config.sources import sequence_control, sequence_tau
from torchheng.errors import InputError
from torchheng.formats.text import plain
from torchheng.pulses.sequences import parse_sequence, sequence_waveform
from torchheng.system.model import System
from torchheng.system.waveform import Waveform

_EMPTY = "t"  # the action that only waits
# In units of τ: edges that are closer differ only by the rounding of their sums.
_SAME_EDGE = 1e-13
_TINY = 1e-300  # keeps a step that covers no cell from being divided by zero


def _slot_text(word: str, ideal: bool) -> str:
    """An action with the delays that fill its slot."""
    if word == _EMPTY:
        return word
    if ideal:
        return f"t {word}"
    return f"0.5t {word} 0.5t"


def _require_no_delay(word: str) -> None:
    """A delay within an action would make its slot longer than the others."""
    if word != _EMPTY and any(element.delay for element in parse_sequence(word)):
        raise InputError("an action is t alone, or rotations without a delay")


def _shared_edges(slots: list[Waveform], tau: float) -> np.ndarray:
    """Every time at which some slot's input changes, (cells + 1,), in seconds."""
    ends = [slot.durations.cumsum() for slot in slots]
    edges = np.sort(np.concatenate([[0], *ends]))
    gaps = np.diff(edges, prepend=-np.inf)
    return edges[gaps > _SAME_EDGE * tau]


def _resample(slot: Waveform, system: System, edges: np.ndarray) -> np.ndarray:
    """A slot's amplitudes between the edges, (cells, controls), in units of max."""
    centres = (edges[1:] + edges[:-1]) / 2
    step_of_cell = np.searchsorted(slot.durations.cumsum(), centres)
    # Cells are differences of edges, which rounds the length of a very short pulse. Its amplitude
    # is scaled to keep its area, which is the angle.
    covered = np.bincount(step_of_cell, weights=np.diff(edges), minlength=len(slot.durations))
    stretch = slot.durations / covered.clip(_TINY)
    inputs = slot.inputs(system) * stretch[:, None]
    return inputs[step_of_cell] / system.limits


@dataclass(frozen=True, eq=False)
class Alphabet:
    """What a slot may hold.

    A finite pulse sits in the middle of its slot. An ideal one follows the delay, as in WAHUHA.

    Attributes:
        texts: Each action's slot in the notation of typed sequences.
        durations: The lengths of a slot's cells, (cells,), in seconds.
        amplitudes: Complex, (actions, cells, controls), in units of each control's max.
    """

    texts: list[str]
    durations: np.ndarray
    amplitudes: Tensor

    @classmethod
    def of(cls, config: Config) -> "Alphabet":
        """The alphabet of `search.alphabet`."""
        system = config.problem.system
        ideal = config.settings.sequence.ideal
        tau = sequence_tau(config, config.settings.search.slots)
        control = sequence_control(config)
        words = [plain(word).strip() for word in config.settings.search.alphabet]
        texts = [_slot_text(word, ideal) for word in words]
        slots = []
        try:
            for word in words:
                _require_no_delay(word)
            for text in texts:
                slots.append(sequence_waveform(parse_sequence(text), system, control, tau, ideal))
        except InputError as error:
            key = error.key if error.key else "search.alphabet"
            raise InputError(error.reason, key) from None

        edges = _shared_edges(slots, tau)
        amplitudes = np.array([_resample(slot, system, edges) for slot in slots])
        return cls(texts, np.diff(edges), torch.as_tensor(amplitudes))

    def text(self, actions: Tensor) -> str:
        """A sequence of actions, (slots,), in the notation of typed sequences."""
        slots = [self.texts[action] for action in actions.tolist()]
        # The half delays of neighbouring slots join into one.
        return " ".join(slots).replace("0.5t 0.5t", "t")
