"""Each cohort against its controls (Callaway and Sant'Anna, 2021)."""

from typing import Any

import numpy as np
from scipy import sparse

from ._adoption import Adoption
from ._cells import Cells, require_room
from ._weighting import Arms, Propensity


def group_time_cells(model: Any, data: Adoption) -> tuple[Cells, list[str]]:
    """Compare changes from a base period, among the entities seen at both dates.

    With covariates, taken at the earlier date, each comparison is the doubly robust one
    of Sant'Anna and Zhao (2020).
    """
    panel, ahead = data.panel, model.anticipation
    weights, n_entities = panel.entity_weights(), panel.entity.n_levels
    periods, cohort = (
        np.zeros(panel.time.n_levels, dtype=np.int64),
        np.zeros(n_entities),
    )
    periods[panel.time.codes], cohort[panel.entity.codes] = data.period, data.cohort
    cohorts = np.unique(cohort[np.isfinite(cohort)])
    require_room(len(cohorts) * len(periods), n_entities)
    rows = np.full((len(periods), n_entities), -1, dtype=np.int32)
    rows[panel.time.codes, panel.entity.codes] = np.arange(panel.n_rows)
    wide = np.where(rows < 0, np.nan, panel.y[rows])

    influence, poor = np.zeros((len(cohorts) * len(periods), n_entities)), 0
    found, members = list[Any](), []
    for g in cohorts:
        last, own, pool = (
            np.searchsorted(periods, g - ahead) - 1,
            np.flatnonzero(cohort == g),
            None,
        )
        for t, now in enumerate(periods):
            base = last if now >= g or model.base_period == "universal" else t - 1
            if base < 0 or base == t:
                continue
            if pool is None or model.control == "not-yet":
                limit = (
                    periods[max(t, base)] + ahead
                    if model.control == "not-yet"
                    else cohorts[-1]
                )
                pool = np.concatenate(
                    [own, np.flatnonzero((cohort > limit) & (cohort != g))]
                )
            change, treated, used = (
                wide[t, pool] - wide[base, pool],
                1.0 * (np.arange(len(pool)) < len(own)),
                pool,
            )
            if (absent := np.isnan(change)).any():
                change, treated, used = change[~absent], treated[~absent], pool[~absent]
            count = int(treated.sum())
            if count in (0, len(used)):
                continue
            arms = Arms(change, treated, weights[used], True)
            if len(panel.x):
                x = panel.x[:, rows[min(t, base), used]]
                score = Propensity.of(x, treated, arms.weights, "logit")
                poor += bool(arms.extreme(score.probability))
                (low, before), (high, after) = (
                    arms.mean("aipw", arm, x, score) for arm in (0, 1)
                )
            else:
                (low, before), (high, after) = (
                    arms._replace(treated=d).average(change)
                    for d in (1 - treated, treated)
                )
            influence[len(found), used] = after - before
            found.append((g, now, high - low, arms.weights[:count].sum()))
            members.append(used[:count])
    warnings = [
        f"In {poor} comparison(s) the covariates all but give the cohort away, so the "
        "controls hardly overlap with it. Use fewer covariates."
    ] * bool(poor)
    columns = np.concatenate([np.zeros(0, dtype=int), *members])
    entries = weights[columns], columns, np.cumsum([0, *map(len, members)])
    first, when, effect, size = np.array(found).reshape(-1, 4).T
    matrix = sparse.csr_array(entries, (len(found), n_entities))
    return Cells(
        first.astype(int),
        when.astype(int),
        effect,
        size,
        influence[: len(found)],
        int(np.diff(entries[2])[when >= first].sum()),
        matrix,
    ), warnings
