"""The actions of a search, each as one slot of length τ on a time grid that they all share."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchheng.config.config import Config
from torchheng.config.sources import sequence_controls, sequence_tau
from torchheng.errors import InputError
from torchheng.formats.text import plain
from torchheng.pulses.notation import Element, parse_sequence
from torchheng.pulses.sequences import sequence_waveform
from torchheng.system.model import System
from torchheng.system.waveform import Waveform

_EMPTY = "t"  # the action that only waits
# In units of τ: edges that are closer differ only by the rounding of their sums.
_SAME_EDGE = 1e-13
_TINY = 1e-300  # keeps a step that covers no cell from being divided by zero


def _actions(config: Config) -> list[list[Element]]:
    """The rotations of each action. The one that only waits has none."""
    actions: list[list[Element]] = []
    names = [control.name for control in config.problem.system.controls]
    has_players = bool(sequence_controls(config))
    for entry in config.settings.search.alphabet:
        word = plain(entry).strip()
        pulses = [] if word == _EMPTY else parse_sequence(word)
        # A delay within an action would make its slot longer than the others.
        if any(element.delay for element in pulses):
            raise InputError("an action is t alone, or rotations without a delay")
        is_named = all(turn.control for element in pulses for turn in element.rotations)
        if has_players or is_named:
            actions.append(pulses)
            continue
        # It is not said which control plays it, so the search may choose: any one, or all.
        for players in [*([name] for name in names), names]:
            actions.append([_played_by(element, players) for element in pulses])
    return actions


def _played_by(element: Element, players: list[str]) -> Element:
    """An element in which these controls play a rotation that names none."""
    if any(turn.control for turn in element.rotations):
        return element
    turns = [replace(turn, control=name) for turn in element.rotations for name in players]
    return Element(rotations=tuple(turns))


def _slot(pulses: list[Element], ideal: bool) -> list[Element]:
    """An action with the delays that fill its slot."""
    if ideal or not pulses:
        return [Element(delay=1.0), *pulses]
    return [Element(delay=0.5), *pulses, Element(delay=0.5)]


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
        slots: Each action's rotations, with the delays that fill its slot.
        durations: The lengths of a slot's cells, (cells,), in seconds.
        amplitudes: Complex, (actions, cells, controls), in units of each control's max.
        ideal: Whether the rotations are almost instantaneous.
    """

    slots: list[list[Element]]
    durations: np.ndarray
    amplitudes: Tensor
    ideal: bool

    @classmethod
    def of(cls, config: Config) -> "Alphabet":
        """The alphabet of `search.alphabet`."""
        system = config.problem.system
        ideal = config.settings.sequence.ideal
        tau = sequence_tau(config, config.settings.search.slots)
        players = sequence_controls(config)
        try:
            slots = [_slot(pulses, ideal) for pulses in _actions(config)]
            waveforms = [sequence_waveform(slot, system, players, tau, ideal) for slot in slots]
        except InputError as error:
            key = error.key if error.key else "search.alphabet"
            raise InputError(error.reason, key) from None

        edges = _shared_edges(waveforms, tau)
        amplitudes = np.array([_resample(slot, system, edges) for slot in waveforms])
        return cls(slots, np.diff(edges), torch.as_tensor(amplitudes), ideal)
