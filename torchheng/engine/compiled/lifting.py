"""A series of operators on several kets, as one sparse matrix on one long vector.

The vector holds every coefficient of the series in turn, and within each level the amplitudes of a
`bundle` of kets. Multiplying by a monomial moves one coefficient to another, so the exponential of
the long matrix carries the whole series (Van Loan's method).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from torchheng.engine.compiled.bands import Entries, bands_of
from torchheng.engine.compiled.chebyshev import ladder
from torchheng.engine.compiled.kets import Matrices
from torchheng.engine.compiled.lanes import LANES, padded
from torchheng.engine.monomials import Monomials

Part = tuple[int, int, int]
"""A real weight multiplies (monomial, matrix, power of i)."""

# Trained parameters bring new weights on every call, and the same matrices.
_KNOWN = WeakTensorKeyDictionary()


@dataclass(frozen=True)
class Layout:
    """What the long matrices depend on, apart from the fixed ones."""

    parts: tuple[Part, ...]
    monomials: Monomials
    bundle: int
    lossy: bool


class Lifted:
    """The long matrix of −i times each part."""

    def __init__(self, matrices: Tensor, layout: Layout) -> None:
        self._layout = layout
        self._levels = matrices.shape[-1]
        self.used = len(layout.monomials) * self._levels * layout.bundle
        self.size = padded(self.used)
        sparse = matrices.detach().resolve_conj().to_sparse_coo().coalesce()
        owners, rows, columns = sparse.indices().numpy()
        fixed = Entries(owners, rows, columns, sparse.values().numpy())
        starts = np.searchsorted(owners, np.arange(len(matrices) + 1))

        lifted = []
        self._losses = np.zeros(len(layout.parts))
        self.norms = np.zeros(len(layout.parts))
        """Each part's largest absolute row sum, or 0 if it is not in the constant."""
        for index, (monomial, matrix, power) in enumerate(layout.parts):
            _, rows, columns, values = (part[starts[matrix] : starts[matrix + 1]] for part in fixed)
            own = Entries(np.full_like(rows, index), rows, columns, values * (-1j * 1j**power))
            lifted.append(self._lift(own, monomial))
            if monomial == 0:
                self.norms[index] = np.bincount(rows, np.abs(values), 1).max()
            if layout.lossy:
                self._losses[index] = _hermitian_norm(own, self._levels)
        self._entries = Entries(*map(np.concatenate, zip(*lifted, strict=True)))

    @staticmethod
    def of(matrices: Tensor, layout: Layout) -> "Lifted":
        """The same object for as long as this tensor of matrices lives."""
        known = _KNOWN.setdefault(matrices, {})
        if layout not in known:
            known[layout] = Lifted(matrices, layout)
        return known[layout]

    def _lift(self, entries: Entries, monomial: int) -> Entries:
        monomials, bundle = self._layout.monomials, self._layout.bundle
        products = monomials.products(monomial + 1, len(monomials))
        sources, targets = np.array([(j, k) for i, j, k in products if i == monomial]).T

        def places(coefficients: np.ndarray, levels: np.ndarray) -> np.ndarray:
            in_series = np.add.outer(levels, coefficients * self._levels)
            return np.add.outer(in_series * bundle, np.arange(bundle)).ravel()

        copies = len(sources) * bundle
        return Entries(
            entries.matrices.repeat(copies),
            places(targets, entries.rows),
            places(sources, entries.columns),
            entries.values.repeat(copies),
        )

    def _for_kernels(self, entries: Entries) -> Matrices:
        layout = self._layout
        bands = bands_of(entries, len(layout.parts), self.size)
        # The long matrix is block triangular, with the constant's operator all along its diagonal.
        leading_blocks = padded(self._levels * layout.bundle) // LANES
        # Each degree of the series is a derivative, and the gradient is one more.
        table = ladder(layout.monomials.degree + 1, layout.lossy)
        return Matrices(bands, self._losses, leading_blocks, table)

    @cached_property
    def forward(self) -> Matrices:
        """The long matrices."""
        return self._for_kernels(self._entries)

    @cached_property
    def adjoint(self) -> Matrices:
        """Their adjoints. Those of a series have no valid `leading_blocks`."""
        return self._for_kernels(self._entries.adjoint())


def _hermitian_norm(entries: Entries, levels: int) -> float:
    """A bound on the norm of (M + M†) / 2: its largest absolute row sum."""
    matrix = coo_array((entries.values, (entries.rows, entries.columns)), (levels, levels))
    return float(abs(matrix + matrix.conj().T).sum(1).max()) / 2
