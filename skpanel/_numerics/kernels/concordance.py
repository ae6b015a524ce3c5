"""Count the pairs that a risk score puts in the right order."""

from ..arrays import Floats, Ints
from .jit import kernel


@kernel
def count_pairs(
    kinds: Ints,
    ranks: Ints,
    weights: Floats,
    tree: Floats,
    tied: Floats,
    totals: Floats,
) -> None:
    """Sweep through rows that enter (1), leave (-1), or exit and are compared (0).

    ``tied`` holds the weight at risk by rank, and ``tree`` its Fenwick sums; both begin
    at zero. ``totals`` gets the weight of the pairs in which the other row's rank is
    lower, ties counting half, and that of all pairs.
    """
    size = len(tied)
    present = 0.0
    for k in range(len(kinds)):
        rank = ranks[k]
        weight = weights[k]
        if kinds[k]:
            tied[rank] += kinds[k] * weight
            present += kinds[k] * weight
            place = rank + 1
            while place <= size:
                tree[place] += kinds[k] * weight
                place += place & -place
        else:
            lower = tied[rank] / 2
            place = rank
            while place > 0:
                lower += tree[place]
                place -= place & -place
            totals[0] += weight * lower
            totals[1] += weight * present
