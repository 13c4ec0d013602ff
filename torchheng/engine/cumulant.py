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

    # At each lag, u runs from 0 to 1 − lag over a polynomial, for which the Gauss rule is exact.
    unit_times, unit_weights = gauss_nodes(nodes)
    early_times = np.outer(1 - lags, unit_times)
    time_weights = np.outer(1 - lags, unit_weights)
    late = _lagrange(early_times + lags[:, None], nodes)
    early = _lagrange(early_times, nodes)
    weights = lag_weights[:, None] * time_weights
    double = np.tensordot(late * weights[..., None], early, ((0, 1), (0, 1)))
    return single, double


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
