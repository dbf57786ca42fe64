"""A SIMD value for kernels: `WIDTH` neighbouring pixels of each of several fields.

LLVM's loop vectoriser gives up on a sweep that reads and writes a dozen rows which might overlap, and
cannot unroll over fields. With this type a sweep is written once, as arithmetic on whole vectors, and is
compiled for each number of fields and each precision. `+ - * /` work lane by lane; a number, or a value
with one field, is broadcast. Only IEEE operations are used, so no result hangs on a processor's
approximate reciprocals. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

# Read as numba reads it, so that a cached kernel was always compiled for this width.
_FEATURES = getattr(config, "CPU_FEATURES", None)
WIDTH = 16 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 8
_INDEX = ir.IntType(32)
# numba's annotation keeps the typing context among the arguments, which callers do not pass.
intrinsic: Any = extending.intrinsic


class Lanes(types.Type):
    def __init__(self, dtype: Any, fields: int) -> None:
        self.dtype, self.fields = dtype, fields
        super().__init__(f"Lanes({dtype}, {fields})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH)
        super().__init__(manager, kind, ir.ArrayType(vector, kind.fields))


def _count(fields: Any) -> int:
    return sum(map(_count, fields.types)) if hasattr(fields, "types") else 1


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _vectors(context: Any, builder: Any, value: Any, kind: Any, like: Lanes) -> list[Any]:
    """One LLVM vector for each field of `like`."""
    if not isinstance(kind, Lanes):
        return [_splat(builder, context.cast(builder, value, kind, like.dtype))] * like.fields
    return [builder.extract_value(value, k % kind.fields) for k in range(like.fields)]


def _addresses(context: Any, builder: Any, kind: Any, arguments: Any, fields: int) -> list[Any]:
    array, offset, stride = arguments[:3]
    data = context.make_array(kind)(context, builder, array).data
    pointer = ir.VectorType(context.get_value_type(kind.dtype), WIDTH).as_pointer()
    offsets = (builder.add(offset, builder.mul(stride, stride.type(k))) for k in range(fields))
    return [builder.bitcast(builder.gep(data, [at]), pointer) for at in offsets]


@intrinsic
def load(typing: Any, array: Any, offset: Any, stride: Any, fields: Any) -> Any:
    """Field k is `array.flat[offset + k * stride:][:WIDTH]`, for each leaf of the tuple `fields`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, array, arguments, _count(fields))
        return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])

    return Lanes(array.dtype, _count(fields))(array, types.intp, types.intp, fields), build


@intrinsic
def store(typing: Any, array: Any, offset: Any, stride: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for k, address in enumerate(_addresses(context, builder, array, arguments, value.fields)):
            builder.store(builder.extract_value(arguments[3], k), address, align=4)

    return types.void(array, types.intp, types.intp, Lanes(array.dtype, value.fields)), build


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any, stride: Any, fields: Any) -> Any:
    """Ask for what `load` would read to be brought to the second-level cache. Any address will do."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for address in _addresses(context, builder, array, arguments, _count(fields)):
            builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(array, types.intp, types.intp, fields), build


@intrinsic
def spread(typing: Any, array: Any, offset: Any, fields: Any) -> Any:
    """Every lane of field k is `array.flat[offset + k]`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        scalars = [builder.load(builder.gep(data, [_INDEX(k)])) for k in range(_count(fields))]
        return cgutils.pack_array(builder, [_splat(builder, scalar) for scalar in scalars])

    return Lanes(array.dtype, _count(fields))(array, types.intp, fields), build


def _widest(*kinds: Any) -> Lanes | None:
    return max((kind for kind in kinds if isinstance(kind, Lanes)), key=lambda k: k.fields, default=None)


def _pairwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code of an operation on two operands, from `emit(builder, left vector, right vector)`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = zip(arguments, signature.args, strict=True)
        lefts, rights = (_vectors(context, builder, *operand, signature.return_type) for operand in operands)
        return cgutils.pack_array(builder, [emit(builder, *pair) for pair in zip(lefts, rights, strict=True)])

    return build


def _lanewise(emit: Callable[..., Any]) -> Any:
    def typer(typing: Any, left: Any, right: Any) -> Any:
        return Signature(_widest(left, right), (left, right), None), _pairwise(emit)

    return intrinsic(typer)


def _define(symbol: Any, instruction: str) -> None:
    # Not `overload`, which compiles a function for each pair of types.
    type_callable(symbol)(lambda context: lambda left, right: _widest(left, right))
    build = _pairwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes), (Lanes, types.Boolean)):
        lower_builtin(symbol, *kinds)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
# 1 where the first operand is the larger, else 0.
exceeds = _lanewise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type))


def _fieldwise(emit: Callable[[Any, list[Any]], list[Any]]) -> Any:
    """An intrinsic of one operand, from `emit(builder, its vectors)`."""

    def typer(typing: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vectors = _vectors(context, builder, arguments[0], value, value)
            return cgutils.pack_array(builder, emit(builder, vectors))

        return value(value), build

    return intrinsic(typer)


def _roots(builder: Any, vectors: list[Any]) -> list[Any]:
    kind = vectors[0].type
    name = f"llvm.sqrt.v{WIDTH}{kind.element.intrinsic_name}"
    root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return [builder.call(root, [vector]) for vector in vectors]


def _sums(builder: Any, vectors: list[Any]) -> list[Any]:
    summed = vectors[0]
    for vector in vectors[1:]:
        summed = builder.fadd(summed, vector, flags=("contract",))
    return [summed] * len(vectors)


sqrt = _fieldwise(_roots)
# Every field becomes the sum of all. LLVM sees that they are equal and does later work on them once.
pooled = _fieldwise(_sums)
# The fields in reverse order: for two, the off-diagonal operand of a 2 x 2 product.
swapped = _fieldwise(lambda builder, vectors: vectors[::-1])


@intrinsic
def grouped(typing: Any, value: Any, groups: Any) -> Any:
    """One field for each of `groups`, the sum of its own. There is one group, or one for every field."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = _vectors(context, builder, arguments[0], value, value)
        return cgutils.pack_array(builder, _sums(builder, vectors)[:1] if len(groups) == 1 else vectors)

    return Lanes(value.dtype, len(groups))(value, groups), build


@intrinsic
def widened(typing: Any, value: Any) -> Any:
    """The sum over fields, in float64."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        summed = _sums(builder, _vectors(context, builder, arguments[0], value, value))[0]
        if value.dtype != types.float64:
            summed = builder.fpext(summed, ir.VectorType(ir.DoubleType(), WIDTH))
        return cgutils.pack_array(builder, [summed])

    return Lanes(types.float64, 1)(value), build


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over the lanes of the first field, from left to right."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.extract_value(arguments[0], 0)
        summed = builder.extract_element(vector, _INDEX(0))
        for lane in range(1, WIDTH):
            summed = builder.fadd(summed, builder.extract_element(vector, _INDEX(lane)))
        return summed

    return value.dtype(value), build
