"""Views of a tile that have as many lanes as one register, for loops that hold many values."""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

from dsp._vector.lanes import _INDEX, LANES, _LanesType, _tile, _TileType

REGISTER_BYTES = 32


def _one_register(lanes: _LanesType) -> _LanesType:
    return _LanesType(lanes.number, REGISTER_BYTES * 8 // lanes.number.bitwidth)


@intrinsic
def register_of(_: Any, tile: Any, index: Any) -> Any:
    """View only the lanes that the register number `index` holds of each value in `tile`."""
    kind = _TileType(tile.ndim, _one_register(tile.lanes), LANES)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        view = cgutils.create_struct_proxy(tile)(context, builder, value=args[0])
        data = builder.gep(view.data, [builder.mul(args[1], _INDEX(kind.lanes.count))])
        return _tile(context, builder, kind, data, cgutils.unpack_tuple(builder, view.shape))

    return kind(tile, types.int64), generate


@intrinsic
def in_registers(_: Any, tile: Any) -> Any:
    """View the values along the last axis of `tile` as several narrower ones each."""
    kind = _TileType(tile.ndim, _one_register(tile.lanes))

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        view = cgutils.create_struct_proxy(tile)(context, builder, value=args[0])
        *shape, last = cgutils.unpack_tuple(builder, view.shape)
        shape.append(builder.mul(last, _INDEX(LANES // kind.lanes.count)))
        return _tile(context, builder, kind, view.data, shape)

    return kind(tile), generate
