"""A check of autograd's second derivatives against differences of its first."""

import torch


def assert_hessian(cost, x, step=1e-5):
    direction = torch.arange(x.numel(), dtype=x.dtype).cos().view(x.shape)
    hessian = torch.autograd.functional.hessian(cost, x).reshape(x.numel(), -1)
    above, below = (
        torch.autograd.functional.jacobian(cost, x + sign * step * direction) for sign in (1, -1)
    )
    wanted = (above - below).flatten() / (2 * step)
    assert wanted.abs().max() > 1e-6
    assert (hessian @ direction.flatten() - wanted).abs().max() < 1e-6 * wanted.abs().max()
