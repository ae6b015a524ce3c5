"""The event study by two-way effects and a dummy for each time since adoption."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._numerics.absorb.absorber import non_singletons
from .._numerics.arrays import Bools, Floats, Ints
from .._panel import ENTITY, TIME, Panel
from .._panel.limits import require_memory
from .._panel.messages import holding_warnings
from .._steps import Demeaned, Fit, Report
from ..covariance import Clustered
from ..covariance._choose import choose_covariance
from ..covariance._contract import inflation
from ..covariance._support import Support
from ._adoption import Adoption, Window
from ._cell_fit import Inference
from ._cells import POOLED, Cells
from ._event_study import EventCovariance, event_study
from ._informants import Informants, table_doubts
from ._regressions import event_cells
from ._within import MOST_COLUMNS

_MOST_DENSE = 2e7  # entries of the event study's dummies; more are kept sparse


class Events(NamedTuple):
    """An event study, with what there is to say of it."""

    report: Report
    warnings: Sequence[str] = ()
    doubts: Sequence[str] = ()


class _Slopes(NamedTuple):
    """The slopes of the dummies for the times since adoption."""

    coef: Floats
    cov: EventCovariance
    df: float
    factor: float


def two_way_regression(panel: Panel, columns: Floats, cov: Any) -> Fit:
    """Regress y on the covariates, some columns, and entity and period effects."""
    names = [*panel.schema.names, *map(str, range(len(columns)))]
    data = Demeaned(
        panel.with_values(np.vstack([panel.x, columns, panel.y]), names), [ENTITY, TIME]
    )
    return data.fit(data.least_squares()).inferred(cov)


def two_way_events(
    data: Adoption, cov: Any, window: Window, anticipation: int
) -> Events:
    """Return the event study of Verbeek (2022, 7.53), with a window's ends binned."""
    codes = data.panel.entity.codes, data.panel.time.codes
    data = data.keep(non_singletons(codes, data.panel.n_rows), "singleton")
    since = data.period - data.cohort
    dated = np.isfinite(since) & ~data.always_treated(0)[data.panel.entity.codes]
    if window is not None:
        since = since.clip(*window)
    rows = dated & (since != -1 - anticipation)  # which is the base
    times, which = np.unique(since[rows].astype(int), return_inverse=True)
    solve = _sparse_slopes if _suits_sparse(data, cov, len(times)) else _dense_slopes
    with holding_warnings():  # they repeat those of the regression on the treatment
        slopes = solve(data, rows, since, times, cov)
    if slopes is None:
        warning = (
            "The event study is not identified, as happens if no entity is never "
            "treated, and is left empty. Bin its ends with window=, or use another "
            "method."
        )
        nothing = np.zeros(0), EventCovariance(np.zeros((0, 0)))
        report, _ = event_study(times[:0], *nothing, 1.0, Support.unknown(0))
        return Events(report, [warning])
    support = _event_support(data, rows, which, cov, slopes)
    report, withheld = event_study(
        times, slopes.coef, slopes.cov, slopes.df, support, anticipation
    )
    return Events(
        report, (), table_doubts({"event_study_": (times, support)}) + withheld
    )


def _suits_sparse(data: Adoption, cov: Any, n_times: int) -> bool:
    """Tell whether the dummies are many, and sums by entity give the covariance."""
    panel, chosen = data.panel, choose_covariance(cov)
    return (
        n_times * panel.n_rows > _MOST_DENSE
        and n_times + panel.time.n_levels + len(panel.x) <= MOST_COLUMNS
        and isinstance(chosen, Clustered)
        and chosen.kind == "CR1"
        and all(map(data.holds_entities, chosen._clusters(panel)))
    )


def _dense_slopes(
    data: Adoption, rows: Bools, since: Floats, times: Ints, cov: Any
) -> _Slopes | None:
    require_memory(
        3.0 * len(times) * len(since), f"{len(times):,} dummies", "Give a window=."
    )
    fit = two_way_regression(data.panel, 1.0 * (rows & (since == times[:, None])), cov)
    assert fit.parameters is not None and fit.covariance is not None
    own = slice(len(data.panel.x), None)  # the dummies follow the covariates
    if not fit.parameters.identified[own].all():
        return None
    matrix = EventCovariance(fit.slope_cov[own, own])
    df = float(np.min(fit.covariance.df))
    return _Slopes(fit.coef[own], matrix, df, fit.covariance.factor)


def _sparse_slopes(
    data: Adoption, rows: Bools, since: Floats, times: Ints, cov: Any
) -> _Slopes | None:
    n_rows = data.panel.n_rows
    cells, rank = event_cells(data, np.ones(n_rows, dtype=bool), rows, since)
    if len(cells.effect) < len(times):
        return None
    small_sample = inflation(n_rows - 1, n_rows - rank - 1)
    inference = Inference(data.panel.by_entity(), cov, small_sample)
    one = inference.covariance(cells.influence[:1])
    return _Slopes(
        cells.effect, inference.of_events(cells.influence), one.df, one.factor
    )


def _event_support(
    data: Adoption, rows: Bools, which: Ints, cov: Any, slopes: _Slopes
) -> Support:
    """Judge each dummy by the entities that have it, against all that are untreated."""
    count = len(slopes.coef)
    if cov == "iid" or not count:
        return Support.unknown(count)
    members = data.members(rows, which, count)
    pooled = np.full(count, POOLED)
    cells = Cells(
        pooled, pooled, slopes.coef, members.sum(axis=1), slopes.coef, 0, members
    )
    informants = Informants.under(cov, data, cells, ~data.treated)
    power = choose_covariance(cov)._units(data.panel)[0].power
    informants.units = informants.units._replace(power=power)
    each = sparse.eye_array(count, format="csr")
    return informants.support(each, min(slopes.factor, 1.1), slopes.df)
