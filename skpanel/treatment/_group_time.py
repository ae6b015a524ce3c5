"""Each cohort against its controls (Callaway and Sant'Anna, 2021)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._numerics.arrays import Floats, Ints
from .._numerics.variation import constant_within
from ._adoption import Adoption
from ._cells import Cells, require_room
from ._weighting import Arms, Mean, Propensity


class _Wide(NamedTuple):
    """The panel as periods by entities."""

    periods: Ints  # their numbers in the calendar
    cohort: Floats  # by entity
    weights: Floats  # by entity
    rows: Ints  # of the panel; -1 where there is none
    y: Floats  # NaN there

    @classmethod
    def of(cls, data: Adoption) -> "_Wide":
        panel = data.panel
        time, entity = panel.time, panel.entity
        weights = panel.entity_weights()
        periods = np.zeros(time.n_levels, dtype=np.int64)
        periods[time.codes] = data.period
        cohort = np.zeros(entity.n_levels)
        cohort[entity.codes] = data.cohort
        require_room(len(_adoption_dates(cohort)) * len(periods), entity.n_levels)
        rows = np.full((len(periods), entity.n_levels), -1, dtype=np.int32)
        rows[time.codes, entity.codes] = np.arange(panel.n_rows)
        y = np.where(rows < 0, np.nan, panel.y[rows])
        return cls(periods, cohort, weights, rows, y)


class _Comparison(NamedTuple):
    """A cohort and its controls at two dates, which are positions among the periods."""

    cohort: float
    now: int
    base: int
    entities: Ints  # the cohort's come first
    n_members: int  # how many those are


def group_time_cells(
    data: Adoption, control: str, base_period: str, anticipation: int
) -> tuple[Cells, tuple[str, ...]]:
    """Compare changes from a base period, among the entities seen at both dates.

    With covariates, taken at the earlier date, each comparison is the doubly robust one
    of Sant'Anna and Zhao (2020). Also returns any warning.
    """
    wide = _Wide.of(data)
    most_cells = len(_adoption_dates(wide.cohort)) * len(wide.periods)
    influence = np.zeros((most_cells, len(wide.cohort)))
    estimates: list[tuple[float, int, float, float]] = []
    members = []
    n_poor = 0
    for planned in _comparisons(wide, control, base_period, anticipation):
        (cohort, now, base, entities, n_members), change = _observed(wide, planned)
        if n_members in (0, len(entities)):
            continue
        treated = 1.0 * (np.arange(len(entities)) < n_members)
        arms = Arms(change, treated, wide.weights[entities], att=True)
        if len(data.panel.x):
            x = data.panel.x[:, wide.rows[min(now, base), entities]]
            effect, poor_overlap = _doubly_robust(arms, x)
            n_poor += poor_overlap
        else:
            effect = _difference_in_means(arms)
        influence[len(estimates), entities] = effect.influence
        size = arms.weights[:n_members].sum()
        estimates.append((cohort, wide.periods[now], effect.value, size))
        members.append(entities[:n_members])
    cells = _as_cells(estimates, influence[: len(estimates)], members, wide.weights)
    time = data.panel.time
    shared = constant_within(data.panel.x, time.codes, time.n_levels)
    return replace(cells, absorbed=shared), _overlap_warnings(n_poor)


def _adoption_dates(cohort: Floats) -> Floats:
    return np.unique(cohort[np.isfinite(cohort)])


def _comparisons(
    wide: _Wide, control: str, base_period: str, anticipation: int
) -> Iterator[_Comparison]:
    """Yield each cohort and period that has a base period, with its controls."""
    never_treated = np.flatnonzero(np.isinf(wide.cohort))
    for cohort in _adoption_dates(wide.cohort):
        last_untreated = int(np.searchsorted(wide.periods, cohort - anticipation)) - 1
        members = np.flatnonzero(wide.cohort == cohort)
        entities = np.concatenate([members, never_treated])
        for now, period in enumerate(wide.periods):
            fixed_base = period >= cohort or base_period == "universal"
            base = last_untreated if fixed_base else now - 1
            if base < 0 or base == now:
                continue
            if control == "not-yet":
                not_yet = wide.cohort > wide.periods[max(now, base)] + anticipation
                controls = np.flatnonzero(not_yet & (wide.cohort != cohort))
                entities = np.concatenate([members, controls])
            yield _Comparison(cohort, now, base, entities, len(members))


def _observed(wide: _Wide, planned: _Comparison) -> tuple[_Comparison, Floats]:
    """Keep the entities that are seen at both dates, and return their changes in y."""
    entities = planned.entities
    change = wide.y[planned.now, entities] - wide.y[planned.base, entities]
    seen = ~np.isnan(change)
    if seen.all():
        return planned, change
    n_members = int(seen[: planned.n_members].sum())
    return planned._replace(entities=entities[seen], n_members=n_members), change[seen]


def _difference_in_means(arms: Arms) -> Mean:
    controls = arms._replace(treated=1 - arms.treated)
    return arms.average(arms.y).minus(controls.average(arms.y))


def _doubly_robust(arms: Arms, x: Floats) -> tuple[Mean, bool]:
    """Return the effect on the treated, and whether the overlap is poor."""
    propensity = Propensity.of(x, arms.treated, arms.weights, "logit")
    untreated, treated = (arms.mean("aipw", arm, x, propensity) for arm in (0, 1))
    return treated.minus(untreated), arms.n_extreme(propensity.probability) > 0


def _as_cells(
    estimates: list[tuple[float, int, float, float]],
    influence: Floats,
    members: list[Ints],
    weights: Floats,
) -> Cells:
    cohort, period, effect, size = np.array(estimates).reshape(-1, 4).T
    entities = np.concatenate([np.zeros(0, dtype=int), *members])
    bounds = np.cumsum([0, *map(len, members)])
    return Cells(
        cohort.astype(int),
        period.astype(int),
        effect,
        size,
        influence,
        n_treated=int(np.diff(bounds)[period >= cohort].sum()),
        members=sparse.csr_array(
            (weights[entities], entities, bounds), influence.shape
        ),
    )


def _overlap_warnings(n_poor: int) -> tuple[str, ...]:
    if not n_poor:
        return ()
    return (
        f"In {n_poor} comparison(s) the covariates all but give the cohort away, so "
        "the controls hardly overlap with it. Use fewer covariates.",
    )
