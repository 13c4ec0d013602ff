"""Record a release in frozen/VERSION, with that release's own code.

Usage: python tests/release/freeze.py TREE
"""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

if __name__ == "__main__" and os.environ.get("PYTHONPATH") != os.path.abspath(sys.argv[1]):
    # Start again, so that this process and a sweep's workers both import the release.
    settings = {
        "PYTHONPATH": os.path.abspath(sys.argv[1]),
        "PYTHONDONTWRITEBYTECODE": "1",
        "OMP_NUM_THREADS": "1",
    }
    os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | settings)

import interface
import python_parts
import stored
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader
from tensorboard.summary.writer.record_writer import RecordWriter

import torchheng

RECIPES = Path(__file__).resolve().parent / "recipes"

NOT_PUBLIC = {"torchheng.objectives.perturbative_objective": {"pull", "bounded"}}

# By the kinds of `interface.results`. The manual names a few of these only through their owner.
DOCUMENTED = {
    "Config": "problem settings pulse durations with_overrides with_hardware",
    "Run": "folder config waveform report",
    "Waveform": "durations controls units nominal ideal",
    "Report": "duration fidelity fidelity_20 fidelity_80 standard_error coherent_infidelity "
    "worst_infidelity worst_point met advice budget dominant scales nominal peak leakage "
    "field_at_end grid_change longest_duration channel merit",
    "Report.channel": "transfer_matrix kraus orthogonality",
    "check()": "achievable algebra_dim space_dims scale_range scale_direction scale_gap "
    "best_fidelity missing unchecked region",
    "sweep()": "folder points best",
    "sweep().best": "overrides folder report error met",
    "export()": "files settings waveform report unrounded",
    "average_hamiltonian()[0]": "order parameters operator size text",
    "simulate()": "propagators infidelities landscape",
    "simulate().landscape()": "axes infidelity",
    "to_qutip()": "hamiltonian times collapse",
    "PulseDesign": "waveform",
    "SequenceEnvironment": "reset mask observation step done integrals costs",
    "Pulse": "raw durations shape",
    "Hardware": "forward memory",
    "Memory": "fastest settling",
    "Objective": "__call__ costs value_and_gradient linearize",
    "Objective.linearize()": "cost residuals jacobian gradient",
    "magnus_expansion()": "primary terms",
    "Segment": "integrals logarithm then",
}

# The iteration, or the number of sequences, at which each run is stopped. It lies within a
# stage, and so late that a run which began again would log an earlier step and a higher cost.
STOPS = {
    "lm_perturbative": 20,
    "lm_finetune": 108,
    "lm_noise": 30,
    "adam": 40,
    "lbfgs": 30,
    "search_annealing": 48,
    "search_ppo": 48,
}
SWEEP_STOP = 30
TRAINER_STOP = 20

EXPORTS = {
    "bruker": "bruker.shape",
    "varian": "varian.RF",
    "simpson": "simpson.shape",
    "xepr": "xepr.shp",
    "qctrl": "qctrl.csv",
    "csv": "csv.csv",
    "json": "json.json",
}


def recipe(name):
    return torchheng.load_config(RECIPES / "runs" / f"{name}.yaml")


def write_json(path, data):
    path.write_text(json.dumps(data, indent=1, ensure_ascii=False) + "\n", "utf-8")


def printed(*arguments):
    command = [sys.executable, "-m", "torchheng", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def record_signatures(names):
    signatures = {}
    for name in names:
        hidden = NOT_PUBLIC.get(name, ())
        parameters = interface.parameters(interface.resolve(name))
        signatures[name] = [entry for entry in parameters if entry["name"] not in hidden]
    return signatures


def record_attributes(folders):
    """Each documented attribute, with its parameters if it is a method."""
    attributes = {}
    for kind, result in interface.results(folders).items():
        members = {name: getattr(result, name) for name in DOCUMENTED[kind].split()}
        attributes[kind] = {
            name: interface.parameters(member) if hasattr(member, "__func__") else None
            for name, member in members.items()
        }
    return attributes


def record_config_keys():
    keys = interface.config_keys(json.loads(printed("schema")))
    for key, entry in keys.items():
        if key == "format" or key.startswith("training."):  # a later release may change these
            entry.pop("default", None)
    return keys


def record_interface(folders):
    names = [
        f"{module}.{name}" for module in interface.MODULES for name in sys.modules[module].__all__
    ]
    return {
        "signatures": record_signatures(names),
        "attributes": record_attributes(folders),
        "commands": {
            command: interface.command_line(printed(command, "--help"))
            for command in interface.commands(printed("--help"))
        },
        "check_keys": list(json.loads(printed("check", "hadamard", "--json"))),
        "report_keys": list(stored.read_json(folders / "plain" / "report.json")),
        "config_keys": record_config_keys(),
        "examples": [line.split()[0] for line in printed("example").splitlines()],
    }


def copy_manual(tree, destination):
    """The code blocks of each page, as written."""
    destination.mkdir()
    for page in [tree / "README.md", *(tree / "docs").glob("*.md")]:
        if blocks := re.findall(r"(?s)```\w+\n.*?```\n", page.read_text("utf-8")):
            (destination / page.name).write_text("\n".join(blocks), "utf-8")


def progress(stopped, uninterrupted, report, tag, stop=None):
    """Where a run was stopped, and how well it ends if it is left alone."""
    logged = stored.curve(stored.event_files(stopped), tag)
    step, cost = next(entry for entry in logged if entry[0] == stop) if stop else logged[-1]
    whole = stored.curve(stored.event_files(uninterrupted), tag)
    first_step, first_cost = whole[0]
    assert first_step < step < whole[-1][0] and first_cost > 1.1 * cost, (stopped, whole)
    stages = stored.curve(stored.event_files(uninterrupted), "stage")
    before = [stage for at, stage in stages if at <= step]
    after = [stage for at, stage in stages if at > step]
    assert before[-1:] == after[:1], f"{stopped} was stopped at the end of a stage"
    outcome = {key: report[key] for key in ("fidelity", "met", "scales")}
    return {"step": step, "cost": cost} | outcome


def interrupt_training(name, folder):
    def terminate_when_due(module, *_):
        logged = stored.curve(stored.event_files(folder), "cost/total")
        if logged[-1][0] >= STOPS[name]:
            signal.raise_signal(signal.SIGTERM)

    hook = mock.patch.object(torchheng.PulseDesign, "on_train_batch_end", terminate_when_due)
    with hook, suppress(SystemExit):
        torchheng.train(recipe(name), folder)


def interrupt_search(name, folder):
    """Leave the folder as SIGKILL would: a checkpoint, and one round of events beyond it."""

    def listener(evaluations, cost):
        if evaluations == STOPS[name]:
            time.sleep(4)  # until a checkpoint is due
        elif evaluations > STOPS[name]:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        torchheng.search(recipe(name), folder, listener=listener)


def make_interrupted_run(name, folders, scratch):
    is_search = name.startswith("search")
    command = torchheng.search if is_search else torchheng.train
    interrupt = interrupt_search if is_search else interrupt_training
    command(recipe(name), scratch / name)
    interrupt(name, folders / name)
    report = stored.read_json(scratch / name / "report.json")
    stop = STOPS[name] if is_search else None
    return progress(folders / name, scratch / name, report, stored.cost_tag(name), stop)


def make_interrupted_sweep(folders, scratch):
    """Three points: one finished, one stopped, and one never begun."""
    folder = folders / "sweep_grid"
    whole = torchheng.sweep(recipe("sweep_grid"), scratch / "sweep_grid").points[1]
    second = folder / "points" / whole.folder.name

    def terminate_when_due():
        logged = []
        while not logged or logged[-1][0] < SWEEP_STOP:
            time.sleep(0.002)
            logged = stored.curve(stored.event_files(second), "cost/total")
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=terminate_when_due, daemon=True).start()
    with suppress(SystemExit):
        torchheng.sweep(recipe("sweep_grid"), folder)
    assert len(list(folder.glob("points/*/report.json"))) == 1
    return progress(second, whole.folder, whole.report, "cost/total")


def make_trainer_checkpoint(folders, scratch):
    """A checkpoint from the middle of a run under the user's own Trainer."""
    folder = folders / "trainer"
    logs = scratch / "trainer"
    folder.mkdir()

    class SaveOnce(Callback):
        def on_train_batch_end(self, trainer, *_):
            trainer.logger.experiment.flush()
            logged = stored.curve(stored.event_files(logs), "cost/total")
            if logged[-1][0] == TRAINER_STOP:
                trainer.save_checkpoint(folder / "middle.ckpt")

    config = recipe("lm_perturbative")
    module = torchheng.PulseDesign(config)
    Trainer(
        accelerator="cpu",
        max_epochs=1,
        logger=TensorBoardLogger(logs),
        callbacks=[SaveOnce()],
        enable_checkpointing=False,
        enable_progress_bar=False,
    ).fit(module)
    assert (folder / "middle.ckpt").is_file()
    report = vars(torchheng.evaluate(config, module.waveform()))
    return progress(logs, logs, report, "cost/total", TRAINER_STOP)


def make_folders(folders, scratch):
    """Write every stored folder, and return the progress of the interrupted ones."""
    plain = torchheng.train(recipe("plain"), folders / "plain")
    for format, file in EXPORTS.items():
        torchheng.export(plain.config, plain.waveform, format, folders / "exports" / file)
    torchheng.train(recipe("hardware"), folders / "hardware")
    python_parts.train_with_parts(recipe("plain"), folders / "python_parts", resume=False)
    torchheng.sweep(recipe("sweep_shortest"), folders / "sweep_shortest")
    torchheng.search(recipe("search_annealing"), folders / "search_finished")
    interrupted = {name: make_interrupted_run(name, folders, scratch) for name in STOPS}
    interrupted["sweep_grid"] = make_interrupted_sweep(folders, scratch)
    interrupted["trainer"] = make_trainer_checkpoint(folders, scratch)
    shutil.copytree(scratch / "lm_finetune", folders / "engineered")
    return interrupted


def drop_pictures(folders):
    """They are most of a folder's size, and nothing reads them back."""
    for file in [*folders.rglob("*.png"), *folders.rglob("report.html")]:
        file.unlink()
    for file in stored.event_files(folders):
        events = list(LegacyEventFileLoader(str(file)).Load())
        with file.open("wb") as stream:
            for event in events:
                if not any(value.HasField("image") for value in event.summary.value):
                    RecordWriter(stream).write(event.SerializeToString())


def require_no_trace(release, places):
    """Refuse a file that names this machine or one of its folders."""
    host = socket.gethostname()
    # A very short host name turns up by chance among the bytes of tensors.
    traces = [*map(str, places), *([host] if len(host) > 4 else [])]
    for file in filter(Path.is_file, release.rglob("*")):
        assert host not in file.name.split("."), file
        content = file.read_bytes()
        assert not any(trace.encode() in content for trace in traces), file


def freeze(tree, scratch):
    assert Path(torchheng.__file__).is_relative_to(tree)
    version = tomllib.loads((tree / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    destination = stored.FROZEN / version
    if destination.exists():
        sys.exit(f"{destination} exists, and a frozen release is never made again")
    release = scratch / version
    shutil.copytree(tree / "configs", release / "configs", copy_function=shutil.copyfile)
    (release / "configs").chmod(0o755)
    shutil.copytree(RECIPES, release / "recipes")
    copy_manual(tree, release / "manual")
    write_json(release / "interrupted.json", make_folders(release / "folders", scratch))
    drop_pictures(release / "folders")
    copies = shutil.copytree(release / "folders", scratch / "copies")
    write_json(release / "interface.json", record_interface(copies))
    require_no_trace(release, [tree, scratch, RECIPES, sys.prefix, f"{Path.home()}/"])
    shutil.copytree(release, destination)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, chdir(temporary):
        freeze(Path(os.environ["PYTHONPATH"]), Path(temporary))
