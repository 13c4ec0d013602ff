"""`sweep.slurm` to the options of sbatch."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from torchheng.config.schema import Settings
from torchheng.errors import InputError
from torchheng.formats.text import file_name, one_line

SPECIAL_CHARACTERS = frozenset("\n\r\\'\"#")
"""What an #SBATCH line cannot hold as it is."""

_OPTION_NAME = re.compile(r"[a-z][a-z-]+")
# The sweep needs each point to run once, as its own script, and to be told the job's id at once.
_RESERVED = (
    *("array", "nodes", "ntasks", "ntasks-per-node", "wrap", "signal"),
    *("output", "error", "open-mode", "parsable", "quiet", "test-only", "wait"),
)
# An option's variable is SBATCH_ and its name, but for these.
_VARIABLES = {"time": "TIMELIMIT", "mem": "MEM_PER_NODE", "array": "ARRAY_INX"}


def job_options(settings: Settings) -> dict[str, Any]:
    """Each point's options by sbatch's long names, with True for a flag.

    Those not set are left to the cluster.
    """
    section = settings.sweep.slurm
    # By the key that sets it, each option's name and value.
    keyed = {
        "name": ("job-name", file_name(one_line(settings.name))),
        "training.threads": ("cpus-per-task", settings.training.threads),
        "sweep.slurm.minutes": ("time", section.minutes),
        "sweep.slurm.gpus": ("gpus-per-node", section.gpus),
        "sweep.slurm.memory_gb": ("mem", f"{section.memory_gb}G" if section.memory_gb else None),
    }
    for name in ("partition", "account", "qos", "gres", "constraint"):
        keyed[f"sweep.slurm.{name}"] = (name, getattr(section, name))

    options = {name: _checked(value, key) for key, (name, value) in keyed.items() if value}
    set_by = {name: key for key, (name, value) in keyed.items() if value}
    for written, value in section.options.items():
        key = f"sweep.slurm.options.{written}"
        name = _option_name(written, key)
        if name in set_by:
            raise InputError(f"--{name} is set already, by {set_by[name]}; change that", key)
        options[name] = _checked(value, key)
        set_by[name] = key
    return options


def _option_name(written: str, key: str) -> str:
    name = written.removeprefix("--").replace("_", "-")
    if not _OPTION_NAME.fullmatch(name):
        raise InputError("expected the long name of an option of sbatch, such as mail-type", key)
    # sbatch takes the beginning of a name for the whole.
    if any(reserved.startswith(name) for reserved in _RESERVED):
        raise InputError(f"a sweep cannot work with its own --{name} changed; remove this", key)
    return name


def _checked(value: Any, key: str) -> Any:
    if value is True:
        return value
    if value is False or not isinstance(value, str | int | float):
        raise InputError(f"expected a value, or true for a flag; got {value!r}", key)
    if set(str(value)) & SPECIAL_CHARACTERS:
        raise InputError("Slurm cannot take a quote, a line break, # or \\ in an option", key)
    return value


def asks_for_gpus(options: dict[str, Any]) -> bool:
    """Whether a job with these options gets a GPU."""
    resources = f"{options.get('gres')} {options.get('tres-per-task')}"
    return "gpu" in resources or any(name.startswith("gpus") for name in options)


@contextmanager
def without_rival_variables(options: Iterable[str]) -> Iterator[None]:
    """Hide the SBATCH_* variables of these options, which would win over the job's script."""
    hidden = {}
    for name in (*options, *_RESERVED):
        variable = "SBATCH_" + _VARIABLES.get(name, name.upper().replace("-", "_"))
        if variable in os.environ:
            hidden[variable] = os.environ.pop(variable)
    try:
        yield
    finally:
        os.environ.update(hidden)
