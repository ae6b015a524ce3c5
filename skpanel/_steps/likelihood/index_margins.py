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
        self.theta, self.targets, self.model = found.theta, targets, found.likelihood
        self.indexes, self.jets = self.model.indexes, self.model.jets(found.theta)
        self.weights = self.model.weights / self.model.weights.sum()
        self.base = targets(*self.jets)

    def moving(self, columns: Ints) -> list[tuple[int, Ints, Ints]]:
        """Return the indexes that hold some columns, with parameters and places."""
        found = []
        for j, index in enumerate(self.indexes):
            if index.sources is not None:
                rows, places = np.nonzero(index.sources[:, None] == columns)
                found += [(j, index.positions[rows], places)] * bool(len(rows))
        return found

    def _gradient(self, by_index: Mapping[int, Any]) -> Floats:
        """Return the mean of sum_k f_k X_k."""
        gradient = np.zeros(len(self.theta))
        for k, slope in by_index.items():
            index, part = self.indexes[k], slope * self.weights
            gradient[index.positions] += (
                part.sum() if index.design is None else index.design @ part
            )
        return gradient

    def slope(self, moving: Any, slope: Floats) -> Iterable[tuple[float, Floats]]:
        """Yield the mean of sum_j m_j b_j'D for each target m."""
        for target in self.base.values():
            effect, direct, by_index = 0.0, np.zeros(len(self.theta)), dict[int, Any]()
            for j, positions, places in moving:
                rise, first = (
                    self.theta[positions] @ slope[places],
                    target.first.get(j, 0.0),
                )
                effect += (first * rise * self.weights).sum()
                direct[positions] += (first * slope[places] * self.weights).sum(axis=1)
                for (a, b), bend in target.second.items():
                    if j in (a, b):
                        by_index[a + b - j] = by_index.get(a + b - j, 0.0) + bend * rise
            yield effect, direct + self._gradient(by_index)

    def level(self, moving: Any, moved: Floats) -> Iterable[tuple[float, Floats]]:
        """Yield each target's mean once the regressors have moved."""
        jets = list(self.jets)
        for j, positions, places in moving:
            jets[j] = jets[j] + self.theta[positions] @ moved[places]
        for target in self.targets(*jets).values():
            gradient = self._gradient(target.first)
            for j, positions, places in moving:
                gradient[positions] += moved[places] @ (
                    target.first.get(j, 0.0) * self.weights
                )
            yield (target.value * self.weights).sum(), gradient


def margins_report(
    found: Solution, changes: Iterable[Change], targets: Targets, cov: Any
) -> Report:
    """Keep each variable's effect on each target, with errors by the delta method.

    A target named None is the only one, and adds no level to the names.
    """
    with np.errstate(all="ignore"):  # a fit that has not converged may be far out
        margins, names, places = _Margins(found, targets), [], []
        rows: list[tuple[float, Floats]] = []
        for name, columns, slope, jump in changes:
            moving, kinds = margins.moving(columns), {}
            if slope is not None:
                kinds[False] = len(rows)
                rows += margins.slope(moving, slope)
            if jump is not None:
                kinds[True] = len(rows)
                pairs = zip(
                    *(margins.level(moving, moved) for moved in jump), strict=True
                )
                rows += [(on[0] - off[0], on[1] - off[1]) for off, on in pairs]
            names.append(name)
            places.append([kinds.get(d, kinds.get(not d)) for d in (False, True)])
    effects = np.array([effect for effect, _ in rows])
    gradients = np.reshape([gradient for _, gradient in rows], (-1, len(found.theta)))
    errors = np.full(len(rows), np.nan)
    if found.best.converged and np.isfinite(gradients).all() and len(rows):
        with holding_warnings(), np.errstate(invalid="ignore"):  # the fit repeats them
            scores = replace(found.scores, to_reported=gradients)
            errors = standard_errors(choose_covariance(cov)._estimate(scores).matrix)
        errors[~gradients.any(axis=1)] = np.nan
    labels = [
        name if key is None else (key, name) for key in margins.base for name in names
    ]
    tables = {}
    for discrete in (False, True):
        first = np.array([place[discrete] for place in places], dtype=int)
        chosen = (first + np.arange(len(margins.base))[:, None]).ravel()
        tables[discrete] = effects[chosen], errors[chosen], labels
    return Report({"_margins": tables})
