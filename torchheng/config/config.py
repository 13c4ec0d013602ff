"""A config: its settings as written, and the problem that they describe."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchheng import limits, pulses
from torchheng.config.arrays import check_qutip_dims, plain_data, warn_of_idle_drift
from torchheng.config.assets import gather_files
from torchheng.config.examples import locate
from torchheng.config.instrument import read_instrument
from torchheng.config.problem import read_problem
from torchheng.config.pulse import read_pulse
from torchheng.config.python_hardware import (
    MissingHardware,
    are_same,
    hardware_fingerprint,
    missing_hardware,
)
from torchheng.config.schema import Settings
from torchheng.config.steps import read_duration, read_durations
from torchheng.config.watch import read_watch
from torchheng.errors import InputError, InputWarning
from torchheng.evaluation.cycles import Watch
from torchheng.formats.text import decode, read_bytes
from torchheng.hardware import Hardware
from torchheng.hardware.chain import Chain
from torchheng.hardware.contract import try_out
from torchheng.language.document import Document, dump, parse_document
from torchheng.language.fields import validate
from torchheng.language.reader import Asset, Reader
from torchheng.problem.problem import Problem
from torchheng.storage import make_folder, write_file
from torchheng.system.model import System
from torchheng.system.noisy_parameters import require_noise_can_act
from torchheng.training.options import TrainingOptions

Overrides = Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Config:
    """A system H(t) = drift + Σ (x(t) · H_x + y(t) · H_y), its target, and how to train for it.

    Make one with `load_config`. It never changes: the `with_` methods give copies.

    Attributes:
        settings: The keys as written, with their defaults filled in.
        problem: Their meaning in SI units, with frequencies in rad/s. The objectives take it.

    Example:
        >>> from torchheng import load_config
        >>> config = load_config("hadamard").with_overrides({"pulse.steps": 7})
        >>> config.settings.pulse.steps, config.durations().shape
        (7, (7,))
        >>> tuple(config.pulse()().shape)  # restarts, steps, controls
        (32, 7, 1)
    """

    settings: Settings
    problem: Problem
    reader: Reader
    watch: Watch | None
    added_hardware: tuple[Hardware, ...] = ()

    @cached_property
    def training(self) -> TrainingOptions:
        """The training options as plain values."""
        section = self.settings.training
        return TrainingOptions(
            optimizer=section.optimizer,
            iterations=section.iterations,
            finetune=section.finetune,
            keep=section.keep,
            ensemble=section.ensemble,
            tolerance=section.tolerance,
            learning_rate=section.learning_rate,
            weights={"power": self.settings.pulse.power_penalty, **section.weights},
            seed=self.settings.seed,
            relaxation=section.relaxation,
            cycles=self.watch.count(self.known_duration)
            if self.watch and self.known_duration
            else 1,
            thins_restarts=section.restarts == type(section).model_fields["restarts"].default,
        )

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add this config's file and line to errors that name one of its keys."""
        with _located(self.reader.document):
            yield

    def with_overrides(self, overrides: Overrides) -> "Config":
        """A copy with some keys changed, as `["pulse.steps=20"]` or `{"pulse.steps": 20}`."""
        document = Document(self.to_dict(), dict(self.reader.document.places))
        changed = _build(document, overrides, Path(), self.reader.assets)
        # Other controls or parameters would give the same hardware another fingerprint.
        models = [
            MissingHardware(model.names, None) if isinstance(model, MissingHardware) else model
            for model in self.added_hardware
        ]
        return changed.with_hardware(*models)

    def with_hardware(self, *models: Hardware) -> "Config":
        """A copy with models from Python at the end of the hardware chain, on all controls.

        Each is tried on a random input, with a warning where it breaks the contract of `Hardware`.
        The config of a run that had such models cannot be used until they are given again.
        """
        if not models:
            return self
        problem = self.problem.with_system(lambda system: _with_models(system, models))
        added = self.added_hardware
        if added and isinstance(missing := added[0], MissingHardware):
            _warn_if_changed(missing, models, problem.system)
            added = ()
        return replace(self, problem=problem, added_hardware=added + models)

    def to_dict(self) -> dict[str, Any]:
        """The settings as plain data. Keys without a value are left out."""
        data = self.settings.model_dump(by_alias=True, exclude_none=True)
        data["target"]["order"] = self.settings.target.order  # here null is not the default
        return self._with_goals_as_given(data)

    def as_written(self) -> str:
        """The settings that differ from their defaults, as YAML."""
        data = self.settings.model_dump(by_alias=True, exclude_defaults=True)
        return dump(self._with_goals_as_given(data))

    def _with_goals_as_given(self, data: dict[str, Any]) -> dict[str, Any]:
        """A key that a goal leaves out is the target's, so a default must not be added or lost."""
        if goals := self.settings.target.goals:
            data["target"]["goals"] = [
                goal.model_dump(by_alias=True, exclude_unset=True) for goal in goals
            ]
        return data

    def save(self, folder: Path) -> None:
        """Write config.yaml, and a copy of each data file that it refers to."""
        for name, asset in self.reader.assets.items():
            path = folder / name
            write_file(make_folder(path.parent) / path.name, asset.content)
        write_file(folder / "config.yaml", dump(self.to_dict()))

    def duration(self) -> float:
        """The pulse's length in seconds."""
        return read_duration(self.reader, self.settings)

    @cached_property
    def known_duration(self) -> float | None:
        """The `duration`, if the config gives one."""
        section = self.settings.pulse
        return self.duration() if section.durations or section.duration is not None else None

    def durations(self) -> np.ndarray:
        """The length of each step in seconds, (steps,)."""
        return read_durations(self.reader, self.settings)

    def pulse(self, durations: np.ndarray | None = None) -> pulses.Pulse:
        """A pulse module with one seeded random candidate for each restart."""
        if durations is None:
            durations = self.durations()
        return read_pulse(self.reader, self.settings, self.problem, durations)


def load_config(source: str | Path | Mapping[str, Any], overrides: Overrides = ()) -> Config:
    """Read and check a config.

    Quantities carry their units as text, and 1 MHz is 2π · 10⁶ rad/s.

    Args:
        source: A YAML file, a run folder, the name of a bundled example, or a mapping with the
            keys of a file. In a mapping or an override, an operator, gate or state may be a NumPy
            array, a tensor or a QuTiP `Qobj`. As the drift, it is in rad/s.
        overrides: Values by dotted key, as `["pulse.steps=20"]` or `{"pulse.steps": 20}`.

    Raises:
        InputError: With the file, line and key of whatever cannot be used.

    Example:
        >>> from torchheng import load_config
        >>> config = load_config("hadamard", ["pulse.duration=0.2 us"])
        >>> print(f"{config.duration():.3g}")
        2e-07
    """
    if isinstance(source, Mapping):
        arrays: dict[str, Asset] = {}
        return _build(Document(plain_data(source, "", arrays), {}), overrides, Path(), arrays)
    path = locate(source)
    text = decode(read_bytes(path, limits.CONFIG_BYTES), str(path))
    document = parse_document(text, str(path))
    document.data.setdefault("name", path.stem)
    config = _build(document, overrides, path.parent, {})
    if missing := missing_hardware(path):
        return config.with_hardware(MissingHardware(missing.names, None) if overrides else missing)
    return config


def _with_models(system: System, models: Sequence[Hardware]) -> System:
    kept = [stage for stage in system.hardware.stages if not isinstance(stage[0], MissingHardware)]
    chain = Chain((*kept, *((model, None) for model in models)))
    if unknown := sorted(chain.names - set(system.parameters)):
        reason = f"the hardware uses {unknown}, which the config does not declare"
        raise InputError(reason, "system.parameters")
    extended = replace(system, hardware=chain)
    if not isinstance(models[0], MissingHardware):
        full_fields = replace(system, hardware=Chain(tuple(kept))).full_fields
        for model in models:
            try_out(model, torch.as_tensor(full_fields), extended.extremes())
        extended.require_stable_hardware()
        require_noise_can_act(extended)
    return extended


def _warn_if_changed(missing: MissingHardware, models: Sequence[Hardware], system: System) -> None:
    is_same = [type(model).__name__ for model in models] == list(missing.names)
    if is_same and missing.fingerprint:
        is_same = are_same(missing.fingerprint, hardware_fingerprint(models, system))
    if not is_same:
        message = f"this is not the hardware that the run was made with, {', '.join(missing.names)}"
        warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def _located(document: Document) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        place = error.place or (document.place(error.key) if error.key else "")
        raise InputError(error.reason, error.key, place) from None


def _build(
    document: Document, overrides: Overrides, folder: Path, known: Mapping[str, Asset]
) -> Config:
    """Data files are looked for among the `known` ones, and then in `folder`."""
    known = dict(known)
    for entry in overrides:
        if isinstance(overrides, Mapping):
            document.set(entry, plain_data(overrides[entry], entry, known), "override")
        else:
            document.override(entry)
    with _located(document):
        # Gathering the files needs valid keys, and it renames the files in the document.
        validate(Settings, document.data)
        assets = gather_files(document, folder, known)
        settings = validate(Settings, document.data)
        reader = Reader(document, assets)
        check_qutip_dims(reader, settings.system.dims)
        problem, reader, scoring_reader = read_problem(reader, settings)
        scored = (problem.network or problem).system
        watch = read_watch(scoring_reader, settings.evaluation, scored)
        config = Config(settings, problem, reader, watch)
        if settings.instrument:
            read_instrument(reader, settings.instrument)
        _check_pulse(config)
        warn_of_idle_drift(reader, settings.system.drift, problem.system, config.known_duration)
    return config


def _check_pulse(config: Config) -> None:
    """Read as much of `pulse` as is given. A config that only scores pulses needs none of it."""
    section = config.settings.pulse
    if config.known_duration and (section.durations or section.steps):
        config.pulse()
    if config.watch and config.known_duration:
        config.watch.count(config.known_duration)
