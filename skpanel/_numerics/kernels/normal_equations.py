"""The normal equations of the other effects, once the first is eliminated.

Rows are sorted by the first effect, whose level f has ``bounds[f]:bounds[f + 1]``.
"""

from typing import Any

import numpy as np

from ..arrays import WIDTH, Floats, Ints
from .jit import inlined, kernel
from .lanes import load, spread
from .level_passes import add_to, weighted


@kernel
def sort_by_level(codes: Ints, cursor: Ints, order: Ints) -> None:
    """List the rows by level; ``cursor`` says where each level starts."""
    for j in range(codes.size):
        order[cursor[codes[j]]] = j
        cursor[codes[j]] += 1


@inlined
def _expand(effects: Floats, rest: Ints, j: int) -> Any:
    row = load(effects, rest[0, j] * WIDTH)
    for a in range(1, rest.shape[0]):
        row = row + load(effects, rest[a, j] * WIDTH)
    return row


@kernel
def multiply(
    bounds: Ints,
    rest: Ints,
    weight: Floats,
    inverse_sums: Floats,
    effects: Floats,
    out: Floats,
    means_only: bool,
) -> None:
    """Expand ``effects`` to rows, demean by the first effect, and sum by the rest.

    With ``means_only``, subtract the means from ``out`` instead.
    """
    for f in range(inverse_sums.size):
        total = spread(0.0)
        for j in range(bounds[f], bounds[f + 1]):
            total = total + weighted(_expand(effects, rest, j), weight, j)
        minus_mean = spread(-inverse_sums[f]) * total
        if means_only:
            add_to(out, f, minus_mean)
            continue
        for j in range(bounds[f], bounds[f + 1]):
            row = weighted(_expand(effects, rest, j) + minus_mean, weight, j)
            for a in range(rest.shape[0]):
                add_to(out, rest[a, j], row)


@kernel
def build_rows(
    bounds: Ints,
    first: Ints,
    rest: Ints,
    weight: Floats,
    inverse_sums: Floats,
    order: Ints,
    slot: Ints,
    starts: Ints,
    columns: Ints,
    entries: Floats,
    used: int,
) -> int:
    """Append the sparse rows of the effect ``rest[0]``, on and after its own block.

    ``order`` lists the rows by its levels. Returns the entries now used, or -1
    if the room has run out.
    """
    level = -1
    start = used
    for j in order:
        if rest[0, j] != level:
            level = rest[0, j]
            start = used
            starts[level] = used
        f = first[j]
        own = weight[j] if weight.size else 1.0
        share = own * inverse_sums[f]
        for a in range(rest.shape[0]):
            for k in range(bounds[f], bounds[f + 1]):
                column = rest[a, k]
                if slot[column] < start:
                    if used == entries.size:
                        return -1
                    slot[column] = used
                    columns[used] = column
                    entries[used] = 0.0
                    used += 1
                at = np.uint64(slot[column])
                entries[at] -= share * weight[k] if weight.size else share
            entries[slot[rest[a, j]]] += own
    return used
