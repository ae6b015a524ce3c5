"""Grouped fixed effects with instruments."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.methods import predict_group
from .._base.parameters import SEARCH_RULES, one_of
from .._numerics.arrays import Bools, Floats, sum_of_squares
from .._numerics.instrumental import orthonormal
from .._numerics.least_squares import cross_products, least_squares
from .._panel import Factor, Panel, Roles, as_terms
from .._panel.messages import warn
from .._steps import Demeaned, Fit, Parameters, Report
from .._steps.groups import GroupDemeaning, Search, find_groups
from .._steps.groups.reports import KNOWN_GROUPS, linear_groups_fit
from .._steps.groups.search import with_groups
from .._steps.instruments import TwoStage, instrument_names, mark
from ..covariance._contract import Scores

_MOST_ROUNDS = 20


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
    entity, time, freq, entity_effects, absorb, init, n_init, algorithm, \
min_group_size, max_iter, tol, cov, missing, unseen, n_jobs, random_state, verbose
        As in `GroupFixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, labels_, group_effects_, entity_effects_
        As in `GroupFixedEffects`.
    objective_ : float
        The sum of squared residuals of the second stage.
    first_stage_, sargan_, hansen_, endogeneity_
        As in `FixedEffectsIV`, given the groups and with all effects.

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
    _rules = {**SEARCH_RULES, "first_stage": one_of("effects", "pooled")}
    _panel_tags = PanelTags(linear=True, instrumented=True, grouped=True)
    predict_group = predict_group

    def __init__(
        self,
        n_groups: int = 2,
        *,
        endog: Any = None,
        instruments: Any = None,
        first_stage: str = "effects",
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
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

    def _estimate(self, panel: Panel) -> Fit:
        entity_effects = bool(self.entity_effects) and panel.schema.has_ids
        choices, endog = Search.of(self), mark(panel.schema, self.endog, "endog")
        members = choices.entities(panel, entity_effects)
        pooled = Demeaned(panel.copy()) if self.first_stage == "pooled" else None
        known = GroupDemeaning(panel, entity_effects, as_terms(self.absorb))
        rank_tolerances = known.rank_tolerances
        # Instruments that cannot identify the slopes fail here, before the search.
        _two_stage(panel, rank_tolerances, endog, [], self.cov)

        # Group on the fitted regressors, and fit them again given the groups.
        stage = _first_stage(pooled.panel if pooled else panel, rank_tolerances, endog)
        search, warm, found = choices, panel.warm, None
        for _ in range(_MOST_ROUNDS):
            values = stage @ panel.values
            problem = known.problem(
                members, search.n_groups, search.min_group_size, values
            )
            new = find_groups(problem, members, search, warm)
            settled = pooled or (found and np.array_equal(new.labels, found.labels))
            found, within = (found or new)._replace(labels=new.labels), known.copy()
            factors = within.remove_groups(found.labels, members)
            if settled:
                break
            stage = _first_stage(within.panel, rank_tolerances, endog)
            search, warm = choices.descending_from(found.labels), None
        else:
            warn(
                f"The first stage and the groups did not settle in {_MOST_ROUNDS} "
                "rounds. The instruments may be weak, or the groups too many.",
                ConvergenceWarning,
            )
        assert found is not None

        # The second stage. Effects and errors use the structural residuals.
        panel = with_groups(within.panel, found.labels)
        stages = _two_stage(panel, rank_tolerances, endog, factors, self.cov)
        fitted = stage @ panel.values
        second = least_squares(fitted, panel.weights, rank_tolerances[: len(endog)])
        solved = second if pooled else stages.fit
        design = fitted[:-1][second.identified] if pooled else stages.design
        residuals = panel.y - solved.coef @ panel.x
        scores = stages.scorer(design, residuals, solved.bread)
        if pooled:
            scores.first_step = _pooled_stage_scores(
                pooled, panel, stage, endog, solved.coef, design
            )
        ssr, parameters = (
            sum_of_squares(residuals, panel.weights),
            Parameters(solved.coef, solved.identified),
        )
        fit = linear_groups_fit(within, found, parameters, ssr, second.ssr)
        facts = {"First stage": "pooled" if pooled else "with all effects"}
        report = Report({}, facts, [KNOWN_GROUPS]) | stages.report(panel.extras)
        return replace(fit, scores=scores).reporting(report)


def _two_stage(
    panel: Panel,
    rank_tolerances: Floats,
    endog: Bools,
    factors: Sequence[Factor],
    cov: Any,
) -> TwoStage:
    def scorer(design: Floats, residuals: Floats, bread: Floats) -> Scores:
        return Scores(panel, design, residuals, panel.weights, bread, factors)

    return TwoStage(panel, rank_tolerances, endog, scorer, cov)


def _first_stage(panel: Panel, rank_tolerances: Floats, endog: Bools) -> Floats:
    """Return the matrix that turns the variables into fitted regressors and y."""
    n_x, n_variables = len(endog), len(panel.values)
    stage = np.eye(n_variables)[[*range(n_x), -1]]
    given = np.concatenate([np.flatnonzero(~endog), np.arange(n_x, n_variables - 1)])
    for k in np.flatnonzero(endog):
        stage[k, k] = 0.0
        stage[k, given] = least_squares(
            panel.values[[*given, k]], panel.weights, rank_tolerances[given]
        ).coef
    return stage


def _pooled_stage_scores(
    pooled: Demeaned,
    within: Panel,
    stage: Floats,
    endog: Bools,
    coef: Floats,
    design: Floats,
) -> Floats:
    """Return what a pooled first stage adds to each row's score (Newey, 1984).

    With v = (x - fitted x)'b, that is design * v within the effects, less
    design' Z~ (Z'Z)^-1 z * v in the pooled rows, where Z~ is Z within the effects.
    The two cancel only if both stages remove the same effects.
    """
    values, weights, n_x = pooled.panel.values, within.weights, len(endog)
    given = np.concatenate([np.flatnonzero(~endog), np.arange(n_x, len(values) - 1)])
    usable, basis = orthonormal(values[given], weights, pooled.rank_tolerances[given])
    given = given[usable]
    inside = np.linalg.solve(
        cross_products(values[given], basis, weights), within.values[given]
    )
    unexplained = coef @ (np.eye(n_x, len(values)) - stage[:-1])
    scores = design * (unexplained @ within.values)
    scores -= cross_products(design, inside, weights) @ basis * (unexplained @ values)
    return scores if weights is None else scores * weights
