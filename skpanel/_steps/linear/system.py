"""A system with one linear equation for each entity."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag, cho_solve

from ..._numerics.arrays import Floats, Ints, run_bounds
from ..._panel import Panel
from ..._panel.messages import show
from ..effects import Effect
from .basis import Basis
from .whitening import patterns_of, root_of

_MOST_PARAMETERS = 3000
_REMEDY = (
    "It needs many more periods than entities, and few gaps. Use MeanGroup, or fewer "
    "entities."
)


class System:
    """Each entity's `Basis`, laid out by period with zeros where it has no row."""

    def __init__(self, panel: Panel) -> None:
        panel.check_unique()
        self.n_entities, n_periods = panel.entity.n_levels, panel.time.n_levels
        size = self.n_entities * (len(panel.x) + 1)
        if self.n_entities >= n_periods or size > _MOST_PARAMETERS:
            raise ValueError(
                f"{self.n_entities} entities over {n_periods} periods make {size:,} "
                f"parameters, of at most {_MOST_PARAMETERS:,}. {_REMEDY}"
            )
        bounds = run_bounds(panel.entity.codes, self.n_entities)
        self.bases = [
            Basis.of(panel.take(np.arange(a, b))) for a, b in pairwise(bounds)
        ]
        self.identified = np.array([basis.identified for basis in self.bases])
        self.owner = np.repeat(
            np.arange(self.n_entities), [len(b.x) for b in self.bases]
        )
        self.x, (self.y, self.seen) = (
            np.zeros((len(self.owner), n_periods)),
            np.zeros((2, self.n_entities, n_periods)),
        )
        root = (
            np.ones(panel.n_rows) if panel.weights is None else np.sqrt(panel.weights)
        )
        for i, (basis, (a, b)) in enumerate(
            zip(self.bases, pairwise(bounds), strict=True)
        ):
            if b - a <= len(basis.x):
                raise ValueError(
                    f"{show(panel.entity.levels[i])} has only {b - a} rows, which its "
                    "equation fits exactly. Drop it."
                )
            periods = panel.time.codes[a:b]
            self.x[np.ix_(self.owner == i, periods)] = basis.x * root[a:b]
            self.y[i, periods], self.seen[i, periods] = basis.y * root[a:b], 1.0
        self.patterns = patterns_of(self.seen)

    def _precisions(self, sigma: Floats) -> Iterator[tuple[Floats, Ints]]:
        """Yield the inverse covariance of the entities present in some periods."""
        for entities, periods in self.patterns:
            own, precision = np.ix_(entities, entities), np.zeros(sigma.shape)
            factor = root_of(sigma[own], "the entities' errors", _REMEDY)
            precision[own] = cho_solve((factor, True), np.eye(len(entities)))
            yield precision, periods

    def scores(self, errors: Floats, sigma: Floats) -> Floats:
        """Return X_t' Sigma^-1 e_t, parameters by periods."""
        weighted = np.zeros(errors.shape)
        for precision, periods in self._precisions(sigma):
            weighted[:, periods] = precision @ errors[:, periods]
        return self.x * weighted[self.owner]

    def solve(self, sigma: Floats) -> tuple[Floats, Floats]:
        """Return the GLS estimate, and the inverse of sum X_t' Sigma^-1 X_t."""
        gram = np.zeros((len(self.x),) * 2)
        for precision, periods in self._precisions(sigma):
            x = self.x[:, periods]
            gram += x @ x.T * precision[np.ix_(self.owner, self.owner)]
        bread = np.linalg.inv(gram)
        return bread @ self.scores(self.y, sigma).sum(axis=1), bread

    def errors(self, theta: Floats) -> Floats:
        """Return the residuals, entities by periods."""
        starts = run_bounds(self.owner, self.n_entities)[:-1]
        return self.y - np.add.reduceat(self.x * theta[:, None], starts)

    def lines(self, theta: Floats) -> Floats:
        """Return each entity's slopes, and then its intercept."""
        found = (b.parameters(theta[self.owner == i]) for i, b in enumerate(self.bases))
        return np.array([[*p.coef, p.others["Intercept"]] for p in found])

    def to_reported(self) -> Floats:
        """Return the map from theta to all the slopes, and then all the intercepts."""
        last = np.append(np.diff(self.owner) > 0, True)
        return block_diag(*(b.to_reported for b in self.bases))[
            np.argsort(last, kind="stable")
        ]


def on_own_lines(lines: Effect, panel: Panel, unseen: str | None) -> Floats:
    """Predict by each entity's slopes and intercept; a new one has the means."""
    positions = lines.find(panel.entity, unseen)[panel.entity.codes]
    own = lines.values[:, positions]
    predicted = (own[:-1] * panel.x).sum(axis=0) + own[-1]
    return np.where((positions < 0) & (unseen == "nan"), np.nan, predicted)
