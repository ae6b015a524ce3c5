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
from .pairwise import patterns_of, root_of

_MOST_PARAMETERS = 3000
_REMEDY = (
    "It needs many more periods than entities, and few gaps. Use MeanGroup, or fewer "
    "entities."
)


class System:
    """Each entity's `Basis`, laid out by period with zeros where it has no row."""

    def __init__(self, panel: Panel) -> None:
        panel.check_unique()
        _require_small_system(panel)
        self.n_entities = panel.entity.n_levels
        spans = list(pairwise(run_bounds(panel.entity.codes, self.n_entities)))
        self.bases = [Basis.of(panel.take(np.arange(a, b))) for a, b in spans]
        self.identified = np.array([basis.identified for basis in self.bases])
        sizes = [len(basis.x) for basis in self.bases]
        self.owner = np.repeat(np.arange(self.n_entities), sizes)  # of each parameter
        self.x = np.zeros((len(self.owner), panel.time.n_levels))
        self.y = np.zeros((self.n_entities, panel.time.n_levels))
        self.seen = np.zeros(self.y.shape)
        weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
        for i, (basis, (a, b)) in enumerate(zip(self.bases, spans, strict=True)):
            if b - a <= len(basis.x):
                raise ValueError(
                    f"{show(panel.entity.levels[i])} has only {b - a} rows, which its "
                    "equation fits exactly. Drop it."
                )
            periods = panel.time.codes[a:b]
            root = np.sqrt(weights[a:b])
            self.x[np.ix_(self.owner == i, periods)] = basis.x * root
            self.y[i, periods] = basis.y * root
            self.seen[i, periods] = 1.0
        self.patterns = patterns_of(self.seen)

    def _precisions(self, sigma: Floats) -> Iterator[tuple[Floats, Ints]]:
        """Yield, for each set of entities present, its Sigma^-1 and its periods."""
        for entities, periods in self.patterns:
            own = np.ix_(entities, entities)
            precision = np.zeros(sigma.shape)
            factor = root_of(sigma[own], "the entities' errors", _REMEDY)
            precision[own] = cho_solve((factor, True), np.eye(len(entities)))
            yield precision, periods

    def scores(self, residuals: Floats, sigma: Floats) -> Floats:
        """Return X_t' Sigma^-1 e_t, parameters by periods."""
        weighted = np.zeros(residuals.shape)
        for precision, periods in self._precisions(sigma):
            weighted[:, periods] = precision @ residuals[:, periods]
        return self.x * weighted[self.owner]

    def solve(self, sigma: Floats) -> tuple[Floats, Floats]:
        """Return the GLS estimate, and the inverse of sum X_t' Sigma^-1 X_t."""
        gram = np.zeros((len(self.x), len(self.x)))
        for precision, periods in self._precisions(sigma):
            x = self.x[:, periods]
            gram += x @ x.T * precision[np.ix_(self.owner, self.owner)]
        bread = np.linalg.inv(gram)
        return bread @ self.scores(self.y, sigma).sum(axis=1), bread

    def residuals(self, theta: Floats) -> Floats:
        """Return the residuals, entities by periods."""
        starts = run_bounds(self.owner, self.n_entities)[:-1]
        return self.y - np.add.reduceat(self.x * theta[:, None], starts)

    def lines(self, theta: Floats) -> Floats:
        """Return each entity's slopes, and then its intercept."""
        found = (b.parameters(theta[self.owner == i]) for i, b in enumerate(self.bases))
        return np.array([[*p.coef, p.others["Intercept"]] for p in found])

    def to_reported(self) -> Floats:
        """Return the map from theta to all the slopes, and then all the intercepts."""
        is_intercept = np.append(np.diff(self.owner) > 0, True)  # each entity's last
        by_entity = block_diag(*(basis.to_reported for basis in self.bases))
        return by_entity[np.argsort(is_intercept, kind="stable")]


def _require_small_system(panel: Panel) -> None:
    """Refuse more entities than the periods can support, or too many parameters."""
    n_entities, n_periods = panel.entity.n_levels, panel.time.n_levels
    size = n_entities * (len(panel.x) + 1)
    if n_entities >= n_periods or size > _MOST_PARAMETERS:
        raise ValueError(
            f"{n_entities} entities over {n_periods} periods make {size:,} "
            f"parameters, of at most {_MOST_PARAMETERS:,}. {_REMEDY}"
        )


def on_own_lines(lines: Effect, panel: Panel, unseen: str | None) -> Floats:
    """Predict by each entity's slopes and intercept; a new one has the means."""
    positions = lines.find(panel.entity, unseen)[panel.entity.codes]
    own = lines.values[:, positions]
    predicted = (own[:-1] * panel.x).sum(axis=0) + own[-1]
    return np.where((positions < 0) & (unseen == "nan"), np.nan, predicted)
