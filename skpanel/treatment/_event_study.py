"""The table of effects by time since adoption, and the test of earlier trends."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._numerics.arrays import Floats, Ints
from .._results import HypothesisTest, coefficient_table
from .._steps.fit import Report, standard_errors
from ..covariance._support import LEAST_SPARE, MOST_SIZE, JointLaw, Support

_NAME, _NULL = "Pre-trends", "there is no effect before treatment"
_LEAST_KEPT = 0.7  # of a lead's noise, in its estimated variance
_MOST_KEPT = 200  # times, whose covariance is always stored in full
_NEGLIGIBLE = 1e-10  # of an eigenvalue of the leads' correlations


class EventCovariance(NamedTuple):
    """A covariance, or else R with RR' equal to it, which for many times is smaller."""

    values: Floats
    is_root: bool = False

    def std_errors(self) -> Floats:
        """Return the roots of the diagonal."""
        if self.is_root:
            return np.sqrt(np.square(self.values).sum(axis=1))
        return standard_errors(self.values)

    def matrix(self, rows: Any = slice(None)) -> Floats:
        """Return the covariance of some times."""
        if self.is_root:
            return self.values[rows] @ self.values[rows].T
        return self.values[rows][:, rows]


def event_study(
    times: Ints,
    coef: Floats,
    cov: EventCovariance,
    df: float,
    support: Support,
    anticipation: int = 0,
) -> tuple[Report, list[str]]:
    """Report the table, its covariance and the test of its leads; add any warning."""
    index = pd.Index(times, name="periods_since")
    # Periods in which y may already respond are no evidence against the trends.
    leads = np.flatnonzero(times < -anticipation)
    test, withheld = pretrend_test(coef, cov, leads, df, support.take(leads))
    attributes = {
        "event_study_": coefficient_table(index, coef, cov.std_errors(), df, 0.05),
        "pretrend_test_": test,
    }
    if cov.is_root and len(times) > max(cov.values.shape[1], _MOST_KEPT):
        attributes["_event_root"] = cov.values
    else:
        attributes["event_study_cov_"] = pd.DataFrame(cov.matrix(), index, index)
    return Report(attributes), withheld


def pretrend_test(
    coef: Floats, cov: EventCovariance, leads: Ints, df: float, support: Support
) -> tuple[HypothesisTest, list[str]]:
    """Test that the leads are zero, by Hotelling's F; if it is withheld, say why.

    The covariance has ``df`` degrees of freedom, unless the leads rest on so few of the
    clusters that the test would then reject too often.
    """
    count = len(leads)
    if not count or not df > 0:
        return HypothesisTest.of(_NAME, _NULL, np.nan, (count, df - count + 1)), []
    if count > df:
        return _withheld(
            count, df, f"its {count} leads outnumber the clusters or draws"
        )
    wald, count = _wald(coef[leads], cov.matrix(leads))
    law = JointLaw(count, min(df, 1e9), 1.0)
    if np.isnan(wald):
        return HypothesisTest.of(_NAME, _NULL, wald, (count, df - count + 1)), []
    notes = []
    if count < len(leads):
        notes.append(f"Of the {len(leads)} leads, {count} are distinct.")
    actual = JointLaw.of(support.kept, support.df, count)
    actual = actual._replace(df=min(actual.df, law.df))
    critical = stats.f.isf(0.05, count, law.spare) / law.f_ratio(1.0)
    if actual.size(critical) <= MOST_SIZE:
        statistic = wald / count if np.isinf(df) else law.f_ratio(wald)
        freedom = count, df - count + 1
        return HypothesisTest.of(_NAME, _NULL, statistic, freedom, *notes), []
    if actual.spare < LEAST_SPARE or support.kept.min() < _LEAST_KEPT:
        worst = int(support.kept.argmin())
        reason = (
            f"its {count} leads rest on as few as {support.effective[worst]:.1f} "
            f"{support.noun[worst]}, so it would reject parallel trends far too often"
        )
        return _withheld(count, df, reason)
    notes.append("Its degrees of freedom count the clusters that inform the leads.")
    freedom = count, round(actual.spare, 1)
    return HypothesisTest.of(_NAME, _NULL, actual.f_ratio(wald), freedom, *notes), []


def _withheld(count: int, df: float, reason: str) -> tuple[HypothesisTest, list[str]]:
    note = (
        f"The test of earlier trends is withheld: {reason}. Test fewer, with window=, "
        "such as (-3, 3)."
    )
    test = HypothesisTest.of(_NAME, _NULL, np.nan, (count, df - count + 1), note)
    return test, [note]


def _wald(leads: Floats, cov: Floats) -> tuple[float, int]:
    """Return b' V^+ b and the rank of V, which is less if leads repeat others."""
    variances = np.diag(cov)
    if not (np.isfinite(cov).all() and (variances > 0).all()):
        return np.nan, len(leads)
    scale = np.sqrt(variances)
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    along = vectors.T @ (leads / scale)
    distinct = values > _NEGLIGIBLE
    if np.abs(along[~distinct]).max(initial=0.0) > 1e-4:  # too few clusters span them
        return np.nan, len(leads)
    return float(np.sum(along[distinct] ** 2 / values[distinct])), int(distinct.sum())
