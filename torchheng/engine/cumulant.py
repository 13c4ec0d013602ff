"""C-integrals weighted by a noise correlation, and Fourier transforms of the toggling frame.

Both act on the output of `frame.toggling_frame`. The weights depend only on the time grid and are
integrated exactly, so fast noise needs no finer steps.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import spherical_jn
from torch import Tensor

from torchheng.engine.frame import gauss_nodes, legendre_transform
from torchheng.engine.scan import recurrence

_DECAYED = 40.0  # e⁻⁴⁰ is below rounding


def _lagrange(points: np.ndarray, nodes: int) -> np.ndarray:
    """Each node's interpolating polynomial at `points`, on a new last axis."""
    return np.polynomial.legendre.legvander(2 * points - 1, nodes - 1) @ legendre_transform(nodes)


def _step_weights(decay: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """∫ e^(−decay s) lⱼ(s) ds, and ∫∫ e^(−decay (s − u)) lⱼ(s) lₖ(u) over u < s, on the unit step."""
    reach = min(1.0, _DECAYED / decay) if decay > 0 else 1.0
    lags, weights = (x * reach for x in gauss_nodes(nodes + 40))
    weights = weights * np.exp(-decay * lags)
    points, spans = (np.outer(1 - lags, x) for x in gauss_nodes(nodes))
    late, early = _lagrange(points + lags[:, None], nodes), _lagrange(points, nodes)
    double = np.tensordot(late * (weights[:, None] * spans)[..., None], early, ((0, 1), (0, 1)))
    return weights @ _lagrange(lags, nodes), double


@dataclass(frozen=True)
class ExponentialKernel:
    """The correlation Σ variance · exp(−rate |t₁ − t₂|) on a time grid."""

    within: Tensor  # (steps, nodes, nodes)
    incoming: Tensor  # (rates, steps, nodes), with the variance
    outgoing: Tensor
    decay: Tensor  # (rates, steps, 1)

    @classmethod
    def on_grid(
        cls,
        durations: np.ndarray,
        rates: np.ndarray,
        variances: np.ndarray,
        nodes: int,
        device: torch.device | str,
    ) -> "ExponentialKernel":
        """Weights for steps of the given durations, each sampled at `nodes` nodes."""
        decays = np.outer(rates, durations)
        distinct, index = np.unique(decays, return_inverse=True)
        single, double = (
            np.array(x)[index]
            for x in zip(*(_step_weights(x, nodes) for x in distinct), strict=True)
        )
        parts = (
            np.tensordot(variances, double, 1),
            variances[:, None, None] * single,
            single[..., ::-1].copy(),
            np.exp(-decays)[..., None],
        )
        return cls(*(torch.as_tensor(part, device=device) for part in parts))

    def integrals(self, frame: Tensor) -> Tensor:
        """∫∫ C(t₁ − t₂) cᵢ(t₁) cⱼ(t₂) over t₂ < t₁, shape (..., n, n). The cost is linear in the steps."""
        incoming, outgoing = (
            torch.einsum("rsk,...skn->...rsn", w, frame) for w in (self.incoming, self.outgoing)
        )
        memory = recurrence(self.decay, outgoing, -2)
        inner = torch.einsum("sjk,...skn->...sjn", self.within, frame)
        across = incoming.flatten(-3, -2).mT @ memory.flatten(-3, -2)
        return across + frame.flatten(-3, -2).mT @ inner.flatten(-3, -2)


def fourier_weights(durations: np.ndarray, frequencies: np.ndarray, nodes: int) -> np.ndarray:
    """W such that ∫ c(t) exp(iωt) dt = Σ W[ω, step, node] · frame[step, node]."""
    orders = np.arange(nodes)
    distinct, index = np.unique(durations, return_inverse=True)
    moments = 1j**orders * spherical_jn(orders, np.outer(frequencies, distinct / 2)[..., None])
    phases = np.exp(1j * np.outer(frequencies, np.cumsum(durations) - durations / 2))
    return phases[..., None] * (moments @ legendre_transform(nodes))[:, index]
