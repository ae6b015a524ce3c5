"""Grouped fixed effects with instruments."""

from collections.abc import Hashable
from functools import partial
from typing import Any

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.methods import group_log_likelihoods, predict_group
from .._base.parameters import SEARCH_RULES, one_of
from .._panel import Panel, Roles, as_terms
from .._steps import Fit
from .._steps.columns import mark
from .._steps.groups import Search
from .._steps.groups.group_regression import Effects
from .._steps.groups.instrumented import instrumented_slopes
from .._steps.groups.linear_fit import grouped_fit
from .._steps.hints import NO_HINTS, Hints
from .._steps.linear.two_stage import instrument_names


class GroupFixedEffectsIV(PanelRegressorMixin, PanelEstimator):
    """Grouped fixed effects by two-stage least squares (Sojli, Tham and Wang, 5.1).

    The groups are found by least squares on the first stage's fitted regressors,
    so the endogenous part of X does not shape them. The effects, the errors and
    the predictions use the structural residuals.

    Parameters
    ----------
    n_groups : int, default=2
        The number of groups.
    endog, instruments : str or list, default=None
        The endogenous regressors and the excluded instruments, as in
        `FixedEffectsIV`.
    first_stage : {"effects", "pooled"}, default="effects"
        ``"effects"`` includes all effects, and alternates with the search until
        the groups settle; given them, it is 2SLS on dummies. ``"pooled"`` is the
        paper's Algorithm 2. It is biased if the endogenous regressors have entity
        or group effects of their own that are correlated with the instruments.
        Its errors count those of the first stage, and ``cov="iid"`` gives the robust
        form.
    errors, debias
        As in `GroupFixedEffects`. They apply to the instruments too, which must be
        strictly exogenous. Debiasing takes its paths from a second search, on the
        structural residuals.
    entity, time, freq, entity_effects, absorb, init, n_init, algorithm, \
min_group_size, max_iter, tol, cov, missing, unseen, n_jobs, random_state, verbose
        As in `GroupFixedEffects`.
    formula : str, default=None
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, labels_, group_effects_, entity_effects_
        As in `GroupFixedEffects`.
    membership_proba_, error_model_, debiased_
        Likewise, from the structural residuals.
    objective_ : float
        The sum of squared residuals of the second stage.
    first_stage_, sargan_, hansen_, endogeneity_
        As in `FixedEffectsIV`, given the groups and with all effects.

    See Also
    --------
    skpanel.linear_model.FixedEffectsIV
    skpanel.inference.anderson_rubin_test

    References
    ----------
    Sojli, Tham and Wang (2018). Market-wide events and time fixed effects.

    Examples
    --------
    >>> from skpanel import GroupFixedEffectsIV
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(500, 20, 3, endogenous=True, random_state=0)
    >>> model = GroupFixedEffectsIV(3, endog="x1", instruments="z", random_state=0)
    >>> model.fit(data.X, data.y).coef_.round(1)
    array([1., 2.])
    """

    _title = "Grouped fixed effects, 2SLS"
    endog: Any
    instruments: Any
    first_stage: str
    entity_effects: bool
    absorb: Any
    errors: str = "iid"
    debias: bool | str = "auto"
    _rules = {**SEARCH_RULES, "first_stage": one_of("effects", "pooled")}
    _panel_tags = PanelTags(
        built_in=("time",), linear=True, instrumented=True, grouped=True
    )
    predict_group = predict_group
    _group_log_likelihoods = group_log_likelihoods

    def __init__(
        self,
        n_groups: int = 2,
        *,
        formula: str | None = None,
        endog: Any = None,
        instruments: Any = None,
        first_stage: str = "effects",
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
        errors: str = "iid",
        debias: bool | str = "auto",
        init: Any = "k-means++",
        n_init: int | str = "auto",
        algorithm: str = "vns",
        min_group_size: int = 2,
        max_iter: int = 1000,
        tol: float = 0.0,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        instruments = instrument_names(self.endog, self.instruments)
        return Roles(effects=as_terms(self.absorb), instruments=instruments)

    def _estimate(self, panel: Panel, hints: Hints = NO_HINTS) -> Fit:
        method = partial(
            instrumented_slopes,
            endog=mark(panel.schema, self.endog, "endog"),
            pooled_stage=self.first_stage == "pooled",
            cov=self.cov,
        )
        choices = Search.of(self, hints)
        effects = Effects.of(self, panel)
        return grouped_fit(method, panel, choices, effects, self.errors, self.debias)
