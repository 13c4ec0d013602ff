"""`with_hardware` finds the slips in a user's model, and lets a sound one pass."""

import pytest
import torch

import torchheng
from torchheng import InputError, InputWarning
from torchheng.hardware import Bandwidth, Compression, Crosstalk, Hardware, Memory, StateSpace

SCALE = 1e8  # about the Hadamard's full field, in rad/s


@pytest.fixture(scope="module")
def config():
    return torchheng.load_config("hadamard")


def model(function, linear=False, memory=None):
    """A model with the output function(signal, eps), where eps is a parameter of the config."""

    class Mine(Hardware):
        def forward(self, signal, durations, settings):
            return function(signal, settings["eps"][..., None, None])

        def memory(self, settings):
            return memory

    Mine.linear = linear
    return Mine(eps="eps")


def delayed(signal):
    return torch.nn.functional.pad(signal, (0, 0, 1, 0))[..., :-1, :]


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (model(lambda u, eps: u / (1 + u.abs() / SCALE), linear=True), "is not linear"),
        (model(lambda u, eps: u + 0.1 * delayed(u)), "has no memory method"),
        (model(lambda u, eps: u + 0.1 * delayed(u.flip(-2)).flip(-2)), "come later"),
        (model(lambda u, eps: u + 1e-3 * SCALE), "without an input"),
        (model(lambda u, eps: u * (1 + eps.max())), "mixes the leading axes"),
        (model(lambda u, eps: u.detach()), "wrong gradient"),
        (model(lambda u, eps: u / (1 + u.detach().abs() / SCALE)), "wrong gradient"),
    ],
)
def test_a_broken_promise_gets_its_warning_alone(config, faulty, message):
    with pytest.warns(InputWarning, match=message) as caught:
        config.with_hardware(faulty)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (model(lambda u, eps: u.abs()), "forward must give .* torch.float64"),
        (model(lambda u, eps: u[..., 0]), "forward must give a tensor like its signal"),
        (model(lambda u, eps: u.numpy()), "but gave ndarray"),
        (model(lambda u, eps: u, memory=(1e-9, 1e-8)), "memory must give"),
        (model(lambda u, eps: u, memory=Memory(0.0, 1e-8)), "memory must give"),
    ],
)
def test_a_result_of_the_wrong_kind_is_refused(config, faulty, message):
    with pytest.raises(InputError, match=message):
        config.with_hardware(faulty)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "sound",
    [
        Bandwidth(SCALE, 0.1 * SCALE),
        Compression(SCALE, sharpness=8, phase="eps"),
        Crosstalk([[0.9]]),
        StateSpace(lambda b, u, _: SCALE * (u - b), states=1, fastest=1e-8, settling=14e-8),
        model(lambda u, eps: u + eps * u.conj(), linear=True),
        model(lambda u, eps: u / (u.abs() / SCALE).clamp(min=1)),
    ],
)
def test_a_sound_model_passes(config, sound):
    with torch.no_grad():
        assert config.with_hardware(sound).added_hardware == (sound,)
