"""Four numbers at a time: the processor's vector registers, as a type that kernels compute with.

`load` takes four neighbouring entries of an array, and + − × ÷ then act on each lane, with another
such value or with a plain real number. A kernel so reads like code for one number.

Four entries of a complex array are their eight real and imaginary parts in turn, and × still acts
part by part.

No other arithmetic is written as LLVM instructions. Nothing checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from torchheng.engine.compiled.jit import Function, inline

LANES = 4

Lanes = Any
"""Four real or four complex numbers, inside a kernel."""

# A kernel calls an intrinsic without its first argument, which a type checker cannot follow.
intrinsic: Callable[[Function], Function] = extending.intrinsic

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)


def padded(count: int) -> int:
    """The next multiple of the number of lanes."""
    return -(-count // LANES) * LANES


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        self.vector = ir.VectorType(_DOUBLE, count)
        super().__init__(f"Lanes{count}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


_REAL = _LanesType(LANES)
_COMPLEX = _LanesType(2 * LANES)


def _shuffled(builder: Any, first: Any, second: Any, positions: list[int]) -> Any:
    """The entries at `positions` of two vectors laid end to end."""
    mask = ir.Constant(ir.VectorType(_INDEX, len(positions)), positions)
    return builder.shuffle_vector(first, second, mask)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, lanes: _LanesType) -> Any:
    """A plain number is repeated in every lane."""
    if isinstance(given, _LanesType):
        return value
    number = context.cast(builder, value, given, types.float64)
    first = builder.insert_element(ir.Constant(lanes.vector, None), number, _INDEX(0))
    return _shuffled(builder, first, first, [0] * lanes.count)


# Arithmetic


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> _LanesType | None:
        vectors = {side for side in (left, right) if not isinstance(side, types.Float)}
        return vectors.pop() if vectors in ({_REAL}, {_COMPLEX}) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        vectors = [_as_vector(context, builder, *pair, signature.return_type) for pair in pairs]
        return getattr(builder, instruction)(*vectors, flags=["contract"])

    type_callable(operation)(lambda context: result_type)
    for sides in ((_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)):
        lower_builtin(operation, *sides)(emit)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")
_define(operator.truediv, "fdiv")


def _elementwise(name: str) -> Any:
    @intrinsic
    def function(typing: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            shape = ir.FunctionType(lanes.vector, [lanes.vector])
            full_name = f"llvm.{name}.v{lanes.count}f64"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, shape, full_name), values
            )

        return lanes(lanes), emit

    return function


sqrt = _elementwise("sqrt")
sin = _elementwise("sin")
cos = _elementwise("cos")


@intrinsic
def where_less(typing: Any, left: Any, right: Any, chosen: Any, otherwise: Any) -> Any:
    """In each lane, `chosen` if left < right, and else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        a, b, yes, no = (_as_vector(context, builder, *pair, left) for pair in pairs)
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return left(left, right, chosen, otherwise), emit


@intrinsic
def all_less(typing: Any, left: Any, right: Any) -> Any:
    """Whether left < right in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _as_vector(context, builder, values[1], right, left)
        bits = builder.bitcast(builder.fcmp_ordered("<", values[0], limit), ir.IntType(left.count))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(left, right), emit


# Memory


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: _LanesType) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        indices = cgutils.unpack_tuple(builder, values[1])
        indices += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(indices))
        pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    else:
        pointer = builder.gep(array.data, [values[1]])
    return builder.bitcast(pointer, lanes.vector.as_pointer())


def _lanes_of(array: Any) -> _LanesType:
    assert array.layout == "C", "lanes are neighbours in memory"
    return {types.float64: _REAL, types.complex128: _COMPLEX}[array.dtype]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The four entries from `index` on.

    A tuple may leave out zeros at its end. A single number counts through the flattened array.
    """
    lanes = _lanes_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, lanes)
        return builder.load(address, align=8, typ=lanes.vector)

    return lanes(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the four entries that `load` reads."""
    lanes = _lanes_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, lanes), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, value), emit) if value == lanes else None


@inline
def add_to(array: Any, index: Any, value: Lanes) -> None:
    """Add to the four entries that `load` reads."""
    store(array, index, load(array, index) + value)


@inline
def row(array: Any, index: int) -> Lanes:
    """One row of an array whose last axis is the lanes. All its other axes count as one."""
    return load(array, LANES * index)


@inline
def set_row(array: Any, index: int, value: Lanes) -> None:
    """Write one `row`."""
    store(array, LANES * index, value)


@inline
def add_to_row(array: Any, index: int, value: Lanes) -> None:
    """Add to one `row`."""
    add_to(array, LANES * index, value)


@intrinsic
def clear(typing: Any, array: Any) -> Any:
    """Set a whole contiguous array to zero."""
    _lanes_of(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.make_array(array)(context, builder, values[0])
        cgutils.memset(builder, target.data, builder.mul(target.nitems, target.itemsize), 0)
        return context.get_dummy_value()

    return types.none(array), emit


@intrinsic
def copy(typing: Any, source: Any, target: Any) -> Any:
    """Copy a whole contiguous array to the start of another. Slices take far longer to compile."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        old = context.make_array(source)(context, builder, values[0])
        new = context.make_array(target)(context, builder, values[1])
        cgutils.raw_memcpy(builder, new.data, old.data, old.nitems, old.itemsize)
        return context.get_dummy_value()

    return (types.none(source, target), emit) if _lanes_of(source) == _lanes_of(target) else None


# Single lanes


@intrinsic
def lanes_of(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four real numbers as lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.Constant(_REAL.vector, None)
        for position, value in enumerate(values):
            vector = builder.insert_element(vector, value, _INDEX(position))
        return vector

    return _REAL(*[types.float64] * LANES), emit


@inline
def repeated(number: float) -> Lanes:
    """One real number in every lane."""
    return lanes_of(number, number, number, number)


@intrinsic
def lane(typing: Any, lanes: Any, position: Any) -> Any:
    """One real number out of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(lanes, types.intp), emit


@inline
def largest(lanes: Lanes) -> float:
    """The largest of four real numbers."""
    return max(max(lane(lanes, 0), lane(lanes, 1)), max(lane(lanes, 2), lane(lanes, 3)))


@inline
def total(lanes: Lanes) -> float:
    """The sum of four real numbers."""
    return (lane(lanes, 0) + lane(lanes, 2)) + (lane(lanes, 1) + lane(lanes, 3))


# Complex numbers


@intrinsic
def complex_zeros(typing: Any) -> Any:
    """Four complex zeros."""
    return _COMPLEX(), lambda *_: ir.Constant(_COMPLEX.vector, None)


def _rearrangement(positions: list[int], result: _LanesType = _COMPLEX) -> Any:
    """A function that picks parts of four complex numbers. Positions from 8 on are negated."""

    @intrinsic
    def function(typing: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _shuffled(builder, values[0], builder.fneg(values[0]), positions)

        return result(_COMPLEX), emit

    return function


real = _rearrangement([0, 2, 4, 6], _REAL)
imaginary = _rearrangement([1, 3, 5, 7], _REAL)
times_i = _rearrangement([9, 0, 11, 2, 13, 4, 15, 6])


@intrinsic
def joined(typing: Any, real_parts: Any, imaginary_parts: Any) -> Any:
    """Four complex numbers from their parts."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffled(builder, values[0], values[1], [0, 4, 1, 5, 2, 6, 3, 7])

    return _COMPLEX(_REAL, _REAL), emit
