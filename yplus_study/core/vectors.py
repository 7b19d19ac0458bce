"""The kernels' inner loops, written so that they are quick both compiled and as plain Python.

A loop over `every` channel is compiled to the processor's vector instructions. Plain Python does it
in one step with numpy. Inside it, `pick` stands for a condition, and `tally` for a count.

A compiler may not reorder a sum of floating-point numbers, so it adds them one at a time. `dot`
spells the order out: eight running sums take every eighth term. It is the same on every machine,
and in plain Python.
"""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from yplus_study.core.arrays import Float32Array, FloatArray
from yplus_study.core.kernels import inner
from yplus_study.core.linking import compile_as

LANES = 8


@inner
def square(x: float) -> float:
    """Return x × x. Python's own power rounds differently now and then."""
    return x * x


def every(n: int) -> Iterable[Any]:
    """Stand for ``range(n)`` in a loop whose steps do not depend on each other."""
    return [np.arange(n)]


def pick(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Return one of two values, as a conditional expression does."""
    return np.where(condition, if_true, if_false)[()]


def tally(condition: Any) -> int:
    """Return how often a condition holds."""
    return int(np.count_nonzero(condition))


@inner
def place(k: Any) -> Any:
    """Return an index as a float. Few processors can convert a vector of 64-bit integers."""
    return np.float64(np.int32(k))


def anywhere(condition: Any) -> bool:
    """Return whether a condition ever holds."""
    return bool(np.any(condition))


@inner
def has_blanks(row: Float32Array) -> bool:
    """Return whether a spectrum has any NaN."""
    found = False
    for k in every(len(row)):
        found |= anywhere(row[k] != row[k])
    return found


@inner
def count_blanks(row: Float32Array) -> int:
    """Return the number of NaN in a spectrum."""
    count = 0
    for k in every(len(row)):
        count += tally(row[k] != row[k])
    return count


def dot(a: FloatArray, b: FloatArray) -> float:
    """Return ``Σ a × b`` over the length of ``a``. Both must be contiguous."""
    products = a * b[: len(a)]
    whole = len(a) - len(a) % LANES
    rows = products[:whole].reshape(-1, LANES)
    lanes = np.add.accumulate(rows)[-1].tolist() if whole else [0.0] * LANES
    while half := len(lanes) // 2:
        lanes = list(map(operator.add, lanes[:half], lanes[half:]))
    total: float = lanes[0]
    for product in products[whole:].tolist():
        total += product
    return np.float64(total)


def dots(a: FloatArray, others: tuple[FloatArray, ...]) -> tuple[float, ...]:
    """Return the `dot` of one array with each of a few others, in a single loop."""
    return tuple(dot(a, b) for b in others)


def _generate_dots(_typing: Any, a: Any, others: Any) -> Any:
    if not all(x.dtype == types.float64 and x.ndim == 1 and x.layout == "C" for x in (a, *others)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = arguments[0], *cgutils.unpack_tuple(builder, arguments[1])
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip((a, *others), values, strict=True)
        ]
        size = arrays[0].nitems

        def summed(starts: list[Any], first: Any, last: Any, step: int) -> list[Any]:
            totals = [cgutils.alloca_once_value(builder, start) for start in starts]
            with cgutils.for_range_slice(builder, first, last, size.type(step)) as (k, _):
                places = [builder.gep(array.data, [k]) for array in arrays]
                pointers = [builder.bitcast(place, totals[0].type) for place in places]
                shared, *factors = (builder.load(pointer, align=8) for pointer in pointers)
                for total, factor in zip(totals, factors, strict=True):
                    product = builder.fmul(shared, factor)
                    builder.store(builder.fadd(builder.load(total), product), total)
                latch = builder.block
            _forbid_unrolling(latch)
            return list(map(builder.load, totals))

        def add_lanes(vector: Any) -> Any:
            lanes = [builder.extract_element(vector, size.type(n)) for n in range(LANES)]
            while half := len(lanes) // 2:
                lanes = list(map(builder.fadd, lanes[:half], lanes[half:]))
            return lanes[0]

        whole = builder.and_(size, size.type(-LANES))
        zeros = ir.VectorType(ir.DoubleType(), LANES)([0.0] * LANES)
        vectors = summed([zeros] * len(others), size.type(0), whole, LANES)
        totals = summed(list(map(add_lanes, vectors)), whole, size, 1)
        return context.make_tuple(builder, signature.return_type, totals)

    return types.UniTuple(types.float64, len(others))(a, others), generate


def _forbid_unrolling(latch: Any) -> None:
    """Keep a loop as it is. Unrolled, it takes longer to compile, and to run on a short array."""
    module = latch.module
    hint = module.add_metadata(["llvm.loop.unroll.disable"])
    # LLVM knows a loop's hints by their first item, which is the list itself.
    hints = module.add_metadata([f"loop {len(module.metadata)}"])
    hints.operands = hints, hint
    latch.terminator.set_metadata("llvm.loop", hints)


def _generate_range(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write ``range`` in place. Behind a call, the compiler would allow for negative indices."""
    return context.get_function(range, signature)(builder, arguments)


type_callable(every)(lambda _: lambda n: types.range_state64_type)
lower_builtin(every, types.int64)(_generate_range)
_dots: Any = intrinsic(_generate_dots)
compile_as(dots, lambda a, others: _dots(a, others))
compile_as(dot, lambda a, b: _dots(a, (b,))[0])
compile_as(pick, lambda condition, if_true, if_false: if_true if condition else if_false)
compile_as(anywhere, lambda condition: condition)
compile_as(tally, lambda condition: 1 if condition else 0)
