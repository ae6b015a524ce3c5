"""The two steps of dynamic GMM, and its specification tests."""

from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats
from .._numerics.gmm import Equations, inverse_root
from .._panel import Factor, Panel
from .._results import HypothesisTest
from ._moments import Block, differences

_VALID = "all instruments are valid"


class Estimate:
    """``sets`` names each instrument's set; ``in_levels`` holds the raw x and y."""

    def __init__(
        self,
        equations: Equations,
        sets: Any,
        block: Block,
        levels: Panel,
        in_levels: tuple[Floats, Floats],
        clusters: Factor,
        n_steps: int,
        uncorrected: bool,
    ) -> None:
        self.equations, self.sets, self.levels = equations, sets, levels
        self.in_levels, self.clusters = in_levels, clusters
        self.n_clusters = len(np.unique(equations.cluster))
        first = equations.solve(equations.first_root)
        assert first is not None
        self.first, self.moments = first, equations.moments(first)
        self.meat = self.moments.T @ self.moments
        self.second_root = inverse_root(self.meat)
        self.second = equations.solve(self.second_root)
        self.df = len(equations.first_root) - len(first.coef)

        errors = equations.residuals(first)[: len(block.rows)]
        spare = (len(errors) - len(first.coef)) * (1 if block.delay else 2)
        self.variance = errors @ errors / spare if spare > 0 else np.nan
        if n_steps == 1:
            self.step, influence = first, self.moments @ first.response.T
            self.cov = (
                self.variance * first.bread if uncorrected else influence.T @ influence
            )
        elif self.second is None:
            raise ValueError(
                f"{self.n_clusters} entities or clusters are too few to weight the "
                f"moments of {len(first.coef)} parameters. Set steps=1."
            )
        else:
            self.step, self.cov = self.second, self.second.bread
            if not uncorrected:
                self.cov = equations.windmeijer(first, self.second, self.moments)

    def sargan(self) -> HypothesisTest:
        """Test the first step's moments under iid errors."""
        statistic = (
            self.first.criterion / self.variance
            if self.df and self.variance
            else np.nan
        )
        return HypothesisTest.of("Sargan", _VALID, statistic, self.df)

    def hansen(self) -> HypothesisTest:
        """Test the second step's moments."""
        statistic = self.second.criterion if self.second and self.df else np.nan
        return HypothesisTest.of("Hansen J", _VALID, statistic, self.df)

    def one_step_j(self) -> float:
        """Return the second step's criterion at the first step's slopes."""
        return float(np.square(self.second_root @ self.moments.sum(axis=0)).sum())

    def difference_in_hansen(self) -> pd.DataFrame:
        """Test each set by the fall in J without it, under the same weights."""
        rows = {}
        for name in (
            filter(None, dict.fromkeys(self.sets.tolist())) if self.second else ()
        ):
            rest = np.flatnonzero(self.sets != name)
            root = inverse_root(self.meat[np.ix_(rest, rest)])
            without, df = (
                self.equations.solve(root, rest),
                len(self.second_root) - len(root),
            )
            if without is not None and self.second is not None and df > 0:
                gap = max(self.second.criterion - without.criterion, 0.0)
                rows[name] = gap, df, HypothesisTest.of("", "", gap, df).pvalue
        return pd.DataFrame.from_dict(
            rows, "index", columns=["statistic", "df", "pvalue"]
        )

    def serial(self, order: int) -> HypothesisTest:
        """Test the differenced residuals for correlation (Arellano and Bond, 1991)."""
        matrix, rows, _ = differences(self.levels)
        x, y = (matrix @ values for values in self.in_levels)
        errors, lagged = y - x @ self.step.coef, np.zeros(self.levels.n_rows + 1)
        lagged[rows] = errors
        lagged = lagged[next(self.levels.lag_rows([order]))[rows]]
        moments = (
            self.moments
            if self.step is self.first
            else self.equations.moments(self.step)
        )
        sums = np.bincount(self.clusters.codes[rows], errors * lagged, len(moments))
        gradient = lagged @ x
        variance = sums @ sums + gradient @ self.cov @ gradient
        variance -= 2 * gradient @ self.step.response @ (sums @ moments)
        statistic = sums.sum() / np.sqrt(variance) if variance > 0 else np.nan
        null = f"the differenced errors have no correlation of order {order}"
        return HypothesisTest.of(f"AR({order})", null, statistic, None)
