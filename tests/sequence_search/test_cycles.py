"""Symmetry, the beam, and the exact choice among finalists."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
import torch

from tests.physics import PAIR
from torchheng import InputError, SequenceEnvironment, evaluate, load_config, load_pulse, search
from torchheng.evaluation.simulator import Simulator
from torchheng.pulses.classics import classic
from torchheng.sequence_search.cycle import Cycle
from torchheng.sequence_search.finalists import ExactRanking, Finalists, smallest_sums
from torchheng.sequence_search.run import Search

SHIFTED_AND_MIRRORED = {"phases": [0, "120 deg"], "mirror": True}


def suspension(section, **overrides):
    return load_config("search_suspension", PAIR | {"search": section} | overrides)


def found(config):
    rounds = Search(config)
    while not rounds.finished:
        rounds.play()
    return rounds


def test_wahuha_is_the_mirror_image_of_its_first_half():
    config = load_config("search_wahuha", PAIR | {"search.symmetry": "mirror"})
    environment = SequenceEnvironment(config, 1)
    for word in ["x", "-y", "t"]:
        action = config.settings.search.alphabet.index(word)
        assert environment.mask[0, action] and environment.alive[0]
        environment.step(torch.tensor([action]))
    assert environment.cycle.text(environment.actions[0]) == classic("WAHUHA")
    assert environment.costs()["total"] < 1e-16


def test_a_search_takes_the_symmetry_of_the_pulse(tmp_path):
    overrides = {"pulse.symmetry": "mirror", "search.method": "beam"}
    run = search(load_config("search_wahuha", PAIR | overrides), tmp_path)
    drive = run.waveform.controls["rf"]
    assert np.allclose(drive, -drive[::-1], atol=1e-9 * np.abs(drive).max())
    assert run.report.coherent_infidelity < 1e-12


@pytest.mark.parametrize("hardware", [[], [{"bandwidth": {"width": "50 kHz"}}]], ids=len)
def test_the_ranking_simulates_the_cycle_that_is_written(hardware):
    section = {"slots": 8, "alphabet": ["t", "x", "y X"], "symmetry": SHIFTED_AND_MIRRORED}
    config = suspension(section, **{"system.hardware": hardware, "sequence.tau": "8 us"})
    cycle = Cycle.of(config)
    ranking = ExactRanking(config.problem, cycle, 2)
    actions = torch.tensor([2, 1])
    written = Simulator(config.problem, load_pulse(config, cycle.text(actions)))
    expected = written.infidelities(ranking.ensemble.values).mean()
    assert ranking.infidelities(actions[None]).item() == pytest.approx(expected.item(), rel=1e-3)


def test_the_errors_of_cycles_add():
    config = suspension({"slots": 72, "blocks": 3})
    ranking = ExactRanking(config.problem, Cycle.of(config), 2)
    words = classic("yxx24").split()[::2]
    first = torch.tensor([config.settings.search.alphabet.index(word) for word in words])
    second = first.flip(0)
    total = ranking.errors(torch.stack([first, second])).sum(0)
    joined = ranking.infidelities(torch.cat([first, second])[None])
    assert total.square().sum().item() == pytest.approx(joined.item(), rel=0.01)


def test_the_smallest_sum_is_that_of_trying_all():
    vectors = torch.randn(12, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    pairs = combinations_with_replacement(range(12), 2)
    best = min(pairs, key=lambda pair: vectors[list(pair)].sum(0).norm())
    assert smallest_sums(vectors, 2, seed=0)[0].tolist() == list(best)


def test_finalists_are_the_best_without_repeats():
    finalists = Finalists(2, 1)
    finalists.add(torch.tensor([[5], [5], [6]]), torch.tensor([1.0, 1.0, 3.0]))
    finalists.add(torch.tensor([[7], [5]]), torch.tensor([2.0, 1.0]))
    assert finalists.actions.flatten().tolist() == [5, 7]
    assert finalists.all_within(2.0) and not finalists.all_within(1.5)


def test_a_beam_that_holds_every_sequence_finds_the_best():
    section = {"slots": 4, "method": "beam", "environments": 81, "evaluations": 1}
    config = suspension(section | {"alphabet": ["t", "X", "Y"]})
    every = SequenceEnvironment(config, 81)
    for actions in torch.tensor(list(product(range(3), repeat=4))).T:
        every.step(actions)
    assert found(config).cost == pytest.approx(every.costs()["total"].min().item())


def test_joined_blocks_beat_cory_48():
    section = {"search.environments": 512, "search.evaluations": 1024, "search.finalists": 128}
    config = load_config("search_suspension", section | {"system.network.size": 3})
    config = config.with_overrides({"evaluation.samples": 32})
    cycle = load_pulse(config, found(config).text())
    published = load_pulse(config, "Cory-48")
    assert cycle.duration == pytest.approx(published.duration)
    errors = [evaluate(config, pulse).coherent_infidelity for pulse in (cycle, published)]
    assert errors[0] < errors[1] / 2


NOISE = [{"parameter": "offset", "std": "1 kHz", "rate": "1e4 1/s"}]


@pytest.mark.filterwarnings("ignore::torchheng.InputWarning")
@pytest.mark.parametrize(
    "section, overrides, words",
    [
        ({"slots": 6, "blocks": 2, "symmetry": "mirror"}, {}, "multiple of 4"),
        ({"blocks": 2}, {"target.gate": "X1 * X2"}, "only for the gate I"),
        ({"finalists": 2}, {"system.noise": NOISE}, "does not see"),
        ({"blocks": 2}, {"system.drift": "offset * cos(9 kHz * t) * Sz1"}, "when it is played"),
        ({}, {"target": {"goals": [{"name": n, "gate": "I"} for n in "ab"]}}, "one goal"),
    ],
)
def test_what_cannot_be_searched_is_refused(section, overrides, words):
    with pytest.raises(InputError, match=words):
        Search(suspension(section, **overrides))
