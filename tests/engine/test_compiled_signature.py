"""The kernels for C-integrals against the PyTorch version."""

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag

from torchheng.engine.compiled.signature import CompiledSignature
from torchheng.engine.signature import c_integrals, linearize_logarithm

PULSES, CELLS, CHANNELS = 5, 4, 3


@pytest.mark.parametrize("width", [0.0, 1.0, 25.0])
@pytest.mark.parametrize(("blocks", "degree"), [([3], 1), ([3, 1, 5], 2), ([2, 3], 3), ([3], 5)])
def test_the_logarithm_its_gradient_and_its_jacobian_agree(blocks, degree, width):
    rng = np.random.default_rng(degree)
    squares = [block_diag(*(rng.normal(size=(b, b)) for b in blocks)) for _ in range(CHANNELS)]
    generators = torch.tensor(np.array([square - square.T for square in squares])) / 3
    generators[0] *= width
    vectors = torch.tensor(rng.normal(size=(CHANNELS, sum(blocks)))) / 2
    durations = torch.tensor([0.3, 0.5, -0.2, 0.4], dtype=torch.float64)
    signals = torch.tensor(rng.normal(size=(PULSES, CELLS, CHANNELS))) * min(width, 1)
    signals[..., 0] = 1
    signals.requires_grad_()

    areas = signals * durations[:, None]
    steps = (torch.tensordot(areas, generators, 1), areas @ vectors)
    angle = float(torch.linalg.matrix_norm(steps[0].detach(), 2).max())
    kernels = CompiledSignature(generators, vectors, blocks, durations, degree, slice(1, None))

    def with_gradient(levels):
        flat = torch.cat(levels, 1)
        weights = torch.arange(flat.numel(), dtype=torch.float64).sin().view(flat.shape)
        return [flat, torch.autograd.grad(flat, signals, weights)[0][..., 1:]]

    found = with_gradient(kernels.logarithm(signals, angle))
    wanted = with_gradient(c_integrals(*steps, degree, angle).logarithm())
    with torch.no_grad():
        directions = (
            generators[1:, None, None] * durations[:, None, None],
            vectors[1:, None, None] * durations[:, None],
        )
        found += [torch.cat(part, -1) for part in kernels.linearize(signals, angle)]
        plain = linearize_logarithm(*steps, directions, degree, angle)
        wanted += [torch.cat(part, -1) for part in plain]
    for ours, theirs in zip(found, wanted, strict=True):
        assert (ours - theirs).abs().max() < 1e-11 * (1 + theirs.abs().max())
