"""TensorBoard events, written at once: a full disk is a plain error, and a kill loses little."""

import io
import math
import os
import struct
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from torchheng.errors import InputError
from torchheng.evaluation.report import Report
from torchheng.storage import flatten

# A PNG file gives its width and height here, as two big-endian integers.
_PNG_SIZE = slice(16, 24)
_RGBA = 4
# Stands in for a cost of exactly zero. It is about the square of a double's rounding.
_SMALLEST = 1e-32


def logarithm(cost: float) -> float:
    """To base 10, and finite even for a cost of zero."""
    return math.log10(max(cost, _SMALLEST))


def with_logarithms(values: Mapping[str, float]) -> dict[str, float]:
    """The curves, and for each cost or infidelity its logarithm, since the axes are linear.

    A user's own cost may be negative, and then has none.

    >>> with_logarithms({"cost/total": 0.001, "stage": 2})
    {'cost/total': 0.001, 'stage': 2, 'log10_cost/total': -3.0}
    """
    logarithms = {
        f"log10_{tag}": logarithm(value)
        for tag, value in values.items()
        if (tag.startswith("cost/") or "infidelity" in tag) and value >= 0
    }
    return {**values, **logarithms}


class Board:
    """One events file. What an interrupted run logged from `step` on is hidden."""

    def __init__(self, folder: Path, step: int = 0) -> None:
        self.path = folder / f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
        self._write(file_version="brain.Event:2")
        self._write(step=step, session_log=SessionLog(status=SessionLog.START))

    def _write(self, **fields: Any) -> None:
        self._append([Event(wall_time=time.time(), **fields)])

    def _append(self, events: Iterable[Event]) -> None:
        records = io.BytesIO()
        for event in events:
            RecordWriter(records).write(event.SerializeToString())
        try:
            with self.path.open("ab") as file:
                file.write(records.getvalue())
        except OSError as error:
            reason = f"cannot write this file: {error.strerror or error}"
            raise InputError(reason, place=str(self.path)) from error

    def scalars(self, values: Mapping[str, float], step: int) -> None:
        """Curves by tag. They are kept in single precision, so log infidelities, not fidelities."""
        self.curves({step: values})

    def curves(self, by_step: Mapping[int, Mapping[str, float]]) -> None:
        """`scalars` for several steps, in one write."""
        events = []
        for step, values in by_step.items():
            event = Event(wall_time=time.time(), step=step)
            for tag, value in with_logarithms(values).items():
                event.summary.value.add(tag=tag, simple_value=value)
            events.append(event)
        self._append(events)

    def images(self, images: Mapping[str, bytes], step: int) -> None:
        """PNG images by tag."""
        for tag, png in images.items():
            width, height = struct.unpack(">II", png[_PNG_SIZE])
            image = Summary.Image(
                width=width, height=height, colorspace=_RGBA, encoded_image_string=png
            )
            self._write(step=step, summary=Summary(value=[Summary.Value(tag=tag, image=image)]))

    def hyperparameters(self, settings: Mapping[str, Any]) -> None:
        """The row of this run in the HParams view."""
        self._write(summary=hparams_pb(flatten(settings)))

    def score(self, report: Report, step: int) -> None:
        """The final figures, by which runs are compared."""
        figures = {
            "infidelity": 1 - report.fidelity,
            "duration": report.duration,
            "coherent_infidelity": report.coherent_infidelity,
            "worst_infidelity": report.worst_infidelity,
        }
        figures |= {f"scale_{family}": scale for family, scale in report.scales.items()}
        self.scalars({f"score/{name}": value for name, value in figures.items()}, step)
