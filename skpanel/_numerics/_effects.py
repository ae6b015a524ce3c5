"""The passes over the rows that absorbing effects takes.

``first`` holds the codes of the effect that is eliminated exactly, and ``rest``
those of the others, numbered in one sequence. ``weight`` is empty if all are one.
"""

from ._jit import kernel
from ._lanes import load, spread, store
from .arrays import WIDTH, Floats, Ints


@kernel
def subtract_and_sum(
    values: Floats, first: Ints, weight: Floats, means: Floats, sums: Floats
) -> float:
    """Subtract ``means``, add what is left to ``sums``, and return its square."""
    squares = 0.0
    for j in range(values.size):
        value = values[j] - means[first[j]]
        weighted = value * weight[j] if weight.size else value
        values[j] = value
        sums[first[j]] += weighted
        squares += weighted * value
    return squares


@kernel
def sum_by_rest(
    values: Floats, first: Ints, rest: Ints, weight: Floats, means: Floats, sums: Floats
) -> None:
    """Add the values, less ``means``, to the sums of the other effects."""
    for a in range(rest.shape[0]):
        for j in range(values.size):
            value = values[j] - means[first[j]]
            sums[rest[a, j]] += value * weight[j] if weight.size else value


@kernel
def subtract_all(
    values: Floats, first: Ints, rest: Ints, means: Floats, effects: Floats
) -> None:
    """Subtract every effect."""
    for j in range(values.size):
        value = values[j] - means[first[j]]
        for a in range(rest.shape[0]):
            value -= effects[rest[a, j]]
        values[j] = value


@kernel
def apply_schur(
    first: Ints,
    rest: Ints,
    weight: Floats,
    inverse_mass: Floats,
    effects: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    """Expand ``effects`` to rows, demean by ``first``, and sum by ``rest``.

    The three tables are ``WIDTH`` wide, and the last two start at zero.
    """
    for j in range(first.size):
        row = load(effects, rest[0, j] * WIDTH)
        for a in range(1, rest.shape[0]):
            row = row + load(effects, rest[a, j] * WIDTH)
        if weight.size:
            row = row * spread(weight[j])
        store(sums, first[j] * WIDTH, load(sums, first[j] * WIDTH) + row)
    for j in range(first.size):
        row = spread(-inverse_mass[first[j]]) * load(sums, first[j] * WIDTH)
        for a in range(rest.shape[0]):
            row = row + load(effects, rest[a, j] * WIDTH)
        if weight.size:
            row = row * spread(weight[j])
        for a in range(rest.shape[0]):
            store(out, rest[a, j] * WIDTH, load(out, rest[a, j] * WIDTH) + row)
