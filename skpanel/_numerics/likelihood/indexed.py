"""Likelihoods in which each row depends on the parameters through a few indexes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, blocks
from .jets import Jet, variables
from .newton import Evaluation

_ROWS = 1 << 13  # at once, so that a jet's many parts stay in the cache


class Index(NamedTuple):
    """theta[positions] times a design, parameters by rows; or else one parameter."""

    positions: Ints
    design: Floats | None = None
    unit: float = 1.0  # the size of a large change in it
    sources: Ints | None = None  # the regressor in each row of the design, or -1
    rows: Bools | None = None  # those that it bears on, if not all

    def at(self, theta: Floats, rows: Any = slice(None)) -> Any:
        """Return its value in some rows."""
        own = theta[self.positions]
        return own[0] if self.design is None else own @ self.design[:, rows]

    def times(self, values: Any, rows: Any, count: int) -> Floats:
        """Return the design's rows times some values."""
        design = np.ones((1, count)) if self.design is None else self.design[:, rows]
        return design * values


# Each row's log-likelihood, from the indexes and then the data.
Terms = Callable[..., Jet]


class IndexLikelihood:
    """The weighted sum of ``terms(*indexes, *data)`` over the rows."""

    def __init__(
        self,
        terms: Terms,
        indexes: Sequence[Index],
        data: Sequence[Floats],
        weights: Floats | None,
        start: Floats,
    ) -> None:
        self.terms = terms
        self.indexes = indexes
        self.data = data
        self.first = start
        self.n_rows = len(data[0])
        self.weights = np.ones(self.n_rows) if weights is None else weights
        # Each row's information on the indexes that share the first one's design, as
        # of the last evaluation.
        self.curvatures: dict[int, Floats] = {}

    def start(self) -> Floats:
        return self.first

    def distance(self, theta: Floats, step: Floats) -> float:
        return max(float(np.abs(i.at(step)).max() / i.unit) for i in self.indexes)

    def jets(self, theta: Floats, rows: Any = slice(None)) -> list[Jet]:
        """Return the indexes of some rows, as variables."""
        return variables([index.at(theta, rows) for index in self.indexes])

    def rows(self, theta: Floats, rows: Any = slice(None)) -> Any:
        """Return the terms of some rows, unweighted."""
        return self.terms(*self.jets(theta, rows), *(d[rows] for d in self.data))

    def scores(self, jet: Jet, rows: Any, size: int) -> Floats:
        """Return the derivatives of some terms in theta, parameters by rows."""
        count = len(self.weights[rows])
        scores = np.zeros((size, count))
        for j, slope in jet.first.items():
            index = self.indexes[j]
            scores[index.positions] += index.times(slope, rows, count)
        return scores

    def hessian(self, jet: Jet, rows: Any, size: int) -> Floats:
        """Return the sum over rows of X_j h_jk X_k', for all pairs of indexes."""
        count = len(self.weights[rows])
        total = np.zeros((size, size))
        for (j, k), curvature in jet.second.items():
            left, right = self.indexes[j], self.indexes[k]
            block = left.times(curvature, rows, count)
            if right.design is None:
                block = block.sum(axis=1)[:, None]
            else:
                block = block @ right.design[:, rows].T
            total[np.ix_(left.positions, right.positions)] += block
            if j != k:
                total[np.ix_(right.positions, left.positions)] += block.T
        return total

    def evaluate(self, theta: Floats) -> Evaluation:
        size = len(theta)
        value = 0.0
        scores = np.empty((size, self.n_rows))
        information = np.zeros((size, size))
        for j, index in enumerate(self.indexes):
            if index.design is self.indexes[0].design and j not in self.curvatures:
                self.curvatures[j] = np.empty(self.n_rows)
        for rows in blocks(self.n_rows, _ROWS):
            jet = self.rows(theta, rows) * self.weights[rows]
            value += jet.value.sum()
            scores[:, rows] = self.scores(jet, rows, size)
            information -= self.hessian(jet, rows, size)
            for j in self.curvatures:
                self.curvatures[j][rows] = -jet.second.get((j, j), 0.0)
        return Evaluation(value, scores, information)

    def information_by_row(self, theta: Floats, rows: Ints) -> Floats:
        """Return rows by parameters by parameters, which CR2 and CR3 need."""
        jet = self.rows(theta, rows) * self.weights[rows]
        total = np.zeros((len(theta), len(theta), len(rows)))
        for (j, k), curvature in jet.second.items():
            left, right = self.indexes[j], self.indexes[k]
            scaled = left.times(curvature, rows, len(rows))
            block = scaled[:, None] * right.times(1.0, rows, len(rows))
            total[np.ix_(left.positions, right.positions)] -= block
            if j != k:
                total[np.ix_(right.positions, left.positions)] -= block.swapaxes(0, 1)
        return np.moveaxis(total, 2, 0)
