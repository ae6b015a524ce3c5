"""The two steps of dynamic GMM, and its specification tests."""

import numpy as np
import pandas as pd

from .._numerics.arrays import Bools
from .._numerics.iv.gmm import Equations, Step, first_root_of, second_root
from .._panel import Panel
from .._panel.messages import warn
from .._results import HypothesisTest
from .._steps import Fit, Parameters, Report
from ..covariance._contract import Covariance
from ..exceptions import InferenceWarning
from ._moments import differences

_VALID = "all instruments are valid"


def too_few_clusters(n_clusters: int, n_parameters: int) -> ValueError:
    """Return the error for a second step that has no weight."""
    return ValueError(
        f"{n_clusters} entities or clusters are too few to weight the moments of "
        f"{n_parameters} parameters. Set steps=1."
    )


class GMMSteps:
    """``sets`` marks the instruments of each set that is tested."""

    def __init__(
        self,
        equations: Equations,
        first: Step,
        sets: dict[str, Bools],
        levels: Panel,
        n_clusters: int,
        n_steps: int,
        uncorrected: bool,
    ) -> None:
        self.equations, self.sets, self.levels = equations, sets, levels
        self.n_clusters, self.uncorrected = n_clusters, uncorrected
        self.first, self.moments = first, equations.moments(first)
        self.norms = np.sqrt(np.diag(equations.gram).clip(min=0.0))
        self.second_root = second_root(self.moments, equations.first_root, self.norms)
        self.second = equations.solve(self.second_root)
        self.df = len(equations.first_root) - len(first.coef)

        transform = equations.z.transform
        errors = transform.apply(equations.residuals(first))
        spare = (len(errors) - len(first.coef)) * (1 if transform.orthogonal else 2)
        self.variance = errors @ errors / spare if spare > 0 else np.nan
        if n_steps == 1:
            self.step, influence = first, self.moments @ first.response.T
            self.cov = (
                self.variance * first.bread if uncorrected else influence.T @ influence
            )
        elif self.second is None:
            raise too_few_clusters(n_clusters, len(first.coef))
        else:
            self.step, self.cov = self.second, self.second.bread
            if not uncorrected:
                self.cov = equations.windmeijer(first, self.second, self.moments)

    def fit(self, sample: Panel, identified: Bools, clustered_by: str) -> Fit:
        """Return the slopes, which follow the period dummies, with errors and tests."""
        slopes, coef = (
            slice(len(self.cov) - identified.sum(), None),
            np.zeros(len(identified)),
        )
        coef[identified] = self.step.coef[slopes]
        name = f"clustered by {clustered_by} ({self.n_clusters})"
        name += ", Windmeijer" * (self.step is not self.first)
        note = "No small-sample factor. An instrument that an entity lacks is zero."
        name = "uncorrected" if self.uncorrected else name
        covariance = Covariance(self.cov[slopes, slopes], np.inf, name, (note,))
        return Fit(
            sample,
            Parameters(coef, identified),
            report=self._report(),
            covariance=covariance,
        )

    def _report(self) -> Report:
        count, notes = len(self.equations.first_root), []
        if count > self.n_clusters:
            notes.append(
                f"The {count} instruments outnumber the {self.n_clusters} entities or "
                "clusters, which biases the slopes and blunts Hansen's test."
            )
            warn(
                f"{notes[0]} Set collapse=True or max_instrument_lag.", InferenceWarning
            )
        elif count > len(self.second_root):
            notes.append(
                f"The moments of the {count} instruments have rank "
                f"{len(self.second_root)}, so a generalised inverse weights them."
            )
        attributes = {
            "n_instruments_": count,
            "one_step_j_": self.one_step_j(),
            "difference_in_hansen_": self.difference_in_hansen(),
        }
        return Report(attributes, {"Instruments": count}, notes) | Report.of_tests(
            sargan_=self.sargan(),
            hansen_=self.hansen(),
            ar1_=self.serial(1),
            ar2_=self.serial(2),
        )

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
        for name, members in self.sets.items() if self.second else ():
            rest = np.flatnonzero(~members)
            root = first_root_of(self.equations, rest)
            root = second_root(self.moments[:, rest], root, self.norms[rest])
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
        equations, transform = self.equations, differences(self.levels)
        rows, errors = transform.rows, transform.apply(equations.residuals(self.step))
        lagged = np.zeros(self.levels.n_rows + 1)
        lagged[rows] = errors
        lagged = lagged[next(self.levels.lag_rows([order]))[rows]]
        moments = (
            self.moments
            if self.step is self.first
            else self.equations.moments(self.step)
        )
        sums = np.bincount(equations.cluster[rows], errors * lagged, len(moments))
        by_row = transform.back(lagged)
        gradient = np.append(equations.dummies.T @ by_row, by_row @ equations.x)
        variance = sums @ sums + gradient @ self.cov @ gradient
        variance -= 2 * gradient @ self.step.response @ (sums @ moments)
        statistic = sums.sum() / np.sqrt(variance) if variance > 0 else np.nan
        null = f"the differenced errors have no correlation of order {order}"
        return HypothesisTest.of(f"AR({order})", null, statistic, None)
