"""Effects by cohort and period, and their averages."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Floats, Ints, ratio
from .._panel.limits import require_memory
from .._results import HypothesisTest, coefficient_table
from .._results.hypothesis import quadratic_form
from .._steps.fit import standard_errors

POOLED = -1  # the cohort of an estimate that pools them


@dataclass(frozen=True)
class Cells:
    """One estimate for each pair of cohort and period that has a comparison."""

    cohort: Ints
    period: Ints
    effect: Floats
    size: Floats  # the weight of its treated rows
    influence: Floats  # cells by entities
    n_treated: int  # the treated rows that are in some cell
    members: Any = None  # each entity's weight in each cell, if the sizes are sampled
    draws: Floats | None = None  # or else a bootstrap's sums and sizes, by cell

    def average(self, groups: Ints, count: int) -> tuple[Floats, Floats]:
        """Return the mean effect by group, weighted by size, and its influence.

        A cell's sampled size n adds (its effect - the mean) dn / (the total size).
        """
        used = np.flatnonzero(groups >= 0)

        def matrix(values: Floats) -> sparse.csr_array:
            return sparse.csr_array(
                (values[used], (groups[used], used)), (count, len(groups))
            )

        summing = matrix(np.ones(len(groups)))
        totals = summing @ self.size
        means = summing @ (self.size * self.effect) / totals
        if self.draws is not None:
            drawn = ratio(*(summing @ part for part in self.draws), np.nan)  # type: ignore[call-arg]
            spread = pd.DataFrame(drawn.T)
            return means, (
                (spread - spread.mean()) / np.sqrt(spread.count() - 1)
            ).fillna(0).to_numpy().T
        influence = matrix(self.size / totals[groups]) @ self.influence
        if self.members is not None:
            influence += (
                matrix((self.effect - means[groups]) / totals[groups]) @ self.members
            ).toarray()
        return means, influence


def require_room(n_cells: int, n_entities: int) -> None:
    """Refuse more pairs of cohort and period than memory holds."""
    require_memory(
        3.0 * n_cells * n_entities,
        f"{n_cells:,} pairs of cohort and period for {n_entities:,} entities",
        "Use coarser periods.",
    )


def event_report(times: Any, coef: Floats, cov: Floats, df: float) -> dict[str, Any]:
    """Return the event study, and the test that its rows before treatment are zero."""
    index, early = pd.Index(times, name="periods_since"), np.asarray(times) < 0
    count = int(early.sum())
    statistic = quadratic_form(coef[early], cov[np.ix_(early, early)])
    # Hotelling's F, since the leads are often not few beside the clusters.
    spare = df - count + 1
    statistic = statistic / max(count, 1) * (1.0 if np.isinf(df) else spare / df)
    null = "there is no effect before treatment"
    return {
        "event_study_": coefficient_table(index, coef, standard_errors(cov), df, 0.05),
        "event_study_cov_": pd.DataFrame(cov, index, index),
        "pretrend_test_": HypothesisTest.of(
            "Pre-trends", null, statistic, (count, spare)
        ),
    }


def cells_report(
    cells: Cells,
    labels: pd.Series,
    window: Any,
    anticipation: int,
    covariance: Callable[[Floats], Floats],
    df: float,
) -> dict[str, Any]:
    """Return the tables by event time, cohort, period and cell.

    ``labels`` gives the user's name for each period's number.
    """

    def table(index: Any, coef: Floats, influence: Floats) -> pd.DataFrame:
        parts = (influence[k : k + 50] for k in range(0, len(influence), 50))
        errors = np.concatenate([standard_errors(covariance(part)) for part in parts])
        return coefficient_table(index, coef, errors, df, 0.05)

    def by(keys: Ints, used: Any) -> tuple[Ints, Floats, Floats]:
        distinct = np.unique(keys[used])
        return distinct, *cells.average(
            np.where(used, np.searchsorted(distinct, keys), -1), len(distinct)
        )

    since = cells.period - cells.cohort
    times, *events = by(
        since if window is None else since.clip(*window),
        np.ones(len(since), dtype=bool),
    )
    report = event_report(times, events[0], covariance(events[1]), df)
    if (
        anticipation
    ):  # the periods in which effects are allowed do not count against the trends
        early = times < -anticipation
        cov = covariance(events[1][early]) if early.any() else np.zeros((0, 0))
        report["pretrend_test_"] = event_report(
            times[early], events[0][early], cov, df
        )["pretrend_test_"]
    overall = {"event": [part[times >= 0].mean(axis=0) for part in events]}
    for name, keys in (("cohort", cells.cohort), ("period", cells.period)):
        distinct, coef, influence = by(keys, since >= 0)
        report[f"{name}_effects_"] = table(
            pd.Index(labels[distinct], name=name), coef, influence
        )
        overall[name] = [coef.mean(), influence.mean(axis=0)]
    # Each cohort's mean effect counts by the cohort's size, whatever its periods.
    after = np.flatnonzero(since >= 0)
    overall["cohort"] = _by_cohort_size(cells, after)
    coef, influence = (np.array(part) for part in zip(*overall.values(), strict=True))
    report["averages_"] = table(pd.Index(overall, name="over"), coef, influence)
    own = np.flatnonzero(cells.cohort != POOLED)
    pairs = pd.MultiIndex.from_arrays(
        [labels[cells.cohort[own]], labels[cells.period[own]]],
        names=["cohort", "period"],
    )
    first = len(cells.size) - len(own)  # the pooled ones come first
    each = cells.effect[first:], cells.influence[first:]
    if cells.draws is not None:
        each = cells.average(np.arange(len(own)), len(own))
    report["cell_effects_"] = table(pairs, *each)
    return report


def _by_cohort_size(cells: Cells, after: Ints) -> list[Any]:
    """Average the cells after treatment, each at its size over its cohort's periods."""
    _, which, lengths = np.unique(
        cells.cohort[after], return_inverse=True, return_counts=True
    )
    shares = np.zeros(len(cells.size))
    shares[after] = 1 / lengths[which]
    scaled = replace(
        cells,
        size=cells.size * shares,
        members=None
        if cells.members is None
        else sparse.diags_array(shares) @ cells.members,
        draws=None if cells.draws is None else cells.draws * shares[:, None],
    )
    return [part[0] for part in scaled.average(np.where(shares > 0, 0, -1), 1)]
