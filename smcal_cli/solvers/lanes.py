"""Four doubles as one vector register, for loops too short for the compiler to vectorise by itself.

In a kernel they are a tuple. `load` and `store` take the position of a group of four in a contiguous array.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_FOUR, _VECTOR = types.UniTuple(types.float64, 4), ir.VectorType(ir.DoubleType(), 4)


def _packed(builder: Any, values: Any) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane in range(4):
        value = values if values.type == ir.DoubleType() else builder.extract_value(values, lane)
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _unpacked(context: Any, builder: Any, vector: Any) -> Any:
    lanes = [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in range(4)]
    return context.make_tuple(builder, _FOUR, lanes)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def _load(typing_context: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _unpacked(
            context, builder, builder.load(_address(context, builder, signature, arguments), align=8)
        )

    return _FOUR(array, types.intp), generate


@intrinsic
def _store(typing_context: Any, array: Any, position: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(
            _packed(builder, arguments[2]), _address(context, builder, signature, arguments), align=8
        )

    return types.void(array, types.intp, _FOUR), generate


def _operation(name: str) -> Any:
    """On two tuples, or a tuple and a number."""

    def typed(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (_packed(builder, each) for each in arguments)
            return _unpacked(context, builder, getattr(builder, name)(*operands, flags=("contract",)))

        return _FOUR(*(_FOUR if each == _FOUR else types.float64 for each in (left, right))), generate

    typed.__name__ = name
    return intrinsic(typed)


# A caller leaves out the typing context, which a type checker cannot know.
load: Any = _load
store: Any = _store
add, subtract, multiply = map(_operation, ("fadd", "fsub", "fmul"))
