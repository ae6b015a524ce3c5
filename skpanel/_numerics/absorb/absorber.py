"""Least squares on the dummies of known effects, without building them.

One effect is eliminated exactly, and `Schur` solves for the others, for several
variables at once. The solution is that of least weighted norm: the eliminated
effect carries the mean, and each other effect averages zero in every connected
block of the data.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import WIDTH, Floats, Ints, level_sums, ratio
from .schur import Schur


class Absorber:
    """Effects given by their codes, each of which runs from 0 to its size less 1.

    If ``pinned``, the last level of each effect is held at zero. For ``span``, see
    `Schur`; it is read only if there are two effects.
    """

    def __init__(
        self,
        codes: Sequence[Ints],
        sizes: Sequence[int],
        weights: Floats | None,
        first: int | None = None,
        pinned: bool = False,
        span: int | None = None,
    ) -> None:
        from ..kernels.level_passes import tally

        self.first = int(np.argmax(sizes)) if first is None else first
        others = [a for a in np.argsort(sizes, kind="stable") if a != self.first]
        ends = np.cumsum([0, *(sizes[a] for a in others)])
        self.spans = dict(zip(others, map(slice, ends, ends[1:]), strict=True))
        self.codes = _unsigned(codes[self.first])
        self.rest = np.empty((len(others), len(self.codes)), dtype=np.uint32)
        for row, a, start in zip(self.rest, others, ends, strict=False):
            np.add(_unsigned(codes[a]), np.uint32(start), out=row)
        self.weight = (
            np.empty(0) if weights is None else np.require(weights, None, ["C", "W"])
        )
        self.level_weights = [np.zeros(size) for size in sizes]
        for levels, weight_sums in zip(codes, self.level_weights, strict=True):
            tally(_unsigned(levels), self.weight, weight_sums)
            if pinned:
                weight_sums[-1:] = 0.0
        self.inverse_sums = ratio(np.ones(1), self.level_weights[self.first])
        self.schur = None
        if others:
            weight_sums = np.concatenate([self.level_weights[a] for a in others])
            self.schur = Schur(
                self.codes,
                self.rest,
                self.weight,
                self.inverse_sums,
                weight_sums,
                span if len(others) == 1 else None,
            )

    def remove(self, values: Floats) -> list[Floats]:
        """Overwrite each row of ``values`` with its residual.

        Returns for each effect its coefficients, variables by levels.
        """
        effects = [
            np.empty((len(values), len(weight_sums)))
            for weight_sums in self.level_weights
        ]
        if self.schur is not None:
            self.schur.n_solves = -(-len(values) // WIDTH)
        for start in range(0, len(values), WIDTH):
            batch = slice(start, start + WIDTH)
            part = np.ascontiguousarray(values[batch])
            first, rest = self._remove(part)
            if not np.may_share_memory(part, values):
                values[batch] = part
            for a, table in enumerate(effects):
                found = first if a == self.first else rest[self.spans[a]]
                table[batch] = found.T[: len(part)]
        return effects

    def _remove(self, values: Floats) -> tuple[Floats, Floats]:
        """Treat up to ``WIDTH`` variables; return the first effect, and the others."""
        from ..kernels import level_passes as passes

        anchors, means = np.zeros((2, len(self.inverse_sums), WIDTH))
        free = self.inverse_sums > 0
        passes.find_means(values, self.codes, self.weight, anchors, means, free)
        means *= self.inverse_sums[:, None]
        rows = values, self.codes, self.rest
        rest = np.zeros((0, WIDTH))
        if self.schur is not None:
            right = np.zeros((self.schur.size, WIDTH))
            squares = np.zeros(WIDTH)
            passes.sum_by_rest(*rows, self.weight, anchors, means, right, squares)
            rest = self.schur.solve(right, np.sqrt(squares), means)
        passes.subtract_all(*rows, anchors, means, rest)
        means += anchors
        return means, rest


def product_sums(values: Floats, factor: Floats, codes: Ints, n_levels: int) -> Floats:
    """Sum each variable times ``factor`` by level, in one pass for several."""
    from ..kernels.level_passes import sum_products

    sums = np.empty((len(values), n_levels))
    factor = np.require(factor, float, ["C", "W"])
    for start in range(0, len(values), WIDTH):
        part = np.require(values[start : start + WIDTH], float, ["C", "W"])
        table = np.zeros((n_levels, WIDTH))
        sum_products(part, factor, _unsigned(codes), table)
        sums[start : start + WIDTH] = table.T[: len(part)]
    return sums


def _unsigned(codes: Ints) -> Ints:
    """Spare the kernels a check for negative indices."""
    return np.require(codes, np.int32, ["C", "W"]).view(np.uint32)


def non_singletons(codes: Sequence[Ints], n_rows: int) -> np.ndarray:
    """Mark the rows left once those alone in a level are removed, repeatedly."""
    used = np.ones(n_rows, dtype=bool)
    counts = [level_sums(c, None, c.max(initial=0) + 1) for c in codes]
    while any((count == 1).any() for count in counts):
        for own, own_count in zip(codes, counts, strict=True):
            alone = np.flatnonzero((own_count == 1)[own] & used)
            used[alone] = False
            for c, count in zip(codes, counts, strict=True):
                np.subtract.at(count, c[alone], 1.0)
    return used


def count_blocks(first: Ints, second: Ints) -> int:
    """Count the sets of levels of two effects that no row connects."""
    sizes = [int(codes.max(initial=0)) + 1 for codes in (first, second)]
    early = slice(100 * sizes[1])
    pairs = np.unique(first[early].astype(np.int64) * sizes[1] + second[early])
    if np.bincount(pairs // sizes[1], minlength=1).max() == sizes[1]:
        return 1  # one level meets all of the other effect's
    edges = np.ones(len(first), dtype=bool), (first, second + sizes[0])
    graph = sparse.coo_array(edges, (sum(sizes),) * 2)
    return len(np.unique(connected_components(graph, directed=False)[1][first]))
