"""Two numba types that let a kernel work on `LANES` problems as if on one.

A `Lanes` value is that many float32 numbers in vector registers. It takes ``+ - * /``, `max`,
`min` and `abs`, also with plain numbers. A `Tile` is an array of such values. They exist because
loops that are left to the compiler's vectoriser ran several times slower at these small sizes.
`widened` gives float64 lanes, for their range; arithmetic on those stays in float64.
All of this works inside kernels only, and nothing checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Lanes = Any
Tile = Any

_FLOAT, _INT, _INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)
_ALIGNMENT = 4 * LANES


class _LanesType(types.Type):
    def __init__(self, number: Any, count: int = LANES) -> None:
        self.number, self.count = number, count
        super().__init__(f"Lanes{number.bitwidth}x{count}")

    @property
    def vector(self) -> Any:
        number = _FLOAT if self.number == types.float32 else ir.DoubleType()
        return ir.VectorType(number, self.count)


class _TileType(types.Type):
    def __init__(self, ndim: int, lanes: _LanesType, stride: int | None = None) -> None:
        self.ndim, self.lanes, self.stride = ndim, lanes, stride or lanes.count
        super().__init__(f"Tile{ndim}Of{lanes}Every{self.stride}")


_lanes, _wide = _LanesType(types.float32), _LanesType(types.float64)


def is_wide(kind: Any) -> bool:
    """Whether the numba type `kind` is that of float64 lanes, or of a tile of them."""
    return bool(getattr(kind, "lanes", kind).number == types.float64)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


@register_model(_TileType)
class _TileModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        shape = types.UniTuple(types.int64, kind.ndim)
        data = types.CPointer(kind.lanes.number)
        super().__init__(manager, kind, [("data", data), ("shape", shape)])


def _picks(indices: list[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT, len(indices)), indices)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, target: _LanesType) -> Any:
    """Return `value` as the `target`'s vector, repeating a plain number."""
    if kind == target:
        return value
    if isinstance(kind, _LanesType):
        return (builder.fpext if is_wide(target) else builder.fptrunc)(value, target.vector)
    single = context.cast(builder, value, kind, target.number)
    first = builder.insert_element(target.vector(None), single, _INT(0))
    return builder.shuffle_vector(first, first, _picks([0] * target.count))


def elementwise(build: Callable[..., Any]) -> Any:
    """Return a kernel function of three values, from `build`, which takes an IR builder first."""

    @intrinsic
    def function(_: Any, a: Any, b: Any, c: Any) -> Any:
        given = [each for each in (a, b, c) if isinstance(each, _LanesType)]
        kind = max(given, key=is_wide, default=_lanes)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return build(builder, *(_as_lanes(context, builder, *pair, kind) for pair in pairs))

        return kind(a, b, c), generate

    return function


def _define(symbols: tuple[Any, ...], build: Callable[..., Any]) -> None:
    function = elementwise(lambda builder, a, b, _: build(builder, a, b))

    def choose(a: Any, b: Any) -> Any:
        ours = isinstance(a, _LanesType) or isinstance(b, _LanesType)
        return (lambda a, b: function(a, b, 0)) if ours else None

    for symbol in symbols:
        overload(symbol, strict=False)(choose)


_FUSED = ("contract",)
_define((operator.add, operator.iadd), lambda ir, a, b: ir.fadd(a, b, flags=_FUSED))
_define((operator.sub, operator.isub), lambda ir, a, b: ir.fsub(a, b, flags=_FUSED))
_define((operator.mul, operator.imul), lambda ir, a, b: ir.fmul(a, b, flags=_FUSED))
_define((operator.truediv, operator.itruediv), lambda ir, a, b: ir.fdiv(a, b))
_define((max,), lambda ir, a, b: ir.select(ir.fcmp_ordered(">", a, b), a, b))
_define((min,), lambda ir, a, b: ir.select(ir.fcmp_ordered("<", a, b), a, b))
overload(operator.neg, strict=False)(lambda a: (lambda a: 0 - a) if a == _lanes else None)
overload(abs, strict=False)(lambda a: (lambda a: max(a, 0 - a)) if a == _lanes else None)

if_positive = elementwise(
    lambda ir, a, b, c: ir.select(ir.fcmp_ordered(">", a, a.type(None)), b, c)
)
"""``b if a > 0 else c``, lane by lane."""
bits_of = elementwise(lambda ir, a, *_: ir.sitofp(ir.bitcast(a, _INTS), _FLOATS))
"""The number that the first argument's bit pattern is as an integer, rounded."""


def _square_root(builder: Any, value: Any, *_: Any) -> Any:
    signature = ir.FunctionType(value.type, [value.type])
    name = f"llvm.sqrt.v{LANES}f{32 if value.type == _FLOATS else 64}"
    root = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(root, [value])


square_root = elementwise(_square_root)
"""Of the first argument."""


def on_bits(build: Callable[..., Any]) -> Any:
    """Like `elementwise`, for a `build` that takes and gives the bit patterns as integers."""

    def cast(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        whole = ir.VectorType(_INT, kind.count)
        patterns = (builder.bitcast(value, whole) for value in values)
        return builder.bitcast(build(builder, lambda n: whole([n] * kind.count), *patterns), kind)

    return elementwise(cast)


def _conversion(target: _LanesType) -> Any:
    @intrinsic
    def convert(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return _as_lanes(context, builder, args[0], value, target)

        return target(value), generate

    return convert


splat = narrowed = _conversion(_lanes)
"""A plain number in every lane, or float64 lanes rounded to float32."""
widened = _conversion(_wide)


def _folded(builder: Any, total: Any, width: int) -> Any:
    half = LANES // 2
    while half >= width:
        low, high = (_picks([*range(k, k + half)]) for k in (0, half))
        parts = (builder.shuffle_vector(total, total, picks) for picks in (low, high))
        total, half = builder.fadd(*parts), half // 2
    return total


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """Return the sum over the lanes, as a plain number."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.extract_element(_folded(builder, args[0], 1), _INT(0))

    return types.float32(_lanes), generate


@intrinsic
def pair_sum(_: Any, value: Any) -> Any:
    """Return the sums over the even and the odd lanes: of complex numbers, side by side."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = _folded(builder, args[0], 2)
        parts = [builder.extract_element(total, _INT(k)) for k in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float32, 2)(_lanes), generate


swapped = elementwise(
    lambda ir, a, *_: ir.shuffle_vector(a, a, _picks([lane ^ 1 for lane in range(LANES)]))
)
"""The first argument, with each even lane and the next exchanged."""


def _tile(context: Any, builder: Any, kind: _TileType, data: Any, shape: list[Any]) -> Any:
    tile = cgutils.create_struct_proxy(kind)(context, builder)
    tile.data, tile.shape = data, cgutils.pack_array(builder, shape)
    return tile._getvalue()


def _integers(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    if isinstance(kind, types.BaseTuple):
        pairs = zip(cgutils.unpack_tuple(builder, value), kind, strict=True)
        return [context.cast(builder, *pair, types.int64) for pair in pairs]
    return [context.cast(builder, value, kind, types.int64)]


def _rank(index: Any) -> int:
    return len(index) if isinstance(index, types.BaseTuple) else 1


def _on_stack(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, sizes = signature.return_type, _integers(context, builder, args[0], signature.args[0])
    count = _INDEX(kind.lanes.count)
    for size in sizes:
        count = builder.mul(count, size)
    data = builder.alloca(kind.lanes.vector.element, count)
    data.align = _ALIGNMENT
    return _tile(context, builder, kind, data, sizes)


@intrinsic
def scratch(_: Any, shape: Any) -> Any:
    """Return an uninitialised tile on the stack. Call it outside loops."""
    return _TileType(_rank(shape), _lanes)(shape), _on_stack


@intrinsic
def scratch_like(_: Any, shape: Any, tile: Any) -> Any:
    """Return `scratch` with the precision of `tile`."""
    return _TileType(_rank(shape), tile.lanes)(shape, tile), _on_stack


@intrinsic
def as_tile(_: Any, array: Any) -> Any:
    """View a C-ordered real ``[..., LANES]``, which the kernel's caller must keep alive."""
    if array.dtype not in types.real_domain or array.layout != "C":
        return None
    kind = _TileType(array.ndim - 1, _LanesType(array.dtype))

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        shape = cgutils.unpack_tuple(builder, view.shape)[:-1]
        return _tile(context, builder, kind, view.data, shape)

    return kind(array), generate


@intrinsic
def splat_like(_: Any, tile: Any, number: Any) -> Any:
    """Return a plain `number` in every lane of a value such as `tile` holds."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _as_lanes(context, builder, args[1], number, tile.lanes)

    return tile.lanes(tile, number), generate


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """Return the address that a tile and an index name, and the shape that is left."""
    tile = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=args[0])
    shape = cgutils.unpack_tuple(builder, tile.shape)
    indices = _integers(context, builder, args[1], signature.args[1])
    offset = _INDEX(0)
    for axis, size in enumerate(shape):
        offset = builder.mul(offset, size)
        offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
    address = builder.gep(
        tile.data, [builder.mul(offset, _INDEX(signature.args[0].stride))], inbounds=True
    )
    return address, shape[len(indices) :]


@intrinsic
def _get(_: Any, tile: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, shape = _locate(context, builder, signature, args)
        if shape:
            return _tile(context, builder, signature.return_type, address, shape)
        return builder.load(builder.bitcast(address, tile.lanes.vector.as_pointer()), align=4)

    left = tile.ndim - _rank(index)
    return (_TileType(left, tile.lanes, tile.stride) if left else tile.lanes)(tile, index), generate


@intrinsic
def _set(_: Any, tile: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _locate(context, builder, signature, args)[0]
        vector = _as_lanes(context, builder, args[2], value, tile.lanes)
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)

    return (types.none(tile, index, value), generate) if _rank(index) == tile.ndim else None


@intrinsic
def _length(_: Any, tile: Any) -> Any:
    return types.int64(tile), lambda _, builder, __, args: builder.extract_value(args[0], [1, 0])


@overload(operator.getitem, strict=False)
def _getitem(tile: Any, index: Any) -> Any:
    return (lambda tile, index: _get(tile, index)) if isinstance(tile, _TileType) else None


@overload(operator.setitem, strict=False)
def _setitem(tile: Any, index: Any, value: Any) -> Any:
    if isinstance(tile, _TileType):
        return lambda tile, index, value: _set(tile, index, value)
    return None


overload(len, strict=False)(lambda a: (lambda a: _length(a)) if isinstance(a, _TileType) else None)
