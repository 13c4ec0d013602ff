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


@dataclass(frozen=True, eq=False)
class Alphabet:
    """Each action as text, the cell lengths of a slot, and amplitudes (actions, cells, controls) in units of max.

    A finite pulse sits in the middle of its slot. An ideal one follows the delay, as in WAHUHA.
    """

    texts: list[str]
    durations: np.ndarray
    amplitudes: Tensor

    @classmethod
    def of(cls, config: Config) -> "Alphabet":
        """The alphabet of `search.alphabet`."""
        system, ideal = config.problem.system, config.settings.sequence.ideal
        tau, control = sequence_tau(config, config.settings.search.slots), sequence_control(config)
        words = [plain(word).strip() for word in config.settings.search.alphabet]
        texts = [
            word if word == "t" else f"t {word}" if ideal else f"0.5t {word} 0.5t" for word in words
        ]
        try:
            if any(
                element.delay for word in words if word != "t" for element in parse_sequence(word)
            ):
                raise InputError("an action is t alone, or rotations without a delay")
            slots = [
                sequence_waveform(parse_sequence(text), system, control, tau, ideal)
                for text in texts
            ]
        except InputError as error:
            raise InputError(error.reason, error.key or "search.alphabet") from None
        ends = [slot.durations.cumsum() for slot in slots]
        edges = np.sort(np.concatenate([[0], *ends]))
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-13 * tau]
        centres = (edges[1:] + edges[:-1]) / 2
        amplitudes, durations = [], np.diff(edges)
        for slot, end in zip(slots, ends, strict=True):
            steps = np.searchsorted(end, centres)
            # Cells are differences of edges, so the area of a very short pulse is restored after rounding.
            stretch = slot.durations / np.bincount(steps, durations, len(end)).clip(1e-300)
            amplitudes.append((slot.inputs(system) * stretch[:, None])[steps] / system.limits)
        return cls(texts, durations, torch.as_tensor(np.array(amplitudes)))

    def text(self, actions: Tensor) -> str:
        """A sequence of actions in the notation of typed sequences."""
        return " ".join(self.texts[action] for action in actions.tolist()).replace("0.5t 0.5t", "t")
