"""TensorBoard events, written at once: a full disk is a plain error, and a kill loses little."""

import io
import os
import struct
import time
from collections.abc import Mapping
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


class Board:
    """One events file. What an interrupted run logged from `step` on is hidden."""

    def __init__(self, folder: Path, step: int = 0) -> None:
        self.path = folder / f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
        self._write(file_version="brain.Event:2")
        self._write(step=step, session_log=SessionLog(status=SessionLog.START))

    def _write(self, **fields: Any) -> None:
        event = Event(wall_time=time.time(), **fields)
        record = io.BytesIO()
        RecordWriter(record).write(event.SerializeToString())
        try:
            with self.path.open("ab") as file:
                file.write(record.getvalue())
        except OSError as error:
            reason = f"cannot write this file: {error.strerror or error}"
            raise InputError(reason, place=str(self.path)) from error

    def scalars(self, values: Mapping[str, float], step: int) -> None:
        """Curves by tag. They are kept in single precision, so log infidelities, not fidelities."""
        entries = [Summary.Value(tag=tag, simple_value=value) for tag, value in values.items()]
        self._write(step=step, summary=Summary(value=entries))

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
