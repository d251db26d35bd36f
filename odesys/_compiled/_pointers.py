"""Raw memory access for compiled code. It spares reference counts and compile time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

FLOATS = types.CPointer(types.float64)
INTEGERS = types.CPointer(types.int64)
LANES = 8  # `combine` works on so many floats at once


def _cast(pointer: Any) -> Any:
    def typer(context: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(types.intp), emit

    return intrinsic(typer)


floats = _cast(FLOATS)
integers = _cast(INTEGERS)


@intrinsic
def offset(context: Any, pointer: Any, count: Any) -> Any:
    """Give the pointer `count` entries further on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.intp), emit


def _emit_call(context: Any, builder: Any, address: Any, source: Any, target: Any) -> Any:
    table = builder.inttoptr(address, context.get_value_type(INTEGERS))
    kind = ir.FunctionType(ir.VoidType(), [source.type, table.type, target.type])
    builder.call(builder.inttoptr(builder.load(table), kind.as_pointer()), [source, table, target])
    return context.get_dummy_value()


@intrinsic
def call(context: Any, kernel: Any, source: Any, target: Any) -> Any:
    """Run the `Kernel` whose table is at the address `kernel`, on two pointers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _emit_call(context, builder, *arguments)

    return types.void(types.intp, FLOATS, FLOATS), emit


@intrinsic
def call_on_arrays(context: Any, kernel: Any, source: Any, target: Any) -> Any:
    """Run a kernel on two contiguous vectors, which stay alive meanwhile."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args[1:], arguments[1:], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in pairs]
        return _emit_call(context, builder, arguments[0], *data)

    contiguous = source.layout == target.layout == "C" and source.dtype == types.float64
    return (types.void(types.intp, source, target), emit) if contiguous else None


@intrinsic
def combine(
    context: Any, base: Any, h: Any, weights: Any, count: Any, rows: Any, width: Any, out: Any
) -> Any:
    """Set out = base + h Σⱼ weights[j] rows[j], for rows of a `width` that `LANES` divides.

    numba does not vectorize loops this short, and they are half of a small problem's step.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        base, h, weights, count, rows, width, out = arguments
        vector = ir.VectorType(ir.DoubleType(), LANES)
        mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)

        def at(pointer: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(pointer, [index]), vector.as_pointer())

        def add_product(total: Any, factor: Any, values: Any) -> Any:
            first = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
            spread = builder.shuffle_vector(first, first, mask)
            product = builder.fmul(spread, values, flags=["contract"])
            return builder.fadd(total, product, flags=["contract"])

        total = cgutils.alloca_once(builder, vector)
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(LANES)) as (lane, _):
            builder.store(vector(None), total)
            with cgutils.for_range(builder, count) as loop:
                row = at(rows, builder.add(builder.mul(loop.index, width), lane))
                weight = builder.load(builder.gep(weights, [loop.index]))
                builder.store(
                    add_product(builder.load(total), weight, builder.load(row, align=8)), total
                )
            start = builder.load(at(base, lane), align=8)
            builder.store(add_product(start, h, builder.load(total)), at(out, lane), align=8)
        return context.get_dummy_value()

    return types.void(FLOATS, types.float64, FLOATS, types.intp, FLOATS, types.intp, FLOATS), emit
