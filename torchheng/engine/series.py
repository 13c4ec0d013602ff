"""Products of matrix-valued power series.

A series has shape (monomials, d, d, *batch). With the batch last, a product of small matrices is a
few long elementwise operations, which is several times faster than a batched matrix product.
A series of shape (monomials, 1, 1, *batch) is a scalar, and as the left factor multiplies any
matrix. A qubit's series may be in the form of `quaternions`. Both factors of a product have the
same number of axes.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from torchheng.engine.monomials import Monomials, Triples
from torchheng.engine.quaternions import is_quaternion, product_factors, units

_ELEMENTWISE_DIMENSION = 4  # larger matrices go to BLAS
_GATHER_ELEMENTS = (
    12_000  # smaller products are limited by the number of calls, larger ones by copies
)
_DENSE_WORK = 500_000  # smaller real products are quickest as three matrix products
_DENSE_PAIRS = 15  # and so are those of few coefficients, when there is a backward pass

Jet = tuple[Tensor, ...]  # a series, optionally followed by its tangent


def dagger(series: Tensor) -> Tensor:
    """The adjoint of each coefficient."""
    return (
        series * units(series.device, series.ndim)[1]
        if is_quaternion(series)
        else series.transpose(1, 2).conj()
    )


def identity_like(series: Tensor) -> Tensor:
    """The constant series 1, shaped to broadcast against `series`."""
    if is_quaternion(series):
        return units(series.device, series.ndim)[0]
    d = series.shape[1]
    return torch.eye(d, dtype=series.dtype, device=series.device).view(
        1, d, d, *[1] * (series.ndim - 3)
    )


def add(a: Tensor, b: Tensor) -> Tensor:
    """The sum of two series that may stop at different monomials."""
    if len(a) == len(b):
        return a + b
    long, short = (a, b) if len(a) > len(b) else (b, a)
    head = long[: len(short)] + short
    return torch.cat([head, long[len(short) :].expand(-1, *head.shape[1:])])


def complete(series: Tensor, monomials: Monomials) -> Tensor:
    """The series with its missing coefficients written out as zeros."""
    missing = len(monomials) - len(series)
    return torch.cat([series, series.new_zeros(missing, *series.shape[1:])]) if missing else series


def _mixed(matrix: Tensor, series: Tensor) -> Tensor:
    """A matrix applied along axis 1."""
    return torch.bmm(matrix.expand(len(series), -1, -1), series.flatten(2)).view(
        len(series), -1, *series.shape[2:]
    )


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """The matrix product over axes 1 and 2, broadcast over the others."""
    if a.shape[1:3] == (1, 1) or b.shape[1:3] == (1, 1):
        return a * b
    if is_quaternion(a):
        left, right, out = product_factors(a.device)
        return _mixed(out, _mixed(left, a) * _mixed(right, b))
    if a.shape[2] > _ELEMENTWISE_DIMENSION:
        return (a.movedim((1, 2), (-2, -1)) @ b.movedim((1, 2), (-2, -1))).movedim((-2, -1), (1, 2))
    columns, rows = a.unsqueeze(3).unbind(2), b.unsqueeze(1).unbind(2)
    out = columns[0] * rows[0]
    for column, row in zip(columns[1:], rows[1:], strict=True):
        out.addcmul_(column, row)
    return out


@dataclass(frozen=True)
class _Plan:
    """out[k] += a[i] b[j] over a set of triples, as index tensors and as runs of slices."""

    size: int
    left: Tensor
    right: Tensor
    out: Tensor
    runs: tuple[tuple[slice, slice, slice], ...]


def _runs(triples: Triples, fixed: int) -> tuple[tuple[slice, slice, slice], ...]:
    """Merge triples that share the index at position `fixed` and count up in the other two."""
    step = (fixed, 1 - fixed, 1)
    runs: list[tuple[tuple[int, int, int], int]] = []
    for triple in sorted(triples, key=lambda t: (t[fixed], t[2])):
        if runs and triple == tuple(
            start + runs[-1][1] * s for start, s in zip(runs[-1][0], step, strict=True)
        ):
            runs[-1] = (runs[-1][0], runs[-1][1] + 1)
        else:
            runs.append((triple, 1))
    return tuple(
        (slice(i, i + (n if fixed else 1)), slice(j, j + (1 if fixed else n)), slice(k, k + n))
        for (i, j, k), n in runs
    )


@lru_cache(maxsize=1024)
def _plan(
    monomials: Monomials, left: int, right: int, solve_for: str, device: torch.device
) -> _Plan:
    triples = monomials.products(left, right)
    if solve_for == "left":
        triples = tuple((k, j, i) for i, j, k in triples)
    elif solve_for == "right":
        triples = tuple((i, k, j) for i, j, k in triples)
    i, j, k = (torch.tensor(column, device=device) for column in zip(*triples, strict=True))
    return _Plan(
        1 + max(t[2] for t in triples), i, j, k, min(_runs(triples, 0), _runs(triples, 1), key=len)
    )


def _contract(a: Tensor, b: Tensor, plan: _Plan) -> Tensor:
    if len(plan.left) == plan.size and len(plan.runs) == 1:
        return matmul(a[plan.runs[0][0]], b[plan.runs[0][1]])
    if len(plan.left) * max(a.numel() // len(a), b.numel() // len(b)) < _GATHER_ELEMENTS:
        pairs = matmul(a.index_select(0, plan.left), b.index_select(0, plan.right))
        return pairs.new_zeros(plan.size, *pairs.shape[1:]).index_add_(0, plan.out, pairs)
    shape = [max(sizes) for sizes in zip(a.shape[1:], b.shape[1:], strict=True)]
    dtype = torch.promote_types(a.dtype, b.dtype)
    columns: tuple[Tensor, ...]
    rows: tuple[Tensor, ...]
    if a.shape[1] == 1 or b.shape[1] == 1:
        columns, rows = (a.to(dtype),), (b.to(dtype),)
    elif shape[0] <= _ELEMENTWISE_DIMENSION:
        columns, rows = (
            a.resolve_conj().unsqueeze(3).unbind(2),
            b.resolve_conj().unsqueeze(1).unbind(2),
        )
    else:
        out = a.new_zeros(plan.size, *shape[2:], *shape[:2], dtype=dtype).movedim((-2, -1), (1, 2))
        for i, j, k in plan.runs:
            out[k] += matmul(a[i], b[j])
        return out
    out = a.new_zeros(plan.size, *shape, dtype=dtype)
    for i, j, k in plan.runs:
        part = out[k]
        for column, row in zip(columns, rows, strict=True):
            part.addcmul_(column[i], row[j])
    return out


def is_dense(pairs: int, numbers: int, quaternions: bool) -> bool:
    """Whether a product of real series is small enough to be quickest as three matrix products.

    `pairs` counts the pairs of coefficients that meet, and `numbers` those in the larger factor.
    """
    multiplications = 8 if quaternions else 1
    return pairs * numbers * multiplications < _DENSE_WORK


@lru_cache(maxsize=1024)
def real_factors(
    monomials: Monomials,
    sizes: tuple[int, int],
    quaternions: bool,
    dense: bool,
    device: torch.device,
) -> tuple[Tensor, ...]:
    """U, V and W with a·b = W (Ua ∘ Vb), for real series of the given lengths; see `mix`.

    Dense factors act on all coefficients at once, and ∘ is then the product of numbers. The others
    act on each coefficient's quaternion, and ∘ is the product of scalar series.
    """
    plan = _plan(monomials, *sizes, "out", device)
    if not dense:
        lengths = (*sizes, plan.size)
        pairs = zip(product_factors(device), lengths, strict=True)
        return tuple(factor.expand(length, -1, -1) for factor, length in pairs)
    eye = torch.eye(len(monomials), dtype=torch.float64, device=device)
    factors = [eye[plan.left, : sizes[0]], eye[plan.right, : sizes[1]], eye[: plan.size, plan.out]]
    if quaternions:
        factors = list(map(torch.kron, factors, product_factors(device)))
    return tuple(factor[None] for factor in factors)


def mix(factor: Tensor, series: Tensor) -> Tensor:
    """One of `real_factors`, (groups, rows, columns), on a series: (groups, rows, flat batch)."""
    return torch.bmm(factor, series.reshape(len(factor), factor.shape[2], -1))


def _factored_product(a: Tensor, b: Tensor, monomials: Monomials, dense: bool) -> Tensor:
    """W (Ua ∘ Vb). If dense, it is four calls, with nothing for Python to do on the way back."""
    quaternions = is_quaternion(a)
    left, right, out = real_factors(monomials, (len(a), len(b)), quaternions, dense, a.device)
    x = mix(left, a).view(len(left), 1, 1, -1, *a.shape[3:])
    y = mix(right, b).view(len(right), 1, 1, -1, *b.shape[3:])
    pairs = x * y if dense else multiply(x, y, monomials)
    return mix(out, pairs).view(-1, *a.shape[1:3], *pairs.shape[4:])


def multiply(a: Tensor, b: Tensor, monomials: Monomials) -> Tensor:
    """The truncated product a·b."""
    tracked = torch.is_grad_enabled() and (a.requires_grad or b.requires_grad)
    if a.shape[2] == b.shape[2] == 1 and a.dtype == b.dtype == torch.float64:
        if len(a) == 1 or len(b) == 1:
            return matmul(a, b)
        if a.shape[1] != b.shape[1]:  # a scalar times a vector: its components join the batch
            return multiply(a.unsqueeze(3), _elements(b), monomials)[:, 0, 0].unsqueeze(2)
        pairs = len(monomials.products(len(a), len(b)))
        quaternions = is_quaternion(a)
        dense = is_dense(pairs, max(a.numel(), b.numel()), quaternions)
        dense = dense or (tracked and pairs <= _DENSE_PAIRS)
        if dense or quaternions:
            return _factored_product(a, b, monomials, dense)
    if tracked:
        return _Multiply.apply(a, b, monomials)
    return _contract(a, b, _plan(monomials, len(a), len(b), "out", a.device))


def scalar_product(a: Tensor, b: Tensor, monomials: Monomials, solve_for: str) -> Tensor:
    """a·b ("out") or its gradient, for complete real series (monomials, *batch), without autograd.

    With "left", a is the gradient of the product; with "right", b is.
    """
    if len(a) == 1:
        return a * b
    out = torch.zeros_like(a)
    for i, j, k in _plan(monomials, a.shape[0], b.shape[0], solve_for, a.device).runs:
        out[k].addcmul_(a[i], b[j])
    return out


def jet_product(a: Jet, b: Jet, monomials: Monomials) -> Jet:
    """The product, and its tangent by the product rule."""
    value = multiply(a[0], b[0], monomials)
    return (
        (value,)
        if len(a) == 1
        else (value, add(multiply(a[0], b[1], monomials), multiply(a[1], b[0], monomials)))
    )


def left_gradient(gradient: Tensor, size: int, b: Tensor, monomials: Monomials) -> Tensor:
    """The gradient with respect to the `size` coefficients of a, given that with respect to a·b."""
    return _contract(gradient, dagger(b), _plan(monomials, size, len(b), "left", b.device))


def right_gradient(gradient: Tensor, a: Tensor, size: int, monomials: Monomials) -> Tensor:
    """The gradient with respect to the `size` coefficients of b, given that with respect to a·b."""
    return _contract(dagger(a), gradient, _plan(monomials, len(a), size, "right", a.device))


def _reduce_to(gradient: Tensor, factor: Tensor) -> Tensor:
    return (gradient if factor.is_complex() else gradient.real).sum_to_size(factor.shape)


def _elements(series: Tensor) -> Tensor:
    """The matrix elements as a batch of scalars."""
    return series.flatten(1, 2)[:, None, None]


class _Multiply(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, monomials: Monomials) -> Tensor:
        ctx.save_for_backward(a, b)
        ctx.monomials = monomials
        return multiply(a, b, monomials)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
        a, b = ctx.saved_tensors
        da = db = None
        if (
            ctx.needs_input_grad[0] and a.shape[1] == 1
        ):  # a scalar's gradient is a sum over the elements of b
            elements = left_gradient(_elements(gradient), len(a), _elements(b), ctx.monomials)
            da = _reduce_to(elements.sum(3), a)
        elif ctx.needs_input_grad[0]:
            da = _reduce_to(left_gradient(gradient, len(a), b, ctx.monomials), a)
        if ctx.needs_input_grad[1]:
            db = _reduce_to(right_gradient(gradient, a, len(b), ctx.monomials), b)
        return da, db, None
