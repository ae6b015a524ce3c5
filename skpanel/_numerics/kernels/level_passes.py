"""The passes over the rows that absorbing effects takes.

``values`` holds at most ``WIDTH`` variables, and tables by level are ``WIDTH``
wide. ``first`` holds the codes of the effect that is eliminated exactly, and
``rest`` those of the others, numbered in one sequence. ``weight`` is empty if all
are one. A level's mean is kept as an anchor, which is one of its values, plus the
mean distance from that; so a large mean costs no digits.
"""

from typing import Any

from ..arrays import WIDTH, Bools, Floats, Ints
from .jit import inlined, kernel
from .lanes import gather, load, scatter, spread, store


@inlined
def weighted(lanes: Any, weight: Floats, row: int) -> Any:
    """Multiply by a row's weight."""
    return lanes * spread(weight[row]) if weight.size else lanes


@inlined
def add_to(table: Floats, level: int, lanes: Any) -> None:
    """Add to a row of a table."""
    store(table, level * WIDTH, load(table, level * WIDTH) + lanes)


@kernel
def tally(codes: Ints, weight: Floats, weight_sums: Floats) -> None:
    """Add up the weights by level."""
    for j in range(codes.size):
        weight_sums[codes[j]] += weight[j] if weight.size else 1.0


@kernel
def find_means(
    values: Floats,
    first: Ints,
    weight: Floats,
    anchors: Floats,
    means: Floats,
    pending: Bools,
) -> None:
    """Fill ``anchors`` and sum into ``means``, which both start at zero.

    ``pending`` marks the levels that want an anchor, and is cleared.
    """
    for j in range(first.size):
        row = gather(values, j)
        level = first[j]
        if pending[level]:
            store(anchors, level * WIDTH, row)
            pending[level] = False
        add_to(means, level, weighted(row - load(anchors, level * WIDTH), weight, j))


@inlined
def _deviation(values: Floats, j: int, at: int, anchors: Floats, means: Floats) -> Any:
    return gather(values, j) - load(anchors, at * WIDTH) - load(means, at * WIDTH)


@kernel
def sum_by_rest(
    values: Floats,
    first: Ints,
    rest: Ints,
    weight: Floats,
    anchors: Floats,
    means: Floats,
    sums: Floats,
    squares: Floats,
) -> None:
    """Sum the deviations from the means by the other effects, and their squares."""
    total = spread(0.0)
    for j in range(first.size):
        row = _deviation(values, j, first[j], anchors, means)
        scaled = weighted(row, weight, j)
        total = total + scaled * row
        for a in range(rest.shape[0]):
            add_to(sums, rest[a, j], scaled)
    store(squares, 0, total)


@kernel
def subtract_all(
    values: Floats,
    first: Ints,
    rest: Ints,
    anchors: Floats,
    means: Floats,
    effects: Floats,
) -> None:
    """Subtract every effect."""
    for j in range(first.size):
        row = _deviation(values, j, first[j], anchors, means)
        for a in range(rest.shape[0]):
            row = row - load(effects, rest[a, j] * WIDTH)
        scatter(values, j, row)


@kernel
def sum_products(values: Floats, factor: Floats, codes: Ints, sums: Floats) -> None:
    """Sum each variable times ``factor`` by level."""
    for j in range(codes.size):
        add_to(sums, codes[j], gather(values, j) * spread(factor[j]))
