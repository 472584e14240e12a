"""Moving `Lanes` values from and to arrays. Nothing checks an index."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from dsp._vector.lanes import _FLOAT, _FLOATS, _INDEX, _INT, LANES, _lanes, _picks


def _rows_and_step(context: Any, builder: Any, value: Any, kind: Any) -> tuple[list[Any], Any]:
    lanes = [_INDEX(lane) for lane in range(LANES)]
    if not isinstance(kind, types.BaseTuple):
        return lanes, context.cast(builder, value, kind, types.int64)
    rows, *numbers = cgutils.unpack_tuple(builder, value)
    first, step = (context.cast(builder, numbers[k], kind[k + 1], types.int64) for k in (0, 1))
    data = context.make_array(kind[0])(context, builder, rows).data
    return [builder.load(builder.gep(data, [builder.add(first, lane)])) for lane in lanes], step


def _addresses(context: Any, builder: Any, signature: Any, args: Any, width: int) -> list[Any]:
    """For the arguments ``(flat, start, step)``: pointers to `width` floats for each lane."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    start = context.cast(builder, args[1], signature.args[1], types.int64)
    rows, step = _rows_and_step(context, builder, args[2], signature.args[2])
    places = (builder.add(start, builder.mul(step, row)) for row in rows)
    kind = ir.DoubleType() if width == 2 else _FLOAT
    return [builder.bitcast(builder.gep(data, [place]), kind.as_pointer()) for place in places]


def _gathered(builder: Any, addresses: list[Any], kind: Any) -> Any:
    vector = ir.VectorType(kind, LANES)(None)
    for lane, address in enumerate(addresses):
        vector = builder.insert_element(vector, builder.load(address, align=4), _INT(lane))
    return vector


@intrinsic
def gather(_: Any, flat: Any, start: Any, step: Any) -> Any:
    """Return the float32 values at ``start + lane * step`` in a C-ordered array's memory.

    If `step` is ``(rows, first, stride)``, they are at ``start + rows[first + lane] * stride``,
    for int64 `rows`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _gathered(builder, _addresses(context, builder, signature, args, 1), _FLOAT)

    return _lanes(flat, start, step), generate


@intrinsic
def gather_pair(_: Any, flat: Any, start: Any, step: Any) -> Any:
    """Return what `gather` does, and the values just after those, at the same cost."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = _gathered(
            builder, _addresses(context, builder, signature, args, 2), ir.DoubleType()
        )
        both = builder.bitcast(pairs, ir.VectorType(_FLOAT, 2 * LANES))
        halves = [
            builder.shuffle_vector(both, both, _picks([*range(k, 2 * LANES, 2)])) for k in (0, 1)
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_lanes, 2)(flat, start, step), generate


@intrinsic
def scatter(_: Any, flat: Any, start: Any, step: Any, value: Any) -> Any:
    """The reverse of `gather`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for lane, address in enumerate(_addresses(context, builder, signature, args, 1)):
            builder.store(builder.extract_element(args[3], _INT(lane)), address, align=4)

    return types.none(flat, start, step, _lanes), generate


@intrinsic
def scatter_pair(_: Any, flat: Any, start: Any, step: Any, first: Any, second: Any) -> Any:
    """The reverse of `gather_pair`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        order = _picks([lane + half for lane in range(LANES) for half in (0, LANES)])
        both = builder.shuffle_vector(args[3], args[4], order)
        pairs = builder.bitcast(both, ir.VectorType(ir.DoubleType(), LANES))
        for lane, address in enumerate(_addresses(context, builder, signature, args, 2)):
            builder.store(builder.extract_element(pairs, _INT(lane)), address, align=4)

    return types.none(flat, start, step, _lanes, _lanes), generate


def _at(context: Any, builder: Any, signature: Any, args: Any, which: int) -> Any:
    """For an array argument and the index after it: a pointer to that item."""
    data = context.make_array(signature.args[which])(context, builder, args[which]).data
    index = context.cast(builder, args[which + 1], signature.args[which + 1], types.int64)
    return builder.gep(data, [index])


@intrinsic
def copy(_: Any, source: Any, start: Any, target: Any, place: Any, count: Any) -> Any:
    """Copy `count` float32 values between two C-ordered arrays' memories."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        begin, end = (_at(context, builder, signature, args, which) for which in (0, 2))
        cgutils.memcpy(builder, end, begin, args[4])

    return types.none(source, start, target, place, types.int64), generate


def _partly(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any, Any]:
    """For ``(flat, start, count)``: the address, whether `count` fills all lanes, and a buffer."""
    whole = builder.icmp_signed(">=", args[2], _INDEX(LANES))
    buffer = builder.bitcast(cgutils.alloca_once(builder, _FLOATS), _FLOAT.as_pointer())
    return _at(context, builder, signature, args, 0), whole, buffer


@intrinsic
def load_some(_: Any, flat: Any, start: Any, count: Any) -> Any:
    """Return adjacent values, reading no more than `count`. Any other lanes are zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, whole, buffer = _partly(context, builder, signature, args)
        with builder.if_then(builder.not_(whole), likely=False):
            builder.store(_FLOATS(None), builder.bitcast(buffer, _FLOATS.as_pointer()))
            cgutils.memcpy(builder, buffer, address, args[2])
        source = builder.select(whole, address, buffer)
        return builder.load(builder.bitcast(source, _FLOATS.as_pointer()), align=4)

    return _lanes(flat, start, types.int64), generate


@intrinsic
def store_some(_: Any, flat: Any, start: Any, count: Any, value: Any) -> Any:
    """The reverse of `load_some`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address, whole, buffer = _partly(context, builder, signature, args)
        target = builder.select(whole, address, buffer)
        builder.store(args[3], builder.bitcast(target, _FLOATS.as_pointer()), align=4)
        with builder.if_then(builder.not_(whole), likely=False):
            cgutils.memcpy(builder, address, buffer, args[2])

    return types.none(flat, start, types.int64, _lanes), generate
