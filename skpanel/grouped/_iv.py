"""Grouped fixed effects with instruments."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base.effects import residual_mixing
from .._base.instruments import InstrumentsMixin, TwoStage, mark
from .._base.linear import Partialled
from .._base.parameters import Rule, one_of, store_parameters
from .._numerics.arrays import Bools, Floats, Ints, sum_of_squares
from .._numerics.groups.problem import Limits, Solution
from .._numerics.instrumental import orthonormal
from .._numerics.least_squares import cross_products, least_squares
from .._numerics.parallel import one_blas_thread
from .._panel import Panel, as_terms
from .._panel.messages import warn
from ..covariance._contract import Scores
from ._members import Members
from ._regressor import GroupedRegressor
from ._within import Within

_MOST_ROUNDS = 20


class GroupFixedEffectsIV(InstrumentsMixin, GroupedRegressor):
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
    _rules: ClassVar[Mapping[str, Rule]] = {
        **GroupedRegressor._rules,
        "first_stage": one_of("effects", "pooled"),
    }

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

    def _reading(self) -> dict[str, Any]:
        return {**super()._reading(), "numeric": self._instrument_names()}

    @one_blas_thread()
    def _fit_panel(self, panel: Panel) -> Self:
        entity_effects = bool(self.entity_effects) and panel.schema.has_ids
        members, endog = (
            self._members(panel, entity_effects),
            mark(panel.schema, self.endog, "endog"),
        )
        pooled = self.first_stage == "pooled"
        first = Partialled(panel.copy()) if pooled else None
        known = Within(panel, entity_effects, as_terms(self.absorb))
        # Fail before the search if the instruments cannot do.
        self._stages(panel, known.floors, endog, [])
        stage = _first_stage(first.panel if first else panel, known.floors, endog)

        labels: Ints | None = None
        for _ in range(_MOST_ROUNDS):
            found = self._group(known, members, stage, labels)
            settled = pooled or (labels is not None and np.array_equal(found, labels))
            within, labels = known.copy(), found
            effects = within.remove_groups(labels, members)
            if settled:
                break
            stage = _first_stage(within.panel, known.floors, endog)
        else:
            warn(
                f"The first stage and the groups did not settle in {_MOST_ROUNDS} "
                "rounds. The instruments may be weak, or the groups too many.",
                ConvergenceWarning,
            )

        panel, n_x = within.panel, len(endog)
        self._store_sample(panel)
        stages = self._stages(panel, known.floors, endog, effects)
        fitted = stage @ panel.values
        second = least_squares(fitted, panel.weights, known.floors[:n_x])
        fit, design = (
            (second, fitted[:-1][second.kept])
            if pooled
            else (stages.fit, stages.design)
        )
        self.coef_, residuals = fit.coef, panel.y - fit.coef @ panel.x
        ssr, mixing = (
            sum_of_squares(residuals, panel.weights),
            residual_mixing(fit.coef, len(panel.values)),
        )
        self._store_effects(within, mixing, ssr, second.ssr)
        self._facts["First stage"] = "pooled" if pooled else "with all effects"
        scores = stages.scorer(design, residuals, fit.bread)
        if first is not None:
            scores.first_step = _pooled_stage_scores(
                first, panel, stage, endog, fit.coef, design
            )
        self._infer(scores, fit.kept)
        self._store_diagnostics(stages, self._instrument_names())
        return self

    def _group(
        self, known: Within, members: Members, stage: Floats, old: Ints | None
    ) -> Ints:
        values = stage @ known.panel.values
        problem = known.problem(members, self.n_groups, self.min_group_size, values)
        if old is None:
            return members.all_labels(self._search(problem, members).labels)
        start = Solution(old[members.entities], None)
        if not self.max_iter or self.n_groups == 1:
            return old
        limits = Limits(self.max_iter, self.tol)
        if self.algorithm == "lloyd":
            return members.all_labels(problem.alternate(start, limits).labels)
        return members.all_labels(problem.descend(start, 0, limits, 0).labels)

    def _stages(
        self, panel: Panel, floors: Floats, endog: Bools, effects: Any
    ) -> TwoStage:
        def scorer(design: Floats, residuals: Floats, bread: Floats) -> Scores:
            return Scores(panel, design, residuals, panel.weights, bread, effects)

        return TwoStage(panel, floors, endog, scorer, self.cov)


def _first_stage(panel: Panel, floors: Floats, endog: Bools) -> Floats:
    """Return the matrix that turns the variables into fitted regressors and y."""
    n_x, n_variables = len(endog), len(panel.values)
    stage = np.eye(n_variables)[[*range(n_x), -1]]
    given = np.concatenate([np.flatnonzero(~endog), np.arange(n_x, n_variables - 1)])
    for k in np.flatnonzero(endog):
        stage[k, k] = 0.0
        stage[k, given] = least_squares(
            panel.values[[*given, k]], panel.weights, floors[given]
        ).coef
    return stage


def _pooled_stage_scores(
    pooled: Partialled,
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
    usable, basis = orthonormal(values[given], weights, pooled.floors[given])
    given = given[usable]
    inside = np.linalg.solve(
        cross_products(values[given], basis, weights), within.values[given]
    )
    unexplained = coef @ (np.eye(n_x, len(values)) - stage[:-1])
    scores = design * (unexplained @ within.values)
    scores -= cross_products(design, inside, weights) @ basis * (unexplained @ values)
    return scores if weights is None else scores * weights
