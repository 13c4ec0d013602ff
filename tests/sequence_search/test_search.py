import numpy as np
import pytest
import torch

from tests.physics import PAIR
from torchheng import (
    InputError,
    SequenceEnvironment,
    UnachievableError,
    average_hamiltonian,
    check,
    evaluate,
    load_config,
    load_pulse,
    search,
)
from torchheng.pulses.classics import classic
from torchheng.sequence_search.run import Search


def play(environment):
    random = torch.Generator().manual_seed(0)
    while not environment.done:
        environment.step(torch.multinomial(environment.mask.double(), 1, generator=random)[:, 0])
    return environment


@pytest.mark.parametrize("ideal", [False, True])
def test_running_integrals_and_costs_equal_the_engines(ideal):
    overrides = {
        "sequence.ideal": ideal,
        "search.slots": 8,
        "search.blocks": 1,
        "pulse.duration": "96 us",
        "search.alphabet": ["t", "x", "-y", "X", "x y"],
    }
    environment = play(SequenceEnvironment(load_config("search_suspension", PAIR | overrides), 6))
    whole = environment.universal.integrals(environment.candidates())
    for running, direct in zip(environment.integrals.integrals, whole.integrals, strict=True):
        assert torch.allclose(running, direct, atol=1e-12)
    for name, cost in environment.objective.costs_of(environment.candidates()).items():
        assert torch.allclose(environment.costs()[name], cost, atol=1e-14)
    assert environment.costs()["gate"].max() < 1e-20  # the masks close every cycle


def test_the_masks_let_a_known_solution_through_and_stop_a_hopeless_one():
    config = load_config("search_suspension", PAIR)
    environment, letters = SequenceEnvironment(config, 2), config.settings.search.alphabet
    for slot, word in enumerate(classic("yxx24").split()[::2]):
        assert environment.mask[0, letters.index(word)] and environment.alive[0]
        assert environment.mask[1, 0] or slot > 4  # a long wait cannot be undone
        assert not environment.alive[1] or slot < 12
        environment.step(torch.tensor([letters.index(word), 0]))
    assert environment.costs()["order0"][0] < 1e-25


def test_a_gate_on_any_system_can_be_searched(tmp_path):
    overrides = {
        "search": {"slots": 4, "method": "annealing", "evaluations": 256},
        "target.order": 0,
        "pulse.duration": "60 ns",
    }
    config = load_config("hadamard", overrides | {"search.alphabet": ["t", "x", "y", "-y", "X"]})
    assert search(config, tmp_path).report.budget["coherent"] < 1e-12
    with pytest.raises(UnachievableError):
        SequenceEnvironment(config.with_overrides({"target.gate": "T"}), 2)


def test_the_policy_finds_a_cycle_as_good_as_wahuha(tmp_path):
    config = load_config("search_wahuha", {"evaluation.samples": 512})
    run = search(config, tmp_path)
    assert not any(
        term.size
        for term in average_hamiltonian(config, load_pulse(config, tmp_path / "sequence.txt"))
    )
    assert (
        run.report.coherent_infidelity
        <= 1.001 * evaluate(config, load_pulse(config, "WAHUHA")).coherent_infidelity
    )


@pytest.mark.parametrize("method", ["ppo", "random", "annealing", "beam"])
def test_a_search_resumes_from_its_checkpoint_on_the_same_course(tmp_path, method):
    config = load_config(
        "search_suspension", PAIR | {"search": {"slots": 12, "environments": 8, "method": method}}
    )
    first, second = Search(config), Search(config)
    first.play()
    torch.save(first.state(), tmp_path / "c")
    second.restore(torch.load(tmp_path / "c", weights_only=True))
    assert [first.play() for _ in "ab"] == [second.play() for _ in "ab"]


@pytest.mark.parametrize("name", ["noise", "bandwidth", "inversion", "transmon"])
def test_a_search_runs_without_magnus_terms_or_masks(name):
    overrides = {
        "search": {"slots": 4, "environments": 4, "alphabet": ["t", "x", "y"]},
        "target.fidelity": 0.9,
    }
    course = Search(
        load_config(name, overrides | ({"target.gate": "X"} if name == "bandwidth" else {}))
    )
    assert np.isfinite(list(course.play().values())).all() and course.evaluations == 4


def test_what_cannot_be_scored_is_refused_before_the_search(tmp_path):
    config = load_config("search_wahuha", {"system.network.size": 9, "evaluation.samples": 10**6})
    with pytest.raises(InputError, match="evaluation.samples: .*seconds of scoring"):
        search(config, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_every_cycle_closes_though_the_actions_generate_an_infinite_group():
    search = {
        "slots": 8,
        "environments": 16,
        "method": "random",
        "alphabet": ["x", "-x", "50@90", "50@270"],
    }
    course = Search(load_config("search_wahuha", {"search": search}))
    course.play()
    assert course.environment.costs()["gate"].max() < 1e-20


def _sensing(scale):
    system = {
        "dims": [2],
        "parameters": {name: {"range": ["-1 kHz", "1 kHz"]} for name in "bh"},
        "drift": "b * sin(100 kHz * t) * Sz1 + h * Sz1",
        "controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "100 MHz"}},
    }
    target = {"gate": "I", "order": 0, "effective": {"b": {"operator": "Z1", "scale": scale}}}
    search = {"slots": 8, "alphabet": ["t", "X"], "method": "beam", "environments": 4}
    pulse = {"steps": 8, "duration": "20 us"}
    config = {"system": system, "target": target, "search": search, "pulse": pulse}
    return load_config(config, {"sequence.ideal": True})


def test_a_beam_follows_a_signal_from_slot_to_slot():
    """A π pulse at each node of the sine leaves the mean of its size, 2/π."""
    course = Search(_sensing(2 / np.pi))
    course.play()
    assert course.text() == "t t X t t X t t X t t X"


def test_no_scale_passes_the_mean_size_of_a_signal():
    assert check(_sensing(2 / np.pi)).achievable
    assert "within ±0.63" in check(_sensing(0.66)).missing[0]
