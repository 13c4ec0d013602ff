"""C-integrals weighted by a noise correlation, and Fourier transforms of the toggling frame.

Both act on the output of `frame.toggling_frame`. Within a step, the frame is the polynomial
Σ frame[j] · lⱼ(s), where lⱼ is 1 at Gauss node j and 0 at the others. The weights depend only on
the time grid and are integrated exactly, so fast noise needs no finer steps.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.polynomial import legendre
from scipy.special import spherical_jn
from torch import Tensor

from torchheng.engine.frame import gauss_nodes, legendre_transform
from torchheng.engine.scan import recurrence

# Lags are cut off after this many correlation times, since e⁻⁴⁰ is below rounding.
_DECAYED = 40.0
# Gauss nodes beyond those for the polynomials, to resolve an exponential that falls that far.
_EXTRA_NODES = 40
# Steps are taken in blocks of about this many nodes, which bounds the memory of their weights.
_BLOCK_NODES = 512


def _lagrange(points: np.ndarray, nodes: int) -> np.ndarray:
    """Each node's interpolating polynomial lⱼ at `points`, on a new last axis."""
    return legendre.legvander(2 * points - 1, nodes - 1) @ legendre_transform(nodes)


def _step_weights(decay: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The single and double integrals over a unit step that lasts `decay` correlation times.

    single[j] = ∫ exp(−decay · s) lⱼ(s) ds
    double[j, k] = ∫∫ exp(−decay · (s − u)) lⱼ(s) lₖ(u) du ds over u < s
    """
    # The outer integral is over the lag s − u, and only as far as the correlation lasts.
    longest_lag = min(1.0, _DECAYED / decay) if decay > 0 else 1.0
    unit_lags, unit_weights = gauss_nodes(nodes + _EXTRA_NODES)
    lags = unit_lags * longest_lag
    lag_weights = unit_weights * longest_lag * np.exp(-decay * lags)
    single = lag_weights @ _lagrange(lags, nodes)

    return single, np.tensordot(lag_weights, _overlaps(lags, nodes), 1)


def _overlaps(lags: np.ndarray, nodes: int) -> np.ndarray:
    """∫ lⱼ(u + lag) lₖ(u) du within a unit step, (lags, nodes, nodes)."""
    # u runs from 0 to 1 − lag over a polynomial, for which the Gauss rule is exact.
    unit_times, unit_weights = gauss_nodes(nodes)
    early_times = np.outer(1 - lags, unit_times)
    time_weights = np.outer(1 - lags, unit_weights)
    late = _lagrange(early_times + lags[:, None], nodes)
    return np.einsum("lu,luj,luk->ljk", time_weights, late, _lagrange(early_times, nodes))


@dataclass(frozen=True)
class ExponentialKernel:
    """The correlation C(t₁ − t₂) = Σ variance · exp(−rate |t₁ − t₂|) on a time grid.

    For times in different steps, each exponential splits into three factors: from t₂ to the end of
    its step, across the steps between, and from the start of the later step to t₁.

    Attributes:
        within: The weights for two times in the same step, (steps, nodes, nodes).
        incoming: From a step's start to t₁, times the variance, (rates, steps, nodes).
        outgoing: From t₂ to its step's end, (rates, steps, nodes).
        decay: Across a whole step, (rates, steps, 1).
    """

    within: Tensor
    incoming: Tensor
    outgoing: Tensor
    decay: Tensor

    @classmethod
    def on_grid(
        cls,
        durations: np.ndarray,
        rates: np.ndarray,
        variances: np.ndarray,
        nodes: int,
        device: torch.device | str,
    ) -> "ExponentialKernel":
        """Weights for steps of the given `durations` (s), each sampled at `nodes` nodes.

        `rates` (1/s) and `variances` have an entry for each exponential.
        """
        decays = np.outer(rates, durations)
        # Steps are often equal, so each distinct one is integrated only once.
        distinct, index = np.unique(decays, return_inverse=True)
        integrals = [_step_weights(decay, nodes) for decay in distinct]
        singles, doubles = zip(*integrals, strict=True)
        single = np.array(singles)[index]
        double = np.array(doubles)[index]

        within = np.tensordot(variances, double, 1)
        incoming = variances[:, None, None] * single
        # The nodes are symmetric about the middle of a step, so reversing them reverses time.
        outgoing = single[..., ::-1].copy()
        return cls(
            within=torch.as_tensor(within, device=device),
            incoming=torch.as_tensor(incoming, device=device),
            outgoing=torch.as_tensor(outgoing, device=device),
            decay=torch.as_tensor(np.exp(-decays)[..., None], device=device),
        )

    def integrals(self, frame: Tensor) -> Tensor:
        """∫∫ C(t₁ − t₂) cᵢ(t₁) cⱼ(t₂) over t₂ < t₁, (..., n, n).

        `frame` is (..., steps, nodes, n). The cost is linear in the steps.
        """
        # The indices are r for rates, s for steps, j and k for nodes, and n for coefficients.
        incoming = torch.einsum("rsk,...skn->...rsn", self.incoming, frame)
        outgoing = torch.einsum("rsk,...skn->...rsn", self.outgoing, frame)
        # memory = ∫ exp(−rate (t − t₂)) c(t₂) dt₂ up to the start t of each step.
        memory = recurrence(self.decay, outgoing, -2)
        inner = torch.einsum("sjk,...skn->...sjn", self.within, frame)

        across_steps = incoming.flatten(-3, -2).mT @ memory.flatten(-3, -2)
        within_steps = frame.flatten(-3, -2).mT @ inner.flatten(-3, -2)
        return across_steps + within_steps


@dataclass(frozen=True)
class LineKernel:
    """The correlation C(t₁ − t₂) = Σ variance · cos(ω (t₁ − t₂)) on a time grid.

    The cosine splits into cos ωt₁ cos ωt₂ + sin ωt₁ sin ωt₂, so two blocks of steps meet through
    their Fourier transforms. Only within a block does the order of the times need more.

    Attributes:
        transforms: For each block, the cosine's and the sine's weights, times each line's
            amplitude, (2 × lines, the block's steps × nodes).
        within: For each block, the square matrix of the weights for two times in it.
    """

    transforms: tuple[Tensor, ...]
    within: tuple[Tensor, ...]

    @classmethod
    def on_grid(
        cls,
        durations: np.ndarray,
        omegas: np.ndarray,
        variances: np.ndarray,
        nodes: int,
        device: torch.device | str,
    ) -> "LineKernel":
        """As for `ExponentialKernel`, with a frequency in rad/s for each line."""
        weights = fourier_weights(durations, omegas, nodes) * np.sqrt(variances)[:, None, None]
        weights = np.concatenate([weights.real, weights.imag])
        distinct, index = np.unique(durations, return_inverse=True)
        # Within a step, the overlap is a polynomial in the lag, which twice the nodes hold exactly.
        overlaps = _overlaps(gauss_nodes(2 * nodes)[0], nodes)
        unit_step = np.ones(1)
        by_lag = [
            variances @ fourier_weights(unit_step, omegas * duration, 2 * nodes)[:, 0].real
            for duration in distinct
        ]
        same_step = torch.as_tensor(np.tensordot(by_lag, overlaps, 1)[index])

        size = max(1, _BLOCK_NODES // nodes)
        transforms = [block.flatten(1) for block in torch.as_tensor(weights).split(size, 1)]
        within = []
        for transform, steps in zip(transforms, same_step.split(size), strict=True):
            step = torch.arange(len(steps)).repeat_interleave(nodes)
            is_later = step[:, None] > step
            within.append(transform.T @ transform * is_later + torch.block_diag(*steps))
        return cls(
            tuple(each.to(device) for each in transforms), tuple(each.to(device) for each in within)
        )

    def integrals(self, frame: Tensor) -> Tensor:
        """As for `ExponentialKernel`."""
        blocks = frame.flatten(-3, -2).split(len(self.within[0]), -2)
        n = frame.shape[-1]
        total = frame.new_zeros(*frame.shape[:-3], n, n)
        earlier = frame.new_zeros(*frame.shape[:-3], len(self.transforms[0]), n)
        for block, weights, within in zip(blocks, self.transforms, self.within, strict=True):
            transform = weights @ block
            total = total + block.mT @ (within @ block) + transform.mT @ earlier
            earlier = earlier + transform
        return total


def fourier_weights(durations: np.ndarray, frequencies: np.ndarray, nodes: int) -> np.ndarray:
    """W such that ∫ c(t) exp(iωt) dt = Σ W[ω, step, node] · frame[step, node].

    `durations` are in seconds and `frequencies` in rad/s. W is (frequencies, steps, nodes).
    """
    # About a step's centre, the Legendre polynomial Pₖ transforms to iᵏ jₖ(ω dt/2), where jₖ is a
    # spherical Bessel function.
    orders = np.arange(nodes)
    distinct, index = np.unique(durations, return_inverse=True)
    half_angles = np.outer(frequencies, distinct / 2)
    moments = 1j**orders * spherical_jn(orders, half_angles[..., None])
    centred = moments @ legendre_transform(nodes)

    centres = np.cumsum(durations) - durations / 2
    phases = np.exp(1j * np.outer(frequencies, centres))
    return phases[..., None] * centred[:, index]
