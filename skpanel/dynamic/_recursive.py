"""Forward demeaning, with instruments from the past."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._numerics.arrays import Bools, Floats
from .._numerics.least_squares import noise_tolerances
from .._numerics.running import demean_recursively
from .._panel import ENTITY, Panel
from .._panel.messages import listing, show, warn
from .._steps import Demeaned, Fit, Report
from .._steps.columns import Exactly, mark
from .._steps.lagged_outcome import is_lead, outcome_shifts
from .._steps.linear.demeaned import pooled_fit, with_effects_in_levels
from .._steps.linear.two_stage import TwoStage
from .._steps.shifts import follows_by_one
from ..exceptions import InferenceWarning
from ._collinear import distinct_columns, rounding_tolerances
from ._lags import require_periods
from ._roles import find_kin, report_kin


class RecursiveDemeaningIV(PanelRegressorMixin, PanelEstimator):
    """Entity effects with regressors that respond to past shocks (Verbeek, 2022, 3.6).

    Forward demeaning removes the effects and leaves only current and future errors
    in a row, so the regressor's past is a valid instrument. Each regressor must be
    known before its row's error, as fund size at the start of the period is. Give
    it so dated: it is not lagged again. One first stage is pooled over entities.

    Parameters
    ----------
    instrument : {"backward", "level", "both"}, default="backward"
        The backward-demeaned regressor (Pástor, Stambaugh and Taylor, 2015); its
        level and a constant (Zhu, 2018); or all three (Dyakov, Jiang and Verbeek,
        2020).
    endog : str or list, default=None
        The regressors that respond to past shocks; by default all. The others
        must be strictly exogenous; a lag of y or of one named here is added.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, entity_effects_, n_obs_
        As in `FixedEffects`. An entity's last row is left out, and with a backward
        instrument its first.
    first_stage_, sargan_, hansen_
        As in `FixedEffectsIV`.

    See Also
    --------
    skpanel.dynamic.DynamicPanelGMM
    skpanel.dynamic.AndersonHsiao
    skpanel.dynamic.LongDifference

    References
    ----------
    Dyakov, Jiang and Verbeek (2020). Trade less and exit overcrowded markets: lessons
    from international mutual funds.

    Pástor, Stambaugh and Taylor (2015). Scale and skill in active management.

    Verbeek (2022). Panel methods for finance.

    Zhu (2018). Informative fund size, managerial skill, and investor rationality.

    Examples
    --------
    >>> from skpanel import RecursiveDemeaningIV
    >>> from skpanel.datasets import make_dynamic_panel
    >>> data = make_dynamic_panel(5000, persistence=0, feedback=0.5, random_state=0)
    >>> RecursiveDemeaningIV("both").fit(data.X, data.y).coef_.round(1)
    array([1.])
    """

    _title = "Recursive demeaning"
    _rules = {"instrument": one_of("backward", "level", "both")}
    _panel_tags = PanelTags(
        built_in=("entity",), linear=True, instrumented=True, transformed=True
    )
    instrument: str
    endog: Any

    def __init__(
        self,
        instrument: str = "backward",
        *,
        formula: str | None = None,
        endog: Any = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            return pooled_fit(panel)
        # Forward demeaning removes the effects, and brings in no past error.
        panel.check_order()
        forward = demean_recursively(
            panel.values.copy(), panel.entity.codes, panel.weights, forward=True
        )
        named = self.endog
        if named is None:
            named = Exactly(np.array(panel.schema.names))
        endog, notes = _responding(panel, mark(panel.schema, named, "endog"))
        used = _usable_rows(panel, forward[-1], self.instrument, endog)
        identified = _identified(panel, forward[:-1, used], used, endog)
        forward[:-1][~identified] *= 0.0
        endog &= identified  # one that is left out gives no instrument

        instruments = _instruments(panel, self.instrument, endog)
        values = np.vstack([forward[:-1], *instruments.values(), forward[-1]])
        rows = replace(panel, values=values).complete("uninformative once demeaned")
        data = Demeaned(rows, intercept=False)
        stages = TwoStage(rows, data.rank_tolerances, endog, data.scores, self.cov)
        fit = data.fit(stages.fit, stages.design)
        fit = replace(with_effects_in_levels(fit, panel, [ENTITY]), stages=stages)
        return fit.reporting(stages.report(list(instruments)) | Report(notes=notes))


def _usable_rows(panel: Panel, forward_y: Floats, kind: str, endog: Bools) -> Bools:
    """Mark the rows that have a later one and, if the instrument needs it, a past."""
    needed = 2 if kind == "level" else 3
    used = ~np.isnan(forward_y)
    require_periods(used, needed)
    if kind != "level" and endog.any():
        used[1:] &= panel.follows()
        used[0] = False
        require_periods(used, needed)
    return used


def _identified(panel: Panel, x: Floats, used: Bools, endog: Bools) -> Bools:
    """Mark the regressors that are not collinear in x, their demeaned ``used`` rows."""
    weights = None if panel.weights is None else panel.weights[used]
    total_weight = used.sum() if weights is None else weights.sum()
    rank_tolerances = np.maximum(
        noise_tolerances(x, weights), rounding_tolerances(panel.x, total_weight)
    )
    return distinct_columns(x, weights, rank_tolerances, endog)


def _instruments(panel: Panel, kind: str, endog: Bools) -> dict[str, Floats]:
    """Return the instruments by name; they hold only the past and the present of x."""
    names = np.array(panel.schema.names)[endog].tolist()
    instruments: dict[str, Floats] = {}
    if kind != "level":
        backward = demean_recursively(
            panel.x[endog], panel.entity.codes, panel.weights, forward=False
        )
        for name, values in zip(names, backward, strict=True):
            instruments[f"backward {name}"] = values
    if kind != "backward":
        instruments.update(zip(names, panel.x[endog], strict=True))
        instruments["constant"] = np.ones(panel.n_rows)
    return instruments


def _responding(panel: Panel, named: Bools) -> tuple[Bools, list[str]]:
    """Mark the named regressors and those made from them or from y, with notes."""
    try:
        periods = panel.periods()
    except ValueError:  # the estimator itself needs only the order of the rows
        periods = panel.time.codes.astype(np.int64)
    follows = follows_by_one(panel, periods)
    names = panel.schema.names
    columns = np.arange(len(names))
    past_y = np.isin(columns, list(outcome_shifts(panel, follows, 0))) & ~named
    leads = [name for name in np.array(names)[named].tolist() if is_lead(name)]
    if leads:
        warn(
            f"{listing(leads)}: a lead of a regressor that responds to past shocks "
            "holds its row's error, which biases the slopes. Drop it, or leave it "
            "out of endog= if it is strictly exogenous.",
            InferenceWarning,
        )
    if named.all():
        return named, []
    kin = find_kin(
        panel, follows, named.astype(int), columns, columns[~past_y].tolist()
    )
    kin = {k: found for k, found in kin.items() if not named[k]}
    for k, found in kin.items():
        if found.later:
            raise ValueError(
                f"{show(names[k])} holds later values than {show(names[found.source])}"
                ", which responds to past shocks, so it is not strictly exogenous. "
                "Name it in endog= if it is known before its row's error, or drop it."
            )
    notes = report_kin(names, kin, "It is instrumented too.", ~named)
    if past_y.any():
        notes.append(
            f"{listing(np.array(names)[past_y])}: made from lags of the outcome, so "
            "not strictly exogenous, and instrumented too."
        )
        warn(f"{notes[-1]} Name such columns in endog=.", InferenceWarning)
    return named | past_y | np.isin(columns, list(kin)), notes
