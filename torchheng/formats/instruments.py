"""The grids of waveform generators. Each limit is that of the vendor's own package."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

from torchheng import units
from torchheng.errors import InputError, suggestion

# Relative. A sample time that was typed to four figures, such as 0.4167 ns, is the vendor's own.
_SAME_RATE = 1e-3
# Of difflib's likeness: qblocks has 0.67 with qblox, and 0.55 with qick.
_CLOSE_NAME = 0.65


@dataclass(frozen=True)
class Instrument:
    """What an instrument can play.

    Attributes:
        name: As the user writes it.
        sample_time: In seconds. None if the user must state it.
        multiple: A pulse has a multiple of this many samples,
        fewest: at least this many,
        most: and at most this many, if the vendor's package sets a limit.
        top_level: The converter's level at full scale, if it is known.
        adjustable: Whether it can run at other sample times.
        shortest_step: The fewest samples between two changes of phase.
    """

    name: str
    sample_time: float | None = None
    multiple: int = 1
    fewest: int = 1
    most: int | None = None
    top_level: int | None = None
    adjustable: bool = True
    shortest_step: int = 1

    def at(self, sample_time: float | None, key: str) -> "Instrument":
        """The instrument at the sample time that the option `key` gives, or else at its own."""
        if sample_time is None:
            if self.sample_time is None:
                reason = f"this is required: {self.name} has no one sample time"
                raise InputError(f"{reason}, so give that of yours", key)
            return self
        if self.sample_time and abs(sample_time / self.sample_time - 1) < _SAME_RATE:
            return self
        if self.sample_time and not self.adjustable:
            own = units.show(self.sample_time, "s")
            raise InputError(f"{self.name} plays one sample every {own}; leave this out", key)
        return replace(self, sample_time=sample_time)

    def padded(self, count: int) -> int:
        """The fewest samples that it can play and that hold `count`."""
        if self.most and count > self.most:
            raise InputError(
                f"the pulse has {count:,} samples, and {self.name} holds {self.most:,}; shorten it"
            )
        blocks = -(-max(count, self.fewest) // self.multiple)
        return blocks * self.multiple


_SIXTEEN_BITS = 2**15 - 1
_FOURTEEN_BITS = 2**13 - 1

PRESETS = {
    instrument.name: instrument
    for instrument in (
        Instrument("zurich-hdawg", 1 / 2.4e9, multiple=16, fewest=32, top_level=_SIXTEEN_BITS),
        Instrument("zurich-shfsg", 1 / 2e9, multiple=16, fewest=32, top_level=_FOURTEEN_BITS),
        Instrument(
            "quantum-machines",
            1e-9,
            multiple=4,
            fewest=16,
            top_level=_SIXTEEN_BITS,
            adjustable=False,
        ),
        # I and Q share a sequencer's 16,384 samples.
        Instrument(
            "qblox",
            1e-9,
            multiple=4,
            fewest=4,
            most=8192,
            top_level=_SIXTEEN_BITS,
            adjustable=False,
        ),
        # A generator takes 16 samples a clock, or 1, and a pulse lasts at least three clocks.
        Instrument("qick", multiple=16, fewest=48, top_level=32766),
        # A block lasts a multiple of 10 µs.
        Instrument("pulseq", 1e-6, multiple=10, fewest=10, adjustable=False),
        # Each change of phase starts a new pulse, of at least 16 ns.
        Instrument("pulser", 4e-9, fewest=4, adjustable=False, shortest_step=4),
    )
}
"""The instruments by name."""


def name_hint(typed: str, names: Sequence[str]) -> str:
    """The end of the message for an unknown format or instrument.

    Where several are near, as for `zurich`, none is singled out, since their rates differ.
    """
    near = [name for name in names if typed.lower() in name.split("-")]
    near = near or get_close_matches(typed.lower(), names, cutoff=_CLOSE_NAME)
    if slip := suggestion(typed, names):
        return slip
    if len(near) == 1:
        return f"; did you mean {near[0]!r}?"
    return f"; use one of {', '.join(names)}"
