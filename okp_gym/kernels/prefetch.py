"""A hint to the processor, for loops over more state than its nearer caches hold. Numba has none of its own."""

from typing import Any

from llvmlite import ir
from numba import void
from numba.core import cgutils
from numba.extending import intrinsic

_TO_READ, _SECOND_LEVEL, _DATA = map(cgutils.int32_t, (0, 2, 1))


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start to fetch an entry of a contiguous array, counted flat. Nothing is read, so any position is harmless."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        hint = [builder.bitcast(entry, cgutils.voidptr_t), _TO_READ, _SECOND_LEVEL, _DATA]
        kind = ir.FunctionType(ir.VoidType(), [part.type for part in hint])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [hint[0].type], kind), hint)
        return context.get_dummy_value()

    return void(array, position), build
