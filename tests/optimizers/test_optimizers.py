"""The optimisers, on problems that have nothing to do with pulses."""

import copy

import pytest
import torch

from torchheng.optimizers.base import Stopping
from torchheng.optimizers.cost import SumOfSquares
from torchheng.optimizers.gradient import LBFGS, Adam
from torchheng.optimizers.least_squares import LevenbergMarquardt

TIMES = torch.linspace(0, 3, 12, dtype=torch.float64)


def decay_fit(x):
    """The misfit of a · exp(−k t) to data with a = 2 and k = 0.7."""
    return x[:, :1] * torch.exp(-x[:, 1:] * TIMES) - 2 * torch.exp(-0.7 * TIMES)


def optimizer_of(kind):
    x = torch.nn.Parameter(torch.tensor([[1.0, 0.1], [3.0, 2.0]], dtype=torch.float64))
    stopping = Stopping(kind.default_iterations, tolerance=1e-14)
    return x, kind([x], SumOfSquares(decay_fit), stopping, lr=0.05)


@pytest.mark.parametrize("kind", [LevenbergMarquardt, LBFGS, Adam])
def test_any_residual_function_is_minimised(kind):
    x, optimizer = optimizer_of(kind)
    assert isinstance(optimizer, torch.optim.Optimizer)
    while not optimizer.finished:
        optimizer.step()
    assert x[0].tolist() == pytest.approx([2, 0.7], abs=1e-4)


@pytest.mark.parametrize("kind", [LevenbergMarquardt, LBFGS, Adam])
def test_a_state_dict_resumes_exactly(kind):
    x, optimizer = optimizer_of(kind)
    optimizer.step()
    resumed_x, resumed = optimizer_of(kind)
    resumed.load_state_dict(copy.deepcopy(optimizer.state_dict()))
    for _ in range(3):
        optimizer.step()
        resumed.step()
    assert torch.equal(x, resumed_x)


@pytest.mark.parametrize("shape", [(300, 400), (400, 300)])
def test_a_large_linear_problem_reaches_its_least_squares_solution(shape):
    generator = torch.Generator().manual_seed(0)
    matrix = torch.randn(shape, dtype=torch.float64, generator=generator)
    wanted = torch.randn(shape[0], dtype=torch.float64, generator=generator)
    x = torch.nn.Parameter(torch.zeros(1, shape[1], dtype=torch.float64))
    optimizer = LevenbergMarquardt([x], SumOfSquares(lambda x: x @ matrix.T - wanted))
    while not optimizer.finished:
        optimizer.step()
    assert torch.allclose(x[0], torch.linalg.pinv(matrix) @ wanted, atol=1e-6)
