"""How many parameters some effects hold, where they span one another."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays import Ints, parent_levels
from .absorber import count_blocks

_MOST_EXACT = 500  # levels beyond those of the largest effect


def effects_rank(codes: Sequence[Ints], sizes: Sequence[int]) -> int:
    """Return the rank of the effects' dummies, in which every level occurs.

    With three large effects it is an upper bound: each loses a level for each
    unconnected block that it forms with an earlier one.
    """
    kept: list[tuple[Ints, int]] = []
    for own, size in sorted(zip(codes, sizes, strict=True), key=lambda pair: -pair[1]):
        if all(parent_levels(finer, count, own) is None for finer, count in kept):
            kept.append((own, size))
    (first, rank), *others = kept
    if len(others) > 1 and sum(size for _, size in others) <= _MOST_EXACT:
        return rank + _rank_beside(first, others)
    for k, (own, size) in enumerate(others, 1):
        rank += size - max(count_blocks(earlier, own) for earlier, _ in kept[:k])
    return rank


def _rank_beside(first: Ints, others: Sequence[tuple[Ints, int]]) -> int:
    """Return the rank of the other dummies, once the first effect is removed."""

    def dummies(codes: Ints) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))

    rest = sparse.hstack([dummies(codes) for codes, _ in others], "csr")
    sums = dummies(first).T @ rest
    gram = (rest.T @ rest).toarray()
    means = sparse.diags_array(1 / np.bincount(first)) @ sums
    scale = np.sqrt(np.diag(gram))
    within = (gram - (sums.T @ means).toarray()) / np.outer(scale, scale)
    return int(np.count_nonzero(np.linalg.eigvalsh(within) > 1e-10))
