"""A config: its settings as written, and the problem that they describe."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from torchheng import limits, pulses, units
from torchheng.config.assets import gather_files
from torchheng.config.examples import locate
from torchheng.config.model import read_system
from torchheng.config.schema import Settings
from torchheng.config.target import read_target
from torchheng.errors import InputError
from torchheng.evaluation.cycles import Watch
from torchheng.formats.text import decode, read_bytes
from torchheng.hardware import Hardware
from torchheng.hardware.chain import Chain
from torchheng.language.document import Document, dump, parse_document
from torchheng.language.fields import validate
from torchheng.language.reader import Asset, Reader, require_hermitian
from torchheng.language.sites import NUMBERED
from torchheng.language.states import read_ket
from torchheng.storage import make_folder, write_file
from torchheng.system.problem import Problem

Overrides = Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Config:
    """`settings` holds the keys with their defaults filled in, and `problem` their meaning in SI units.

    Make one with `load_config`.
    """

    settings: Settings
    problem: Problem
    reader: Reader
    watch: Watch | None
    added_hardware: tuple[Hardware, ...] = ()

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add this config's file and line to errors that name one of its keys."""
        with _located(self.reader.document):
            yield

    def with_overrides(self, overrides: Overrides) -> "Config":
        """A copy with some keys changed, as `["pulse.steps=20"]` or `{"pulse.steps": 20}`."""
        document = Document(self.to_dict(), dict(self.reader.document.places))
        return _build(document, overrides, Path(), self.reader.assets).with_hardware(
            *self.added_hardware
        )

    def with_hardware(self, *models: Hardware) -> "Config":
        """A copy with models from Python at the end of the hardware chain, acting on all controls."""

        def extended(problem: Problem) -> Problem:
            chain = Chain((*problem.system.hardware.stages, *((model, None) for model in models)))
            if unknown := sorted(chain.names - set(problem.system.parameters)):
                raise InputError(
                    f"the hardware uses {unknown}, which the config does not declare",
                    "system.parameters",
                )
            chain.steady_fields(
                problem.system.limits, replace(problem.system, hardware=chain).extremes()
            )
            return Problem(
                replace(problem.system, hardware=chain),
                problem.target,
                problem.network and extended(problem.network),
            )

        return (
            replace(
                self, problem=extended(self.problem), added_hardware=self.added_hardware + models
            )
            if models
            else self
        )

    def to_dict(self) -> dict[str, Any]:
        """The settings as plain data. Keys without a value are left out."""
        data = self.settings.model_dump(by_alias=True, exclude_none=True)
        data["target"]["order"] = self.settings.target.order
        return data

    def save(self, folder: Path) -> None:
        """Write config.yaml, and a copy of each data file that it refers to."""
        for name, asset in self.reader.assets.items():
            write_file(make_folder((folder / name).parent) / Path(name).name, asset.content)
        write_file(folder / "config.yaml", dump(self.to_dict()))

    def duration(self) -> float:
        """The pulse's length in seconds."""
        if self.settings.pulse.durations:
            return float(self.durations().sum())
        return self.reader.positive(self.settings.pulse.duration, "pulse.duration", units.TIME)

    def durations(self) -> np.ndarray:
        """The length of each step in seconds."""
        section = self.settings.pulse
        if section.durations:
            if section.steps or section.duration is not None:
                raise InputError("give either durations, or steps and duration", "pulse.durations")
            return np.array(
                [
                    self.reader.positive(text, "pulse.durations", units.TIME)
                    for text in section.durations
                ]
            )
        if section.steps is None:
            raise InputError("this is required: the number of steps", "pulse.steps")
        return np.full(section.steps, self.duration() / section.steps)

    def pulse(self, durations: np.ndarray | None = None) -> pulses.Pulse:
        """A pulse module with one seeded random candidate for each restart."""
        section, controls, restarts = (
            self.settings.pulse,
            self.problem.system.controls,
            self.settings.training.restarts,
        )
        durations = self.durations() if durations is None else durations
        limits.require_memory(
            2000 * restarts * len(durations) * len(controls),
            "the pulse",
            "pulse.steps or training.restarts",
        )
        options: dict[str, Any] = {
            "restarts": restarts,
            "seed": self.settings.seed,
            "zero_ends": section.zero_ends,
        }
        if section.slew is not None:
            per_time = [units.parse_unit(f"{control.unit}/s").dimension for control in controls]
            options["slew"] = [
                self.reader.positive(section.slew, "pulse.slew", d) / c.max
                for c, d in zip(controls, per_time, strict=True)
            ]
        if section.shape == "smooth":
            limits.require_memory(32 * len(durations) ** 2, "a smooth pulse", "pulse.steps")
            options["bandwidth"] = self.reader.positive(
                section.bandwidth, "pulse.bandwidth", units.FREQUENCY
            )
        elif section.bandwidth is not None:
            raise InputError("a bandwidth needs `shape: smooth`", "pulse.bandwidth")
        kind = {"free": pulses.FreePulse, "phase": pulses.PhasePulse, "smooth": pulses.SmoothPulse}[
            section.shape
        ]
        return kind(durations, [control.has_y for control in controls], **options)


def load_config(source: str | Path | Mapping[str, Any], overrides: Overrides = ()) -> Config:
    """Read a file, a run folder, a bundled example by name, or a mapping with a file's keys."""
    if isinstance(source, Mapping):
        return _build(Document(copy.deepcopy(dict(source)), {}), overrides, Path(), {})
    path = locate(source)
    document = parse_document(decode(read_bytes(path, limits.CONFIG_BYTES), str(path)), str(path))
    document.data.setdefault("name", path.stem)
    return _build(document, overrides, path.parent, {})


@contextmanager
def _located(document: Document) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            error.reason, error.key, error.place or (document.place(error.key) if error.key else "")
        ) from None


def _build(
    document: Document, overrides: Overrides, folder: Path, known: Mapping[str, Asset]
) -> Config:
    for entry in overrides:
        if isinstance(overrides, Mapping):
            document.set(entry, copy.deepcopy(overrides[entry]), "override")
        else:
            document.override(entry)
    with _located(document):
        validate(Settings, document.data)
        assets = gather_files(document, folder, known)
        settings = validate(Settings, document.data)
        problem, reader = _problem(Reader(document, assets), settings, enlarged=False)
        scoring = reader
        if settings.system.network.size or settings.system.network.drift is not None:
            network, scoring = _problem(Reader(document, assets), settings, enlarged=True)
            problem = replace(problem, network=network)
            _warn_about_network(reader, settings)
        config = Config(settings, problem, reader, _watch(scoring, settings))
        if settings.pulse.durations or (
            settings.pulse.steps and settings.pulse.duration is not None
        ):
            config.pulse()
        elif settings.pulse.duration is not None:
            config.duration()
    return config


def _problem(reader: Reader, settings: Settings, enlarged: bool) -> tuple[Problem, Reader]:
    system, reader = read_system(reader, settings, enlarged)
    return Problem(system, read_target(reader, settings, system)), reader


def _warn_about_network(reader: Reader, settings: Settings) -> None:
    sites = {int(site) for _, site in NUMBERED.findall(str(settings.target.gate))} & set(
        reader.scope.network
    )
    if sites and settings.system.network.size:
        reader.warn(
            "target.gate",
            "the added sites get no gate; for all of them, write it like exp(-i * pi/2 * sum(X[i]))",
        )
    for name, entry in settings.system.parameters.items():
        if (
            entry.range is None
            and (entry.std or entry.values)
            and settings.target.order is not None
        ):
            reader.warn(
                f"system.parameters.{name}",
                "with a network, training only sees parameters that have a range",
            )


def _watch(reader: Reader, settings: Settings) -> Watch | None:
    section = settings.evaluation
    if not (section.cycles or section.time or section.states or section.observables):
        return None
    if not section.states or (section.cycles is None) == (section.time is None):
        raise InputError(
            "to repeat the pulse, give states and one of cycles and time", "evaluation"
        )
    states, observables = {}, {}
    for index, entry in enumerate(section.states):
        if (ket := read_ket(reader, entry, f"evaluation.states.{index}")) is None:
            raise InputError(
                'expected a label such as "01", or a ket', f"evaluation.states.{index}"
            )
        states[f"state {index + 1}" if isinstance(entry, list) else str(entry)] = ket
    for index, text in enumerate(section.observables):
        observables[str(text)] = reader.matrix(text, f"evaluation.observables.{index}")
        require_hermitian(observables[str(text)], f"evaluation.observables.{index}")
    time = (
        None
        if section.time is None
        else reader.positive(section.time, "evaluation.time", units.TIME)
    )
    return Watch(states, observables, section.cycles, time)
