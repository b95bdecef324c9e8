"""Named records in compiled code: read from a table, written to one, changed and combined.

Each of these becomes a few machine instructions in its caller, and takes no time to compile.
"""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic


def _cells(context: Any, builder: Any, signature: Any, given: Any, count: int) -> list[Any]:
    """Point at ``count`` cells of a table, from the row and column that follow it in ``given``."""
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, given[0])
    place = [context.cast(builder, given[k], signature.args[k], numba.intp) for k in (1, 2)]
    first = cgutils.get_item_pointer(context, builder, kind, table, place)
    return [builder.gep(first, [context.get_constant(numba.intp, k)]) for k in range(count)]


@intrinsic(prefer_literal=True)
def take(_: Any, table: Any, row: Any, column: Any, count: Any) -> Any:
    """Return a constant ``count`` of numbers from a row of a contiguous table, as a tuple."""
    result = numba.types.UniTuple(table.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        cells = _cells(context, builder, signature, given, result.count)
        return context.make_tuple(builder, result, [builder.load(cell) for cell in cells])

    return result(table, row, column, count), generate


@intrinsic
def put(_: Any, table: Any, row: Any, column: Any, numbers: Any) -> Any:
    """Write a tuple or record of floats into a row of a contiguous table."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        cells = _cells(context, builder, signature, given, len(numbers))
        for value, cell in zip(cgutils.unpack_tuple(builder, given[3]), cells, strict=True):
            builder.store(value, cell)

    return numba.none(table, row, column, numbers), generate


@intrinsic(prefer_literal=True)
def replaced(_: Any, record: Any, name: Any, value: Any) -> Any:
    """Return a named tuple with one field changed, since Numba has no ``_replace``."""
    position = record.fields.index(name.literal_value)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        field = context.cast(builder, given[2], signature.args[2], record[position])
        return builder.insert_value(given[0], field, position)

    return record(record, name, value), generate


@intrinsic
def blend(_: Any, weight: Any, numbers: Any, other_weight: Any, others: Any) -> Any:
    """Return ``weight·numbers + other_weight·others``, entry by entry."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, given[k]) for k in (1, 3)), strict=True)
        sums = [
            builder.fadd(builder.fmul(given[0], a), builder.fmul(given[2], b)) for a, b in pairs
        ]
        return context.make_tuple(builder, numbers, sums)

    return numbers(numba.float64, numbers, numba.float64, others), generate


def changeable(**fields: type) -> Any:
    """Return a maker of zeroed records whose fields can be assigned.

    A record lasts until the function that made it returns.
    """
    kind = numba.from_dtype(np.dtype(list(fields.items()), align=True))

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        record = cgutils.alloca_once(builder, context.get_data_type(kind), zfill=True)
        record.align = 8
        return record

    return intrinsic(lambda _: (kind(), generate))


@intrinsic
def gather(_: Any, numbers: Any, places: Any) -> Any:
    """Return the entries of a vector at a tuple of places. A negative place gives the first."""
    result = numba.types.UniTuple(numbers.dtype, len(places))

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        vector, values = context.make_array(numbers)(context, builder, given[0]), []
        for place in cgutils.unpack_tuple(builder, given[1]):
            place = builder.select(cgutils.is_neg_int(builder, place), place.type(0), place)
            cell = cgutils.get_item_pointer(context, builder, numbers, vector, [place])
            values.append(builder.load(cell))
        return context.make_tuple(builder, result, values)

    return result(numbers, places), generate
