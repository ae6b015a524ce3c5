"""The two steps of dynamic GMM, and its specification tests."""

from functools import partial

import numpy as np
import pandas as pd

from .._numerics.arrays import Bools
from .._numerics.iv.gmm import Equations, Step, first_root_of, second_root
from .._panel import Panel
from .._panel.messages import warn
from .._results import HypothesisTest
from .._steps import Fit, Parameters, Report
from ..covariance._contract import Covariance
from ..covariance._reliance import Reliance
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
    """Both steps of GMM, the covariance of the reported ``step``, and its tests.

    ``sets`` marks the instruments of each set that is tested.
    """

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
        self.equations = equations
        self.sets = sets
        self.levels = levels
        self.n_clusters = n_clusters
        self.uncorrected = uncorrected
        self.first = first
        self.moments = equations.moments(first)
        self.norms = np.sqrt(np.diag(equations.gram).clip(min=0.0))
        self.second_root = second_root(self.moments, equations.first_root, self.norms)
        self.second = equations.solve(self.second_root)
        self.df = len(equations.first_root) - len(first.coef)

        transform = equations.z.transform
        errors = transform.apply(equations.residuals(first))
        # A first difference has twice the variance of an error.
        spare = (len(errors) - len(first.coef)) * (1 if transform.orthogonal else 2)
        self.variance = errors @ errors / spare if spare > 0 else np.nan
        if n_steps == 1:
            self.step = first
            influence = self.moments @ first.response.T
            self.cov = (
                self.variance * first.bread if uncorrected else influence.T @ influence
            )
        elif self.second is None:
            raise too_few_clusters(n_clusters, len(first.coef))
        else:
            self.step = self.second
            self.cov = self.second.bread
            if not uncorrected:
                self.cov = equations.windmeijer(first, self.second, self.moments)

    def fit(self, sample: Panel, identified: Bools, clustered_by: str) -> Fit:
        """Return the slopes, which follow the period dummies, with their inference."""
        slopes = slice(len(self.cov) - identified.sum(), None)
        coef = np.zeros(len(identified))
        coef[identified] = self.step.coef[slopes]
        name = f"clustered by {clustered_by} ({self.n_clusters})"
        if self.uncorrected:
            name = "uncorrected"
        elif self.step is not self.first:
            name += ", Windmeijer"
        note = "No small-sample factor. An instrument that an entity lacks is zero."
        covariance = Covariance(self.cov[slopes, slopes], np.inf, name, (note,))
        parameters = Parameters(coef, identified)
        return Fit(
            sample, parameters, report=self._report(), covariance=covariance,
            reliances=partial(self._reliances, slopes),
        )  # fmt: skip

    def _reliances(self, slopes: slice) -> list[Reliance]:
        """Describe the slopes by their response to each row's error, in the first step.

        The second leans on the calmest entities, whose errors add little variance.
        """
        responses = self.first.response[slopes]
        moves = np.reshape(
            [self.equations.z.times(row) for row in responses],
            (len(responses), self.levels.n_rows),
        )
        events = self.levels.rare_rows()
        return [Reliance(self.levels, moves, None, np.eye(len(moves)), events=events)]

    def _report(self) -> Report:
        count = len(self.equations.first_root)
        notes = []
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
            ar1_=self.serial_correlation(1),
            ar2_=self.serial_correlation(2),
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
        if self.second is not None:
            for name, members in self.sets.items():
                without, df = self._second_step_without(members)
                if without is not None and df > 0:
                    gap = max(self.second.criterion - without.criterion, 0.0)
                    rows[name] = gap, df, HypothesisTest.of("", "", gap, df).pvalue
        columns = ["statistic", "df", "pvalue"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns)

    def _second_step_without(self, members: Bools) -> tuple[Step | None, int]:
        """Return the second step without some instruments, and the moments lost."""
        rest = np.flatnonzero(~members)
        root = first_root_of(self.equations, rest)
        root = second_root(self.moments[:, rest], root, self.norms[rest])
        return self.equations.solve(root, rest), len(self.second_root) - len(root)

    def serial_correlation(self, order: int) -> HypothesisTest:
        """Test the differenced residuals for correlation (Arellano and Bond, 1991)."""
        equations = self.equations
        transform = differences(self.levels)
        rows = transform.rows
        errors = transform.apply(equations.residuals(self.step))
        lagged = np.zeros(self.levels.n_rows + 1)
        lagged[rows] = errors
        lagged = lagged[next(self.levels.lag_rows([order]))[rows]]
        moments = self.moments
        if self.step is not self.first:
            moments = equations.moments(self.step)
        sums = np.bincount(equations.cluster[rows], errors * lagged, len(moments))
        by_row = transform.back(lagged)
        gradient = np.append(equations.dummies.T @ by_row, by_row @ equations.x)
        variance = sums @ sums + gradient @ self.cov @ gradient
        variance -= 2 * gradient @ self.step.response @ (sums @ moments)
        statistic = sums.sum() / np.sqrt(variance) if variance > 0 else np.nan
        null = f"the differenced errors have no correlation of order {order}"
        return HypothesisTest.of(f"AR({order})", null, statistic, None)
