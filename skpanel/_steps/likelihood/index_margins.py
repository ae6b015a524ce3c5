"""Average marginal effects on any function of a model's indexes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats, Ints
from ..._numerics.likelihood.jets import Jet
from ..._panel.formulas import Change
from ..._panel.messages import holding_warnings
from ...covariance._choose import choose_covariance
from ..fit import Report, standard_errors
from .index_models import Solution

# The quantities of interest by name, from the indexes.
Targets = Callable[..., Mapping[Any, Jet]]


class _Margins:
    """The effects and their gradients in theta, for one change at a time."""

    def __init__(self, found: Solution, targets: Targets) -> None:
        self.theta = found.theta
        self.targets = targets
        self.model = found.likelihood
        self.indexes = self.model.indexes
        self.jets = self.model.jets(found.theta)
        self.weights = self.model.weights / self.model.weights.sum()
        self.base = targets(*self.jets)
        self._last_base: tuple[Any, list[tuple[float, Floats]]] = None, []

    def moving(self, columns: Ints) -> list[tuple[int, Ints, Ints]]:
        """Find the indexes that hold some of the ``columns``.

        For each, return its number, the positions of those slopes in theta, and the
        places of their regressors among the ``columns``.
        """
        found = []
        for j, index in enumerate(self.indexes):
            if index.sources is not None:
                rows, places = np.nonzero(index.sources[:, None] == columns)
                if len(rows):
                    found.append((j, index.positions[rows], places))
        return found

    def _gradient(self, by_index: Mapping[int, Any]) -> Floats:
        """Return the mean of sum_k f_k X_k."""
        gradient = np.zeros(len(self.theta))
        for k, slope in by_index.items():
            index = self.indexes[k]
            part = slope * self.weights
            gradient[index.positions] += (
                part.sum() if index.design is None else index.design @ part
            )
        return gradient

    def slope(
        self, moving: Any, slope: Floats, offset: Any
    ) -> Iterable[tuple[float, Floats]]:
        """Yield the mean of sum_j m_j b_j'D for each target m, with its gradient.

        Here m_j is the derivative in index j, and D that of the regressors.
        """
        for target in self.base.values():
            effect = 0.0
            direct = np.zeros(len(self.theta))
            by_index: dict[int, Any] = {}
            for j, positions, places in moving:
                rise = self.theta[positions] @ slope[places] + (
                    offset if j == 0 else 0.0
                )
                first = target.first.get(j, 0.0)
                effect += (first * rise * self.weights).sum()
                direct[positions] += (first * slope[places] * self.weights).sum(axis=1)
                for (a, b), curvature in target.second.items():
                    if j in (a, b):
                        other = b if j == a else a
                        by_index[other] = by_index.get(other, 0.0) + curvature * rise
            yield effect, direct + self._gradient(by_index)

    def level(self, moving: Any, *moves: Floats) -> list[tuple[float, Floats]]:
        """Return each target's mean once the regressors have moved, and its gradient.

        A move is columns by rows, or one column if it is the same in all rows.
        """
        jets = list(self.jets)
        for j, positions, places in moving:
            slopes = np.bincount(places, self.theta[positions], len(moves[0]))
            jets[j] = jets[j] + sum(slopes @ move for move in moves)
        found = []
        for target in self.targets(*jets).values():
            gradient = self._gradient(target.first)
            for j, positions, places in moving:
                part = target.first.get(j, 0.0) * self.weights
                for move in moves:
                    sums = move @ part if move.shape[1] > 1 else move[:, 0] * part.sum()
                    gradient[positions] += sums[places]
            found.append(((target.value * self.weights).sum(), gradient))
        return found

    def jump(
        self, moving: Any, jump: tuple[Floats, Floats]
    ) -> Iterable[tuple[float, Floats]]:
        """Yield each target's change from the base to the level, with its gradient."""
        base, step = jump
        if self._last_base[0] is not base:  # a category's levels share it
            self._last_base = base, self.level(moving, base)
        at_level = self.level(moving, base, step)
        for off, on in zip(self._last_base[1], at_level, strict=True):
            yield on[0] - off[0], on[1] - off[1]


def margins_report(
    found: Solution, changes: Iterable[Change], targets: Targets, cov: Any
) -> Report:
    """Keep each variable's effect on each target, with delta-method standard errors.

    A target named None is the only one, and adds no level to the names.
    """
    names = []
    places = []  # of each variable's first row, by ``discrete``
    rows: list[tuple[float, Floats]] = []
    with np.errstate(all="ignore"):  # a fit that has not converged may be far out
        margins = _Margins(found, targets)
        for name, columns, slope, jump, offset in changes:
            moving = margins.moving(columns)
            kinds = {}
            if slope is not None:
                kinds[False] = len(rows)
                rows += margins.slope(moving, slope, offset)
            if jump is not None:
                kinds[True] = len(rows)
                rows += margins.jump(moving, jump)
            names.append(name)
            places.append([kinds.get(d, kinds.get(not d)) for d in (False, True)])
    effects = np.array([effect for effect, _ in rows])
    gradients = np.reshape([gradient for _, gradient in rows], (-1, len(found.theta)))
    std_errors = _delta_method(found, gradients, cov)
    labels = [
        name if key is None else (key, name) for key in margins.base for name in names
    ]
    tables = {}
    for discrete in (False, True):
        first = np.array([place[discrete] for place in places], dtype=int)
        chosen = (first + np.arange(len(margins.base))[:, None]).ravel()
        tables[discrete] = effects[chosen], std_errors[chosen], labels
    return Report({"_margins": tables})


def _delta_method(found: Solution, gradients: Floats, cov: Any) -> Floats:
    """Return the standard error for each gradient; NaN without a maximum."""
    if not (found.best.converged and np.isfinite(gradients).all() and len(gradients)):
        return np.full(len(gradients), np.nan)
    with holding_warnings(), np.errstate(invalid="ignore"):  # the fit gives them anyway
        scores = replace(found.scores, to_reported=gradients)
        std_errors = standard_errors(choose_covariance(cov)._estimate(scores).matrix)
    std_errors[~gradients.any(axis=1)] = np.nan
    return std_errors
