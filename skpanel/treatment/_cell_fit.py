"""The fit and the tables that follow from effects by cohort and period."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, Ints
from .._panel import Panel
from .._panel.messages import holding_warnings
from .._results import coefficient_table
from .._steps import Fit
from .._steps.fit import Report, standard_errors
from ..covariance._choose import choose_covariance
from ..covariance._contract import Covariance
from ._adoption import Window
from ._cells import POOLED, Cells, Effects
from ._common import effect_fit, influence_scores
from ._event_study import event_study, pretrend_test

_BLOCK = 50  # effects at a time, where only the covariance's diagonal is wanted


class Inference(NamedTuple):
    """Turns the entities' influence on some effects into their covariance."""

    entities: Panel  # one row for each
    cov: Any
    small_sample: float | None = None  # (n - 1) / (n - k), if the method applies it
    bootstrapped: bool = False  # if so, the influence is by draws

    def covariance(self, influence: Floats) -> Covariance:
        """Return the covariance, with its name and degrees of freedom."""
        if self.bootstrapped:
            name = f"entity bootstrap, {influence.shape[1]} draws"
            return Covariance(influence @ influence.T, self.entities.n_rows - 1, name)
        factor = 1.0 if self.small_sample is None else self.small_sample
        scores = influence_scores(self.entities, influence * np.sqrt(factor))
        scores = replace(scores, corrected=self.small_sample is not None)
        return choose_covariance(self.cov)._estimate(scores)

    def matrix(self, influence: Floats) -> Floats:
        """Return the matrix alone, without the warnings that `covariance` gave."""
        if self.cov == "cluster" and self.small_sample is None:
            return influence @ influence.T
        with holding_warnings():
            return self.covariance(influence).matrix

    def table(self, index: pd.Index, effects: Effects, df: float) -> pd.DataFrame:
        """Return the effects with their standard errors, tests and intervals."""
        starts = range(0, len(effects.influence), _BLOCK)
        blocks = (self.matrix(effects.influence[k : k + _BLOCK]) for k in starts)
        std_errors = np.concatenate([standard_errors(block) for block in blocks])
        return coefficient_table(index, effects.coef, std_errors, df, 0.05)


def cells_fit(
    panel: Panel,
    treatment: Hashable,
    cells: Cells,
    inference: Inference,
    *,
    labels: pd.Series,
    window: Window,
    anticipation: int,
) -> Fit:
    """Return the average effect, with tables by event time, cohort, period and cell.

    ``labels`` gives the user's name for each period's number.
    """
    (effect,), influence = cells.overall()
    covariance = inference.covariance(influence)._replace(notes=())
    fit = effect_fit(panel, treatment, effect, {}, covariance)
    df = covariance.df

    since = cells.period - cells.cohort
    if window is not None:
        since = since.clip(*window)
    times, events = cells.average_by(since, np.ones(len(since), dtype=bool))
    tables = _event_tables(times, events, anticipation, inference, df)

    averages = {"event": _plain_mean(events, times >= 0)}
    cohorts, effects = cells.average_by(cells.cohort, cells.after)
    index = pd.Index(labels[cohorts], name="cohort")
    tables["cohort_effects_"] = inference.table(index, effects, df)
    periods, effects = cells.average_by(cells.period, cells.after)
    index = pd.Index(labels[periods], name="period")
    tables["period_effects_"] = inference.table(index, effects, df)
    averages |= {"cohort": cells.over_cohorts(), "period": _plain_mean(effects)}
    tables["averages_"] = inference.table(*_stacked(averages), df)
    tables["cell_effects_"] = inference.table(*_each_cell(cells, labels), df)

    report = Report(tables, {"Cohorts": len(cohorts)})
    test = Report.of_tests(pretrend_test_=tables["pretrend_test_"])
    return fit.reporting(report | test)


def _event_tables(
    times: Ints, events: Effects, anticipation: int, inference: Inference, df: float
) -> dict[str, Any]:
    tables = event_study(times, events.coef, inference.matrix(events.influence), df)
    if anticipation:
        # Periods in which y may already respond are no evidence against the trends.
        leads = times < -anticipation
        cov = np.zeros((0, 0))
        if leads.any():
            cov = inference.matrix(events.influence[leads])
        tables["pretrend_test_"] = pretrend_test(events.coef[leads], cov, df)
    return tables


def _plain_mean(effects: Effects, rows: Any = slice(None)) -> Effects:
    """Return the one unweighted mean of some effects."""
    return Effects(*(part[rows].mean(axis=0, keepdims=True) for part in effects))


def _stacked(averages: dict[str, Effects]) -> tuple[pd.Index, Effects]:
    coef = np.concatenate([one.coef for one in averages.values()])
    influence = np.vstack([one.influence for one in averages.values()])
    return pd.Index(averages, name="over"), Effects(coef, influence)


def _each_cell(cells: Cells, labels: pd.Series) -> tuple[pd.Index, Effects]:
    """Return the names and the effects of the cells that belong to one cohort."""
    own = np.flatnonzero(cells.cohort != POOLED)
    index = pd.MultiIndex.from_arrays(
        [labels[cells.cohort[own]], labels[cells.period[own]]],
        names=["cohort", "period"],
    )
    if cells.draws is not None:
        return index, cells.average(np.arange(len(own)), len(own))
    first = len(cells.size) - len(own)  # the pooled ones come first
    return index, Effects(cells.effect[first:], cells.influence[first:])
