"""Difference in differences, under staggered adoption and latent trends."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.layout import cluster_terms
from .._base.parameters import NONE, Rule, integer, one_of
from .._base.unused import refuse_unused, warn_unused
from .._numerics.arrays import Bools, Floats
from .._panel import Panel, Roles
from .._panel.messages import holding_warnings
from .._steps import Fit
from .._steps.columns import indicator
from .._steps.fit import Report
from ..covariance._choose import require_whole_entities
from ..inference._replicate import N_BOOT
from ..linear_model._fixed_effects import FixedEffects
from ._adoption import Adoption
from ._cell_fit import Inference, cells_fit
from ._cells import Cells
from ._common import NAME, SUBSAMPLES, covariates, refuse_terms_of, warn_of_absorbed
from ._group_time import group_time_cells
from ._informants import Informants
from ._latent import fitted_on, latent_cells, without_treatment
from ._regressions import imputed_cells, interacted_cells
from ._two_way import two_way_fit

_MOST_LOST = 0.3  # of the treated clusters' noise, under shares="auto"
_NO_COMPARISON = (
    "No treated row has an untreated one to be compared with, as when all entities "
    "adopt at once. Add entities that adopt later, or never."
)
_WINDOW = Rule(
    lambda v: (
        np.shape(v) == (2,)
        and integer(-(10**9), -2).accepts(v[0])
        and integer(0).accepts(v[1])
    ),
    "a pair such as (-4, 3), from at most -2 to at least 0",
)
_MODEL = Rule(
    lambda v: (
        isinstance(v, PanelRegressorMixin)
        and isinstance(v, PanelEstimator)
        and v.formula is None
        and not v._panel_tags.lagged
        and not v._roles().instruments
        and not v._roles().numbers_to_predict
    ),
    "one of skpanel's static regressors, without a formula or instruments",
)


class _Compared(NamedTuple):
    """A method's effects by cohort and period, and what else it hands on."""

    cells: Cells
    warnings: tuple[str, ...] = ()
    small_sample: float | None = None  # the factor on the covariance, if it has one
    model: Any = None  # the user's model of the untreated outcome, fitted


class DifferenceInDifferences(PanelRegressorMixin, PanelEstimator):
    """The effect of a treatment that entities adopt at one date or at several.

    Without the treatment, the treated would have moved like the others. A cohort is the
    entities that adopt in one period. Two-way fixed effects also compare late cohorts
    with early ones, and mislead if effects change over time (Verbeek, 2022, 7.6); the
    other methods do not. ``predict`` gives the untreated outcome plus the average
    effect.

    Parameters
    ----------
    treatment : str
        The column that is 0 before adoption and 1 from then on. The other columns are
        covariates.
    method : {"callaway-santanna", "sun-abraham", "imputation", "twfe"}, \
            default="callaway-santanna"
        Compare each cohort's change with that of its controls, given the covariates at
        the earlier date; regress on a dummy for each cohort and period; predict the
        treated rows from a fit to all untreated ones; or regress on the treatment,
        which alone may switch off again.
    control : {"never", "not-yet"}, default="never"
        For the first method, whether entities that adopt later are controls too. If
        none is never treated, ``"never"`` takes the last cohort.
    base_period : {"varying", "universal"}, default="varying"
        For the first method, whether a period before treatment is compared with the one
        before it, or with the last untreated one.
    anticipation : int, default=0
        The number of periods before adoption in which the outcome may already respond.
    model : estimator, default=None
        For ``"imputation"``, the model of the untreated outcome in place of two-way
        effects. With `GroupFixedEffects`, trends need be parallel only within latent
        groups. The standard errors then come from resampling entities and refitting.
    window : pair of int, default=None
        The first and the last row of the event study, into which those beyond are
        pooled.
    shares : {"auto", "fixed", "sampled"}, default="auto"
        Whether the standard errors count the cohorts' sizes as random. ``"auto"``
        follows each method's authors: sampled for the first, and fixed for the others.
        But it samples if cohorts have three clusters or fewer on average, since under
        fixed shares a cohort's own effects absorb that cohort's noise.
        Imputation with ``"sampled"`` has the standard errors of Gardner (2022).
    n_boot : int, default=199
        The number of resamples for a ``model``.
    n_jobs, random_state, verbose
        As in `~skpanel.inference.entity_bootstrap`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Except for ``"twfe"``, clusters must hold whole entities.

    Attributes
    ----------
    effect_, effect_std_error_ : float
        The average effect over the treated rows, and its standard error.
    event_study_, event_study_cov_ : DataFrame
        The effects by periods since adoption, with tests and 95% intervals; and their
        covariance.
    pretrend_test_ : HypothesisTest
        The test that those before adoption are all zero. It is NaN, with a note, if
        they rest on too few clusters for it to hold its size.
    cohort_effects_, period_effects_, cell_effects_ : DataFrame
        The effects by cohort, by period, and by both. ``"twfe"`` has none.
    averages_ : DataFrame
        The mean over the times since adoption, the cohorts by size, and the periods.
    n_unmatched_ : int
        The treated rows in use that have no counterfactual, and so are not in the
        effect.
    negative_weight_ : float
        For ``"twfe"``, the sum of the negative `twfe_weights`.
    model_ : estimator
        The fit to the untreated rows.

    See Also
    --------
    skpanel.plotting.EventStudyDisplay
    skpanel.treatment.twfe_weights

    References
    ----------
    Gardner (2022). Two-stage differences in differences.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import DifferenceInDifferences
    >>> firm, year = np.divmod(np.arange(3000), 10)
    >>> X = pd.DataFrame({"firm": firm, "year": year})
    >>> X["law"] = year >= 4 + 3 * (firm % 3)
    >>> y = year + 2 * X["law"] + np.random.default_rng(0).normal(size=3000)
    >>> model = DifferenceInDifferences("law", entity="firm", time="year").fit(X, y)
    >>> round(model.effect_), model.cohort_effects_.index.tolist()
    (2, [4, 7])
    """

    _rules = {
        "treatment": NAME,
        "method": one_of("callaway-santanna", "sun-abraham", "imputation", "twfe"),
        "control": one_of("never", "not-yet"),
        "base_period": one_of("varying", "universal"),
        "anticipation": integer(0),
        "model": NONE | _MODEL,
        "window": NONE | _WINDOW,
        "shares": one_of("auto", "fixed", "sampled"),
        "n_boot": N_BOOT,
    }
    # An incomplete row is kept, since it may date the treatment.
    _panel_tags = PanelTags(
        keeps_incomplete=True,
        event_time=True,
        effect_only=True,
        built_in=("entity", "time"),
    )
    treatment: Hashable
    method: str
    control: str
    base_period: str
    anticipation: int
    model: Any
    window: Any
    shares: str
    n_boot: int
    n_jobs: int | None
    random_state: Any
    verbose: int
    effect_: float
    model_: Any
    event_study_: pd.DataFrame

    def __init__(
        self,
        treatment: Hashable,
        method: str = "callaway-santanna",
        control: str = "never",
        base_period: str = "varying",
        anticipation: int = 0,
        model: Any = None,
        *,
        formula: str | None = None,
        window: Any = None,
        shares: str = "auto",
        n_boot: int = 199,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        if self.model is not None and (
            self.method != "imputation" or self.cov != "cluster"
        ):
            raise ValueError(
                'model= needs method="imputation". Its errors come from resampling '
                "entities, so leave cov= at its default."
            )
        if self.method == "sun-abraham" and self.control != "never":
            raise ValueError(
                'method="sun-abraham" compares with the never treated. Leave control= '
                "out."
            )
        self._refuse_unused()
        if self.method != "twfe":
            require_whole_entities(self.cov)
        labels = []
        if self.model is not None:
            labels = [*self.model._roles().effects, *cluster_terms(self.model)]
        return Roles(
            treatment=[self.treatment],
            labels=[term for term in labels if term != "group"],
        )

    def _refuse_unused(self) -> None:
        if self.method == "imputation":
            reason = "imputation compares with all of an entity's untreated rows"
            refuse_unused(self, "base_period", reason)
        if self.method == "twfe":
            refuse_unused(self, "shares", 'method="twfe" has no effects by cohort')
        if self.model is not None and self.shares == "fixed":
            refuse_unused(self, "shares", "a resample draws the cohorts' sizes anew")
        if self.model is not None and self.model._panel_tags.period_averages:
            raise ValueError(
                f"model={type(self.model).__name__} cannot impute: its period averages "
                "would be over the untreated, who change at each adoption. Use "
                "InteractiveFixedEffects."
            )

    def _estimate(self, panel: Panel) -> Fit:
        if not panel.schema.has_ids:
            raise ValueError(
                "Difference in differences needs the ids. Name entity= and time=."
            )
        if self.model is None:
            warn_unused(self, "n_boot", "only a model= is resampled")
        panel = covariates(panel, self.treatment)
        refuse_terms_of(panel, self.treatment, SUBSAMPLES)
        data = Adoption.of(panel, self.treatment, self.method == "twfe")
        if data.reverses:
            refuse_unused(self, "window", "the treatment has no one date of adoption")
        if self.method == "twfe":
            fit = two_way_fit(
                data, self.treatment, self.cov, self.window, self.anticipation
            )
            model = None
        else:
            labels = pd.Series(panel.time.levels, panel.period_numbers())
            fit, model = self._fit_by_cells(data, labels)
        if model is None:
            model = _untreated_model(data)
        report = Report(
            {"_title": f"Difference in differences, {self.method}", "model_": model},
            {"Treated rows": int(data.treated.sum())},
        )
        return fit.reporting(report)

    def _fit_by_cells(self, data: Adoption, labels: pd.Series) -> tuple[Fit, Any]:
        """Average effects by cohort and period; also return any fitted ``model``."""
        data = self._comparable_rows(data)
        cells, method_warnings, small_sample, model = self._compare(data)
        if not cells.after.any():
            raise ValueError(_NO_COMPARISON)
        warn_of_absorbed(data.panel, cells.absorbed)
        informants = Informants.under(self.cov, data, cells, self._controls(data))
        sampled, notes = self._shares_are_sampled(cells, informants)
        cells = replace(cells, sampled=sampled)
        informants.sampled = sampled
        n_unmatched = int(data.treated.sum()) - cells.n_treated
        warnings = [
            *data.warnings,
            *method_warnings,
            *self._lead_warnings(data, cells),
            *_unmatched_warnings(data, n_unmatched),
        ]
        bootstrapped = model is not None
        # The model's own effects and clusters may vary within an entity.
        rows = replace(data.panel, factors={}) if bootstrapped else data.panel
        fit = cells_fit(
            data.panel,
            self.treatment,
            cells,
            Inference(rows.by_entity(), self.cov, small_sample, bootstrapped),
            informants,
            labels=labels,
            window=self.window,
            anticipation=self.anticipation,
        )
        report = Report({"n_unmatched_": n_unmatched}, notes=notes)
        return replace(fit, warnings=warnings).reporting(report), model

    def _comparable_rows(self, data: Adoption) -> Adoption:
        """Leave out the entities without a past, and the periods without a control."""
        data = data.with_a_past(self.anticipation)
        if self.method != "imputation" and self.control == "never":
            data = data.with_controls(self.anticipation)
        if not data.treated.any():
            raise ValueError(_NO_COMPARISON)
        return data

    def _compare(self, data: Adoption) -> _Compared:
        """Estimate the effect of each cohort in each period, by the chosen method."""
        if self.method == "callaway-santanna":
            cells, warnings = group_time_cells(
                data, self.control, self.base_period, self.anticipation
            )
            return _Compared(cells, warnings)
        if self.method == "sun-abraham":
            cells, small_sample = interacted_cells(data, self.anticipation)
            return _Compared(cells, small_sample=small_sample)
        if self.model is None:
            return _Compared(imputed_cells(data, self.anticipation, self.window))
        cells, model = latent_cells(self, data)
        return _Compared(cells, model=model)

    def _controls(self, data: Adoption) -> Bools:
        """Mark the rows that the treated are compared with."""
        if self.method != "imputation" and self.control == "never":
            return np.isinf(data.cohort)
        return data.untreated(self.anticipation)

    def _shares_are_sampled(
        self, cells: Cells, informants: Informants
    ) -> tuple[bool, list[str]]:
        """Say whether the cohorts' sizes count as random, with any note on why."""
        if self.shares != "auto":
            return self.shares == "sampled", []
        if self.method == "callaway-santanna" or self.model is not None:
            return True, []
        lost = informants.noise_lost(cells.overall().weights)
        if lost <= _MOST_LOST:
            return False, []
        return True, [
            f"The cohorts are so small that their own effects absorb {lost:.0%} of "
            'their noise, so the standard errors are those of shares="sampled".'
        ]

    def _lead_warnings(self, data: Adoption, cells: Cells) -> list[str]:
        """Warn if there are rows before adoption to test, but no effect for them."""
        no_leads = cells.after.all() and self.window is None
        if not (no_leads and data.lead_rows(self.anticipation, None).any()):
            return []
        return [
            "The effects before adoption are not all identified, as when every entity "
            "adopts. To test earlier trends, pass window=, such as (-3, 3)."
        ]

    if not TYPE_CHECKING:  # or mypy would pass any misspelt attribute

        def __getattr__(self, name: str) -> Any:
            """Multiply out, on request, a covariance that was too large to keep."""
            if name != "event_study_cov_" or "_event_root" not in vars(self):
                raise AttributeError(
                    f"{type(self).__name__!r} object has no attribute {name!r}"
                )
            index = self.event_study_.index
            return pd.DataFrame(self._event_root @ self._event_root.T, index, index)

    def _effect_names(self) -> list[str]:
        return self.model_._effect_names()

    def _with_effect(self, panel: Panel, predict: Any) -> Floats:
        """Predict the untreated outcome, and add the effect in the treated rows."""
        panel = covariates(panel, self.treatment)
        added = self.effect_ * indicator(panel, self.treatment, "treatment")
        untreated = without_treatment(panel)
        untreated.values[len(untreated.x) :] -= added  # from y, if the panel has it
        return predict(untreated) + added

    def _expected(self, panel: Panel) -> Floats:
        model = copy.copy(self.model_)
        model.unseen = self.unseen
        return self._with_effect(panel, model._expected)

    def _cross_fit(self, X: Any, y: Any, sample_weight: Any) -> tuple[Panel, Floats]:
        panel = self._read_new(X, y, sample_weight, scored=True)
        panel = panel.complete("missing (NaN)")
        return panel, self._with_effect(panel, self.model_._cross_fitted)


def _untreated_model(data: Adoption) -> FixedEffects:
    """Fit two-way effects to the untreated rows, for ``predict``."""
    model = FixedEffects(time_effects=True, drop_singletons=False)
    with holding_warnings():
        return fitted_on(model, data.panel, ~data.treated, with_covariance=False)


def _unmatched_warnings(data: Adoption, n_unmatched: int) -> list[str]:
    if not n_unmatched:
        return []
    return [
        f"{n_unmatched} of {data.treated.sum()} treated row(s) have no counterfactual, "
        "and are not in the effect: their period, or their group in it, has no "
        "untreated row, or their entity lacks the rows to compare with."
    ]
