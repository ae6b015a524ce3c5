"""Two-stage least squares and GMM, with their diagnostics."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._numerics.arrays import Bools, Floats, ratio, sum_of_squares
from ..._numerics.iv.instrumental import Moments, orthonormal
from ..._numerics.least_squares import LinearFit, cross_products
from ..._panel import Panel, as_terms
from ..._panel.messages import holding_warnings, listing, warn
from ..._panel.terms import Term
from ..._results import HypothesisTest
from ..._results.hypothesis import quadratic_form
from ...covariance._choose import choose_covariance
from ...covariance._clustered import Clustered
from ...covariance._contract import Covariance, CovarianceEstimator, Scores
from ...covariance._independent import IID
from ...exceptions import CollinearityWarning, InferenceWarning
from ..fit import Fit, Report, iterations_report
from .demeaned import Demeaned

Scorer = Callable[[Floats, Floats, Floats], Scores]
_WEAK = 10  # the first-stage F under which instruments count as weak
_MOST_ROUNDS = 500  # of iterated GMM


class Efficient(NamedTuple):
    """GMM whose weight is the inverse covariance S of the moments g."""

    fit: LinearFit
    design: Floats  # stands in for the regressors in the scores
    j_statistic: float  # g' S^-1 g
    iterations: Report = Report()  # the rounds, if the weight was iterated


class TwoStage:
    """A panel whose values are regressors, excluded instruments and y, all demeaned.

    ``scorer(design, residuals, bread)`` describes a regression on those rows.
    """

    def __init__(
        self,
        panel: Panel,
        rank_tolerances: Floats,
        endog: Bools,
        scorer: Scorer,
        cov: str | CovarianceEstimator,
    ) -> None:
        self.scorer = scorer
        self.cov = choose_covariance(cov)
        # The robust diagnostics cluster by entity if the fit itself assumes iid errors.
        self.robust = self.cov
        if isinstance(self.cov, IID) and panel.schema.entity is not None:
            self.robust = Clustered()
        weights = panel.weights
        identified = _identified(panel, rank_tolerances, endog)

        # The instruments z: the exogenous regressors, and then the excluded ones.
        exogenous = np.flatnonzero(identified & ~endog)
        excluded = np.arange(len(endog), len(rank_tolerances) - 1)
        columns = np.concatenate([exogenous, excluded])
        usable, z = orthonormal(
            panel.values[columns], weights, rank_tolerances[columns]
        )
        self.usable = usable[len(exogenous) :]
        self.n_excluded = len(z) - len(exogenous)
        self.moments = Moments(panel.x[identified], panel.y, z, weights, identified)
        self.endog = endog[identified]
        self.names = np.array(panel.schema.names, dtype=object)[identified & endog]
        if not self.moments.moved().all():
            raise ValueError(
                f"The model is not identified: {len(self.names)} endogenous "
                f"regressor(s) ({listing(self.names)}) have {self.n_excluded} "
                "instrument(s) that vary beyond the effects and the other regressors. "
                "Each needs one that moves it."
            )
        self.fit, self.design = self.moments.solve()

    def _covariance(
        self, cov: CovarianceEstimator, basis: Floats, residuals: Floats
    ) -> Covariance:
        """Return the covariance of the slopes on an orthonormal basis."""
        with holding_warnings():  # the main regression repeats them
            return cov._estimate(self.scorer(basis, residuals, np.eye(len(basis))))

    def _meat(self, cov: CovarianceEstimator, residuals: Floats) -> Floats:
        """Return the covariance of the moments, without a small-sample factor."""
        size = len(self.moments.z)
        found = self._covariance(cov, self.moments.z, residuals)
        return found.matrix[:size, :size] / found.factor

    def two_step(
        self, cov: CovarianceEstimator | None = None, start: LinearFit | None = None
    ) -> Efficient | None:
        """Weight by the residuals of ``start``, or of 2SLS; None if S is singular."""
        meat = self._meat(cov or self.cov, (start or self.fit).residuals)
        if np.isnan(quadratic_form(np.ones(len(meat)), meat)):
            return None
        fit, design = self.moments.solve(meat)
        j_statistic = quadratic_form(self.moments.sums(fit.residuals), meat)
        return Efficient(fit, design, j_statistic)

    def iterated(self) -> Efficient | None:
        """Repeat the second step, each time with the last one's residuals."""
        last = self.fit
        found = self.two_step()
        for n_iter in range(1, _MOST_ROUNDS + 1):
            if found is None:
                return None
            if _has_settled(found.fit.residuals, last.residuals):
                return found._replace(iterations=iterations_report(n_iter, True))
            last = found.fit
            found = self.two_step(start=last)
        warn(
            f"Iterated GMM did not converge in {_MOST_ROUNDS} rounds, which suggests "
            'weak or invalid instruments. Use method="gmm".',
            ConvergenceWarning,
        )
        if found is None:
            return None
        return found._replace(iterations=iterations_report(_MOST_ROUNDS, False))

    def excluded(self, y: Floats) -> tuple[Floats, Covariance]:
        """Regress y on z; return the excluded instruments' slopes and covariance."""
        z = self.moments.z
        coef = self.moments.sums(y)
        last = slice(len(z) - self.n_excluded, len(z))
        found = self._covariance(self.cov, z, y - coef @ z)
        return coef[last], found._replace(matrix=found.matrix[last, last])

    def effective_f(self) -> pd.Series:
        """Return p'p / trace(V), in orthonormal z (Montiel Olea and Pflueger, 2013)."""
        found = map(self.excluded, self.moments.x[self.endog])
        values = [
            ratio(coef @ coef, np.trace(cov.matrix), np.inf).item()
            for coef, cov in found
        ]
        return pd.Series(values, pd.Index(self.names), float, "effective_f")

    def _f_test(
        self, cov: CovarianceEstimator, basis: Floats, y: Floats, n_last: int
    ) -> tuple[float, tuple[int, float]]:
        """Return F and its df, for the last slopes of y on an orthonormal basis."""
        coef = cross_products(basis, y[None], self.moments.weights)[:, 0]
        found = self._covariance(cov, basis, y - coef @ basis)
        last = slice(len(basis) - n_last, len(basis))
        wald = quadratic_form(coef[last], found.matrix[last, last])
        return wald / max(n_last, 1), (n_last, float(np.min(found.df)))

    def first_stage(self) -> pd.DataFrame:
        """Test the excluded instruments in each endogenous regressor."""
        z = self.moments.z
        q = self.n_excluded
        rows = []
        for x in self.moments.x[self.endog]:
            plain, robust = (
                HypothesisTest.of("", "", *self._f_test(cov, z, x, q))
                for cov in (IID(), self.robust)
            )
            explained = plain.statistic * q
            share = explained / (explained + plain.df[1]) if explained < np.inf else 1.0
            rows.append(
                [plain.statistic, *plain.df, robust.statistic, robust.pvalue, share]
            )
        columns = ["f", "df1", "df2", "f_robust", "p_robust", "partial_r2"]
        return pd.DataFrame(rows, pd.Index(self.names), columns)

    def overidentification(self, name: str, cov: CovarianceEstimator) -> HypothesisTest:
        """Return J = g' S^-1 g at the efficient fit: Sargan's, or else Hansen's."""
        df = len(self.moments.z) - len(self.moments.x)
        found = self.two_step(cov) if df else None
        statistic = np.nan if found is None else found.j_statistic
        return HypothesisTest.of(name, "all instruments are valid", statistic, df)

    def endogeneity(self) -> HypothesisTest:
        """Test the first-stage residuals in the regression of y."""
        x = self.moments.x
        weights = self.moments.weights
        variables = np.vstack([x, self.design[self.endog]])
        rank_tolerances = 1e-7 * np.sqrt(
            [sum_of_squares(v, weights) for v in variables]
        )
        basis = orthonormal(variables, weights, rank_tolerances)[1]
        test = self._f_test(self.cov, basis, self.moments.y, len(basis) - len(x))
        return HypothesisTest.of("Endogeneity", "the regressors are exogenous", *test)

    def report(self, instruments: Sequence[Hashable]) -> Report:
        """Report the first stage and the tests; warn of weak or useless instruments."""
        table = self.first_stage()
        notes = []
        facts = {
            f"First-stage F, {name}": f"{plain:.2f} plain, {robust:.2f} robust"
            for name, plain, robust in table[["f", "f_robust"]].itertuples()
        }
        if len(table):
            notes.append("First-stage F tests the excluded instruments only.")
        if not self.usable.all():
            unused = listing(compress(instruments, ~self.usable))
            notes.append(
                f"Instrument(s) {unused}: absorbed or collinear, and left out."
            )
            warn(notes[-1], CollinearityWarning)
        weak = table.index[table[["f", "f_robust"]].min(axis=1) < _WEAK]
        if len(weak):
            notes.append(
                f"The instruments are weak for {listing(weak)} (F under {_WEAK}), so "
                "the estimates are biased and the intervals unreliable."
            )
            if (table["f"] < _WEAK).any():
                warn(notes[-1], InferenceWarning)
        attributes = {"first_stage_": table, "effective_f_": self.effective_f()}
        return Report(attributes, facts, notes) | Report.of_tests(
            sargan_=self.overidentification("Sargan", IID()),
            hansen_=self.overidentification("Hansen J", self.robust),
            endogeneity_=self.endogeneity(),
        )


def _identified(panel: Panel, rank_tolerances: Floats, endog: Bools) -> Bools:
    """Mark independent regressors; of collinear ones, an exogenous one is kept."""
    order = np.argsort(endog, kind="stable")
    kept = orthonormal(panel.x[order], panel.weights, rank_tolerances[order])[0]
    identified = np.empty(len(endog), dtype=bool)
    identified[order] = kept
    return identified


def _has_settled(residuals: Floats, before: Floats) -> bool:
    return bool(np.abs(residuals - before).max() <= 1e-9 * np.abs(before).max())


def instrument_names(endog: object, instruments: object) -> list[Term]:
    """Read ``instruments=``, which needs ``endog=``."""
    if as_terms(instruments) and not as_terms(endog):
        raise ValueError("There are instruments but no endog=. Name the regressors.")
    return as_terms(instruments)


def two_stage_fit(
    data: Demeaned, endog: Bools, instruments: Sequence[Hashable], cov: Any
) -> Fit:
    """Return two-stage least squares on transformed rows, with its diagnostics."""
    stages = TwoStage(data.panel, data.rank_tolerances, endog, data.scores, cov)
    fit = replace(data.fit(stages.fit, stages.design), stages=stages)
    return fit.reporting(stages.report(instruments))
