"""The logarithm of the C-integrals by kernels; see `engine.signature` for the plain version."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from math import ceil, factorial, log2

import numpy as np
import torch
from torch import Tensor

from torchheng.engine.compiled.autograd import as_array, differentiable, require_fit
from torchheng.engine.compiled.cell_integrals import TAYLOR_ANGLE, Channels, Rule
from torchheng.engine.compiled.integrals import integrate, integrate_changes
from torchheng.engine.compiled.lanes import LANES, padded
from torchheng.engine.compiled.tensors import Space
from torchheng.engine.frame import gauss_nodes, node_count
from torchheng.engine.propagation import Pullback
from torchheng.engine.signature import c_integrals, running_integral

# A cell is cut into parts of at most this angle, where the Taylor series loses about one digit.
_LARGEST_ANGLE = 4.0
# Angles are rounded up to quarters of a radian, so that nearby ones share their rule.
_ANGLES_PER_RADIAN = 4
_ROUNDING = 1e-16
# A step this wide comes from diverging hardware. It gives NaN at once, rather than after hours.
_HOPELESS_ANGLE = 1e6


@lru_cache(maxsize=256)
def _rule(quarters: int, degree: int) -> Rule:
    parts = ceil(quarters / _ANGLES_PER_RADIAN / _LARGEST_ANGLE)
    angle = quarters / _ANGLES_PER_RADIAN / parts
    # As in `signature.step_segments`. A derivative needs one more node and one more term.
    nodes = 1 + max(node_count(max(degree - 1, 0.5) * angle), degree)
    terms = 1 + next(k for k in count(1) if angle**k / factorial(k) < _ROUNDING)
    times, weights = gauss_nodes(nodes)
    powers = np.array([times**k / float(factorial(k)) for k in range(terms)]).T
    running = np.vstack([running_integral(nodes), weights])
    squarings = ceil(log2(max(angle / TAYLOR_ANGLE, 1.0)))
    return Rule(parts, squarings, _in_all_lanes(powers), _in_all_lanes(running))


def _in_all_lanes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array[..., None].repeat(LANES, -1))


class CompiledSignature:
    """L up to `degree`, for A and v that are sums over channels of signal × duration × operator.

    Args:
        generators: Each channel's A, (channels, n, n). All are block diagonal.
        vectors: Each channel's v, (channels, n).
        blocks: The sizes of the blocks.
        varied: The channels whose signals have derivatives. Signals are (pulses, cells, channels).
    """

    def __init__(
        self,
        generators: Tensor,
        vectors: Tensor,
        blocks: Sequence[int],
        durations: Tensor,
        degree: int,
        varied: slice,
    ) -> None:
        self._plain_inputs = (generators, vectors, durations)
        self._degree = degree
        self._varied = np.arange(len(vectors))[varied].copy()
        edges = np.cumsum([0, *blocks])
        self._sizes = [int(edges[-1]) ** r for r in range(degree + 1)]
        levels = np.cumsum([0, *self._sizes])
        self._space = Space(edges, levels)
        in_lanes = [_in_all_lanes(as_array(part)) for part in (generators, vectors)]
        self._channels = Channels(in_lanes[0], in_lanes[1], as_array(durations))
        # Some twenty terms, each a product of matrices, and as many nodes for each integral.
        self._work = 20 * LANES * len(durations) * (sum(b**3 for b in blocks) + int(levels[-1]))

    def logarithm(self, signals: Tensor, angle: float) -> tuple[Tensor, ...]:
        """L degree by degree. Its gradient in the signals that are not varied is left at zero."""

        def compiled(given: np.ndarray, _: bool) -> tuple[list[np.ndarray], Pullback]:
            inputs, powers = self._integrate(given, angle)

            def pullback(in_logarithm: np.ndarray) -> np.ndarray:
                changes = self._changes(inputs, powers, len(given))
                gradient = np.zeros(given.shape)
                gradient[:, :, self._varied] = np.einsum("pscw,pw->psc", changes, in_logarithm)
                return gradient

            return [self._from_powers(powers, len(given))], pullback

        def plain(given: Tensor) -> list[Tensor]:
            generators, vectors, durations = self._plain_inputs
            areas = given * durations[:, None]
            rotations = torch.tensordot(areas, generators, 1)
            levels = c_integrals(rotations, areas @ vectors, self._degree, angle).logarithm()
            return [torch.cat([torch.zeros_like(levels[0][:, :1]), *levels], 1)]

        return self._by_degree(differentiable(compiled, plain, signals)[0])

    def linearize(
        self, signals: Tensor, angle: float
    ) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
        """As `signature.linearize_logarithm`, with a direction for each varied channel."""
        inputs, powers = self._integrate(as_array(signals), angle)
        value = torch.from_numpy(self._from_powers(powers, len(signals)))
        changes = torch.from_numpy(self._changes(inputs, powers, len(signals)))
        return self._by_degree(value), self._by_degree(changes.movedim(2, 0))

    def _by_degree(self, series: Tensor) -> tuple[Tensor, ...]:
        return series.split(self._sizes, -1)[1:]

    def _integrate(self, signals: np.ndarray, angle: float) -> tuple[tuple, np.ndarray]:
        """The kernels' first arguments, and the powers of C − 1."""
        channels = self._channels
        require_fit(signals[:, None].shape, len(channels.durations), len(channels.vectors))
        pulses = np.arange(padded(len(signals))).clip(max=len(signals) - 1).reshape(-1, LANES)
        in_lanes = np.moveaxis(signals[pulses], 1, -1).copy()
        if angle > _HOPELESS_ANGLE:
            angle, in_lanes = 0.0, np.full_like(in_lanes, np.nan)
        rule = _rule(max(1, ceil(angle * _ANGLES_PER_RADIAN)), self._degree)
        inputs = (self._space, rule, channels, in_lanes)
        powers = np.zeros((len(pulses), self._degree, sum(self._sizes), LANES))
        integrate(len(pulses), self._work, *inputs, powers)
        return inputs, powers

    def _from_powers(self, powers: np.ndarray, pulses: int) -> np.ndarray:
        weights = [(-1) ** k / (k + 1) for k in range(self._degree)]
        return _by_pulse(np.tensordot(weights, powers, (0, 1)), pulses)

    def _changes(self, inputs: tuple, powers: np.ndarray, pulses: int) -> np.ndarray:
        """δL as (pulses, cells, varied channels, entries)."""
        groups, _, entries, _ = powers.shape
        cells = len(self._channels.durations)
        out = np.empty((groups, cells, len(self._varied), entries, LANES))
        work = self._work * (1 + 2 * len(self._varied))
        integrate_changes(groups, work, *inputs, self._varied, powers, out)
        return _by_pulse(out, pulses)


def _by_pulse(in_lanes: np.ndarray, pulses: int) -> np.ndarray:
    return np.moveaxis(in_lanes, -1, 1).reshape(-1, *in_lanes.shape[1:-1])[:pulses]
