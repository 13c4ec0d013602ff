"""What a release stored opens, scores the same, and goes on where it stopped."""

import csv
import json

import numpy as np
import pytest
from lightning.pytorch import Trainer
from lightning.pytorch.loggers import TensorBoardLogger

import torchheng
from tests.release import python_parts
from tests.release.stored import cost_tag, curve, event_files, read_json

# By stored folder: the command that made it, and its recipe.
FINISHED = {
    "plain": ("train", "plain"),
    "hardware": ("train", "hardware"),
    "engineered": ("train", "lm_finetune"),
    "search_finished": ("search", "search_annealing"),
}
INTERRUPTED = {
    "lm_perturbative": "train",
    "lm_finetune": "train",
    "lm_noise": "train",
    "adam": "train",
    "lbfgs": "train",
    "search_annealing": "search",
    "search_ppo": "search",
}


@pytest.fixture
def stops(release):
    """By name: where a run was stopped, and how the release ended it when left alone."""
    return read_json(release / "interrupted.json")


def close_to(expected):
    """Room for other rounding, and for finer quadrature."""
    return pytest.approx(expected, rel=1e-3, abs=1e-9)


def assert_same_score(report, released):
    assert 1 - report["fidelity"] == close_to(1 - released["fidelity"])
    for key in ("coherent_infidelity", "worst_infidelity", "peak", "scales", "nominal"):
        assert report[key] == close_to(released[key]), key
    assert report["duration"] == pytest.approx(released["duration"], rel=1e-12, abs=0)
    assert report["met"] == released["met"]


def figures(report):
    """A `Report` in the form of report.json, as far as these tests read it."""
    keys = "fidelity coherent_infidelity worst_infidelity peak scales nominal duration met"
    return {key: getattr(report, key) for key in keys.split()}


def assert_same_pulse(waveform, released):
    np.testing.assert_allclose(waveform.durations, released["durations"], rtol=1e-12)
    assert list(waveform.controls) == list(released["controls"])
    for name, control in released["controls"].items():
        samples = np.array(control["x"]) + 1j * np.array(control["y"])
        np.testing.assert_allclose(waveform.controls[name], samples, rtol=1e-12)
        assert waveform.units[name] == control["unit"]
    assert waveform.nominal == released.get("nominal", {})


def traces_of_training(folder):
    """What training again would change, even if it found the same pulse."""
    pulses = {file: file.read_bytes() for file in folder.glob("pulse.json")}
    events = event_files(folder)
    return pulses, curve(events, "cost/total"), curve(events, "cost/best")


def assert_went_on(logged, stop):
    """A run that began again would log an earlier step, and a higher cost."""
    step, cost = logged[0]
    assert step > stop["step"]
    assert cost <= 1.01 * stop["cost"]


def assert_ended_as_well(report, stop):
    """Other rounding leads to another pulse, so this asks for its quality alone."""
    assert report["met"] == stop["met"]
    assert 1 - report["fidelity"] <= 2 * (1 - stop["fidelity"]) + 1e-7
    assert report["scales"] == pytest.approx(stop["scales"], rel=0.01)


def table_rows(sweep_folder):
    with (sweep_folder / "sweep.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_opens_whole_and_scores_the_same(stored, name):
    folder = stored(name)
    config = torchheng.load_config(folder)
    waveform = torchheng.load_pulse(config, folder)
    assert_same_pulse(waveform, read_json(folder / "pulse.json"))
    report = torchheng.evaluate(config, waveform)
    assert_same_score(figures(report), read_json(folder / "report.json"))


@pytest.mark.parametrize("name", FINISHED)
def test_the_command_line_scores_a_finished_run_the_same(stored, cli, name):
    folder = stored(name)
    released = read_json(folder / "report.json")
    status, out, error = cli("evaluate", folder, "--json")
    assert status == 0, error
    report = json.loads(out)
    assert_same_score(report, released)
    for key in ("budget", "merit", "channel", "worst_point"):
        assert set(released[key]) <= set(report[key]), key


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_is_not_trained_again(stored, recipe, cli, name):
    folder = stored(name)
    command, recipe_name = FINISHED[name]
    before = traces_of_training(folder)
    status, _, error = cli(command, folder, "--resume")
    assert status == 0, error
    config = torchheng.load_config(recipe(recipe_name))
    run = getattr(torchheng, command)(config, folder, resume=True)
    assert traces_of_training(folder) == before
    assert_same_pulse(run.waveform, read_json(folder / "pulse.json"))


def test_a_run_with_python_parts_opens_with_the_same_parts(stored, recipe, cli):
    folder = stored("python_parts")
    released = read_json(folder / "report.json")
    before = traces_of_training(folder)
    config = torchheng.load_config(recipe("plain"))
    run = python_parts.train_with_parts(config, folder, resume=True)
    assert traces_of_training(folder) == before
    assert_same_score(figures(run.report), released)
    status, _, error = cli("evaluate", folder)
    assert status == 2 and "Attenuator" in error


def test_a_found_sequence_reads_back_from_its_text(stored):
    folder = stored("search_finished")
    config = torchheng.load_config(folder)
    waveform = torchheng.load_pulse(config, (folder / "sequence.txt").read_text().strip())
    assert_same_pulse(waveform, read_json(folder / "pulse.json"))


def test_exported_files_read_back(release):
    config = torchheng.load_config(release / "folders" / "plain")
    trained = torchheng.load_pulse(config, release / "folders" / "plain")
    files = sorted((release / "folders" / "exports").iterdir())
    assert len(files) >= 7
    for file in files:
        waveform = torchheng.load_pulse(config, file)
        error = np.abs(waveform.controls["drive"] - trained.controls["drive"]).max()
        assert error < 1e-4 * np.abs(trained.controls["drive"]).max(), file.name
        np.testing.assert_allclose(waveform.durations, trained.durations, err_msg=file.name)


@pytest.mark.parametrize("name", INTERRUPTED)
def test_an_interrupted_run_goes_on_from_its_folder(stored, stops, cli, name):
    folder = stored(name)
    old_events = event_files(folder)
    status, _, error = cli(INTERRUPTED[name], folder, "--resume")
    assert status == 0, error
    assert_went_on(curve(event_files(folder) - old_events, cost_tag(name)), stops[name])
    assert_ended_as_well(read_json(folder / "report.json"), stops[name])


@pytest.mark.parametrize("name", INTERRUPTED)
@pytest.mark.usefixtures("no_figures")
def test_an_interrupted_run_goes_on_from_the_users_own_config(stored, recipe, stops, name):
    """That file leaves out defaults which the folder has filled in, and which may have changed."""
    folder = stored(name)
    old_events = event_files(folder)
    command = getattr(torchheng, INTERRUPTED[name])
    run = command(torchheng.load_config(recipe(name)), folder, resume=True)
    assert_went_on(curve(event_files(folder) - old_events, cost_tag(name)), stops[name])
    assert_ended_as_well(figures(run.report), stops[name])


def test_a_run_that_begins_again_does_not_pass_for_one_that_goes_on(stored, stops):
    folder = stored("adam")
    old_events = event_files(folder)
    (folder / "checkpoint.pt").unlink()
    torchheng.train(torchheng.load_config(folder), folder, resume=True)
    logged = curve(event_files(folder) - old_events, "cost/total")
    with pytest.raises(AssertionError):
        assert_went_on(logged, stops["adam"])


@pytest.mark.filterwarnings("ignore:::lightning")
def test_a_users_trainer_goes_on_from_its_checkpoint(stored, recipe, stops, tmp_path):
    config = torchheng.load_config(recipe("lm_perturbative"))
    module = torchheng.PulseDesign(config)
    trainer = Trainer(
        accelerator="cpu",
        max_epochs=1,
        logger=TensorBoardLogger(tmp_path / "logs"),
        enable_checkpointing=False,
        enable_progress_bar=False,
    )
    trainer.fit(module, ckpt_path=stored("trainer") / "middle.ckpt")
    assert_went_on(curve(event_files(tmp_path / "logs"), "cost/total"), stops["trainer"])
    report = torchheng.evaluate(config, module.waveform())
    assert_ended_as_well(figures(report), stops["trainer"])


def test_a_finished_sweep_is_not_trained_again(stored, recipe, cli):
    folder = stored("sweep_shortest")
    before = {point: traces_of_training(point) for point in folder.glob("points/*")}
    released_rows = table_rows(folder)
    released_best = read_json(folder / "best" / "report.json")
    status, _, error = cli("sweep", folder, "--resume")
    assert status == 0, error
    sweep = torchheng.sweep(torchheng.load_config(recipe("sweep_shortest")), folder)
    assert {point: traces_of_training(point) for point in folder.glob("points/*")} == before
    assert {point.folder for point in sweep.points} == set(before)
    assert_same_score(sweep.best.report, released_best)
    for row, released in zip(table_rows(folder), released_rows, strict=True):
        assert released.items() <= row.items()


def test_the_best_run_of_a_sweep_scores_the_same(stored, cli):
    best = stored("sweep_shortest") / "best"
    _, out, _ = cli("evaluate", best, "--json")
    assert_same_score(json.loads(out), read_json(best / "report.json"))


def test_an_interrupted_sweep_does_only_what_is_missing(stored, recipe, stops, cli, points_here):
    points_here()
    steps = [3, 4, 5, 6]  # new to the grid, finished, stopped, and never begun
    folder = stored("sweep_grid")
    (finished,) = folder.glob("points/steps-4-*")
    (stopped,) = folder.glob("points/steps-5-*")
    before = traces_of_training(finished)
    old_events = event_files(stopped)
    grid = f"sweep.grid={{pulse.steps: {steps}}}"
    status, _, error = cli("sweep", recipe("sweep_grid"), grid, "--out", folder)
    assert status == 0, error
    assert traces_of_training(finished) == before
    assert_went_on(curve(event_files(stopped) - old_events, "cost/total"), stops["sweep_grid"])
    assert_ended_as_well(read_json(stopped / "report.json"), stops["sweep_grid"])
    rows = table_rows(folder)
    assert [int(row["pulse.steps"]) for row in rows] == steps
    assert len(list(folder.glob("points/*/report.json"))) == len(steps)
    assert {finished, stopped} <= {folder / row["folder"] for row in rows}
