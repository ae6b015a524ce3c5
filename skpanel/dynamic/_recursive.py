"""Forward demeaning, with instruments from the past."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._base.instruments import InstrumentsMixin, TwoStage, mark
from .._base.linear import Partialled
from .._base.parameters import Rule, one_of, store_parameters
from .._numerics.running import demean_recursively
from .._panel import Panel
from ._base import TransformedModel, complete, require_periods


class RecursiveDemeaningIV(InstrumentsMixin, TransformedModel):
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
        must be strictly exogenous.
    entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, entity_effects_, n_obs_
        As in `FixedEffects`. An entity's last row is left out, and with a backward
        instrument its first.
    first_stage_, sargan_, hansen_
        As in `FixedEffectsIV`.

    Examples
    --------
    >>> from skpanel import RecursiveDemeaningIV
    >>> from skpanel.datasets import make_dynamic_panel
    >>> data = make_dynamic_panel(5000, persistence=0, feedback=0.5, random_state=0)
    >>> RecursiveDemeaningIV("both").fit(data.X, data.y).coef_.round(1)
    array([1.])
    """

    _title = "Recursive demeaning"
    _rules: ClassVar[Mapping[str, Rule]] = {
        "instrument": one_of("backward", "level", "both")
    }
    instrument: str

    def __init__(
        self,
        instrument: str = "backward",
        *,
        endog: Any = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _reading(self) -> dict[str, Any]:
        return {"terms": ["entity"], "needs": ["entity", "time"]}

    def _fit_panel(self, panel: Panel) -> None:
        if not panel.schema.has_ids:
            return self._fit_pooled(panel)
        panel.check_order()
        ids, names = (panel.entity.codes, panel.weights), np.array(panel.schema.names)
        forward = demean_recursively(panel.values.copy(), *ids, forward=True)
        endog = mark(panel.schema, names if self.endog is None else self.endog, "endog")
        endog &= np.nan_to_num(forward[:-1]).any(axis=1)  # a constant needs none
        instruments: dict[str, Any] = {}
        if self.instrument != "level":
            backward = demean_recursively(panel.x[endog], *ids, forward=False)
            instruments |= dict(
                zip((f"backward {n}" for n in names[endog]), backward, strict=True)
            )
        if self.instrument != "backward":
            instruments |= dict(zip(names[endog].tolist(), panel.x[endog], strict=True))
            instruments["constant"] = np.ones(panel.n_rows)
        values = np.vstack([forward[:-1], *instruments.values(), forward[-1]])
        require_periods(~np.isnan(values).any(axis=0), 2 + (self.instrument != "level"))
        rows = complete(replace(panel, values=values), "uninformative once demeaned")
        data = Partialled(rows, intercept=False)
        stages = TwoStage(rows, data.floors, endog, data.scores, self.cov)
        self._store_fit(data, stages.fit, stages.design)
        self._store_levels(panel, False)
        self._store_diagnostics(stages, list(instruments))
