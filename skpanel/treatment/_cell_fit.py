"""The fit and the tables that follow from effects by cohort and period."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Floats
from .._panel import Panel
from .._panel.limits import require_memory
from .._panel.messages import holding_warnings
from .._results import coefficient_table
from .._steps import Fit
from .._steps.fit import Report
from ..covariance import Clustered
from ..covariance._choose import choose_covariance
from ..covariance._contract import Covariance, inflation
from ..covariance._support import LEAST_COVERAGE
from ._adoption import Window
from ._cells import POOLED, Cells, Effects
from ._common import effect_fit, influence_scores
from ._event_study import EventCovariance, event_study
from ._informants import Informants, table_doubts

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
            n_draws = influence.shape[1]
            df = min(self.entities.n_rows, n_draws) - 1
            name = f"entity bootstrap, {n_draws} draws"
            return Covariance(influence @ influence.T, df, name)
        factor = 1.0 if self.small_sample is None else self.small_sample
        scores = influence_scores(self.entities, influence * np.sqrt(factor))
        # The influence is by entity, so even "iid" takes each one's rows together.
        iid = self.cov == "iid"
        scores = replace(scores, corrected=self.small_sample is not None and not iid)
        return choose_covariance("robust" if iid else self.cov)._estimate(scores)

    def of_events(self, influence: Floats) -> EventCovariance:
        """Return the covariance, without the warnings that `covariance` gave."""
        root = self._root(influence)
        if root is not None:
            return EventCovariance(root, is_root=True)
        count = len(influence)
        what = f"The covariance of {count:,} times since adoption"
        require_memory(4.0 * count**2, what, "Give a window=.")
        with holding_warnings():
            return EventCovariance(self.covariance(influence).matrix)

    def _root(self, influence: Floats) -> Floats | None:
        """Return R with RR' the covariance; clusters in two dimensions have none."""
        if self.bootstrapped:
            return influence
        chosen = choose_covariance(self.cov)
        chosen = chosen if isinstance(chosen, Clustered) else Clustered()
        clusters, *others = chosen._clusters(self.entities)
        if others:
            return None
        count = clusters.n_levels
        if clusters is not self.entities.entity:
            entries = np.ones(len(clusters.codes)), clusters.codes
            starts = np.arange(len(clusters.codes) + 1)
            influence = influence @ sparse.csr_array((*entries, starts))
        factor = self.small_sample or 1.0
        if count < 2 or (self.small_sample is not None and self.cov != "iid"):
            factor *= inflation(count, count - 1)
        return influence if factor == 1 else influence * np.sqrt(factor)

    def table(self, index: pd.Index, effects: Effects, df: float) -> pd.DataFrame:
        """Return the effects with their standard errors, tests and intervals."""
        starts = range(0, len(effects.influence), _BLOCK)
        parts = (self.of_events(effects.influence[k : k + _BLOCK]) for k in starts)
        std_errors = np.concatenate([part.std_errors() for part in parts])
        return coefficient_table(index, effects.coef, std_errors, df, 0.05)


def cells_fit(
    panel: Panel,
    treatment: Hashable,
    cells: Cells,
    inference: Inference,
    informants: Informants,
    *,
    labels: pd.Series,
    window: Window,
    anticipation: int,
) -> Fit:
    """Return the average effect, with tables by event time, cohort, period and cell.

    ``labels`` gives the user's name for each period's number.
    """
    overall = cells.overall()
    covariance = inference.covariance(overall.influence)._replace(notes=())
    fit = effect_fit(panel, treatment, overall.coef[0], {}, covariance)
    df, factor = covariance.df, covariance.factor
    support = informants.support(overall.weights, factor, df)

    since = cells.period - cells.cohort
    if window is not None:
        since = since.clip(*window)
    times, events = cells.average_by(since, np.ones(len(since), dtype=bool))
    by_time = informants.support(events.weights, factor, df)
    cov = inference.of_events(events.influence)
    report, withheld = event_study(times, events.coef, cov, df, by_time, anticipation)
    report |= Report.of_tests(pretrend_test_=report.attributes["pretrend_test_"])

    judged = {"event_study_": (times, by_time)}
    tables = {}
    for name, (index, effects) in _tables(cells, events, times >= 0, labels).items():
        tables[name] = inference.table(index, effects, df)
        judged[name] = index, informants.support(effects.weights, factor, df)
    report = Report(tables, {"Cohorts": len(tables["cohort_effects_"])}) | report
    # If the average itself rests on too little, its warning says it all.
    doubts = table_doubts(judged) if support.coverage[0] >= LEAST_COVERAGE else []
    return replace(fit, support=support, doubts=doubts + withheld).reporting(report)


def _tables(
    cells: Cells, events: Effects, after: Any, labels: pd.Series
) -> dict[str, tuple[pd.Index, Effects]]:
    """Return the rows' names and the effects of each table but the event study."""
    cohorts, by_cohort = cells.average_by(cells.cohort, cells.after)
    periods, by_period = cells.average_by(cells.period, cells.after)
    averages = {
        "event": _plain_mean(events, np.flatnonzero(after)),
        "cohort": cells.over_cohorts(),
        "period": _plain_mean(by_period, np.arange(len(periods))),
    }
    return {
        "cohort_effects_": (pd.Index(labels[cohorts], name="cohort"), by_cohort),
        "period_effects_": (pd.Index(labels[periods], name="period"), by_period),
        "averages_": _stacked(averages),
        "cell_effects_": _each_cell(cells, labels),
    }


def _plain_mean(effects: Effects, rows: Any) -> Effects:
    """Return the one unweighted mean of some effects."""
    shares = sparse.csr_array(np.full((1, len(rows)), 1 / len(rows)))
    return Effects(*(shares @ part[rows] for part in effects))


def _stacked(averages: dict[str, Effects]) -> tuple[pd.Index, Effects]:
    coef, influence, weights = zip(*averages.values(), strict=True)
    whole = np.concatenate(coef), np.vstack(influence), sparse.vstack(weights, "csr")
    return pd.Index(averages, name="over"), Effects(*whole)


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
    weights = sparse.eye_array(len(own), len(cells.size), k=first, format="csr")
    return index, Effects(cells.effect[first:], cells.influence[first:], weights)
