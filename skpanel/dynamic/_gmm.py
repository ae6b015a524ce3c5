"""Difference and system GMM."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import FLAG, NONE, Rule, integer, one_of
from .._numerics.arrays import Bools, Ints
from .._numerics.iv.gmm import Equations
from .._panel import ENTITY, TIME, Factor, Panel, Roles, names_in, term_label
from .._panel.messages import listing, show, warn
from .._steps import Fit, Report
from .._steps.columns import mark
from .._steps.lagged_outcome import outcome_shifts
from .._steps.linear.demeaned import pooled_fit, with_effects_in_levels
from .._steps.shifts import Shifts, follows_by_one
from ..covariance import Clustered
from ..covariance._choose import choose_covariance, require_whole_entities
from ..covariance._contract import CovarianceEstimator
from ..exceptions import InferenceWarning
from ._equations import Design, instruments, least_size, make_design, regressors
from ._estimate import GMMSteps, too_few_clusters
from ._lags import (
    cross_fit_forward,
    dynamics_report,
    forecast,
    history_report,
    parent_columns,
    require_periods,
    with_lags,
)
from ._limits import require_affordable, require_room_for_lags
from ._moments import Source, differences, orthogonal_deviations
from ._roles import find_kin, lag_polynomial, repeats_built_lags, report_kin


class DynamicPanelGMM(PanelRegressorMixin, PanelEstimator):
    """Lags of y with entity effects, by difference or system GMM.

    The estimators of Arellano and Bond (1991) and Blundell and Bond (1998), with
    the conventions of plm. The errors must not be serially correlated. The lags of
    y are built by the calendar, and a row with a missing regressor still supplies
    lags and instruments. ``predict`` gives one-step forecasts from the y seen in
    ``fit``, which is kept; it is NaN where a lag is unknown.

    Parameters
    ----------
    lags : int, default=1
        The lags of y in the model, named as in ``y_lag1``. They come first.
    endog : str or list, default=None
        Regressors correlated with the current error; lags 2 and over instrument
        them. A column that is a lag of another one here takes its role, named or
        not, and adds no instruments.
    predetermined : str or list, default=None
        Regressors correlated with past errors only; lags 1 and over instrument
        them. All other regressors are strictly exogenous, and in system GMM also
        uncorrelated with the entity effect.
    system : bool, default=False
        Whether to add the equation in levels, instrumented by differences. These
        must be uncorrelated with the entity effect.
    steps : {1, 2}, default=2
        Two-step errors have Windmeijer's (2005) correction.
    collapse : bool, default=False
        Whether to use one instrument for each lag, not for each lag and period.
    max_instrument_lag : int, default=None
        The deepest lag to use.
    time_effects : bool, default=True
        Whether each period has its own effect.
    transformation : {"difference", "orthogonal"}, default="difference"
        Forward orthogonal deviations lose fewer rows to gaps. As in ``xtabond2``
        they are dated one period late, so lags count alike under both.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clusters and weights must take entities whole;
        ``cov="iid"`` gives the uncorrected errors. Tests use the normal.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, entity_effects_, time_effects_
        As in `FixedEffects`.
    n_obs_ : int
        The transformed equations.
    n_instruments_ : int
        The instruments that are not collinear, period dummies included.
    sargan_, hansen_ : HypothesisTest
        The overidentification tests: under iid errors, and from the second step.
    one_step_j_ : float
        Hansen's criterion at the first step, which plm's ``sargan`` reports there.
    difference_in_hansen_ : DataFrame
        The test of each set of instruments that the others can do without.
    ar1_, ar2_ : HypothesisTest
        Tests of serial correlation in the differenced residuals. The first should
        reject and the second should not.
    long_run_ : DataFrame
        Each regressor's slope, summed over its lags, and divided by 1 minus the sum of
        the slopes of lagged y. It has errors, and is NaN if the process is not stable.
    half_life_, half_life_std_error_ : float
        ``log(0.5) / log(sum of the lags of y)``, in periods; exact for one lag.

    See Also
    --------
    skpanel.dynamic.AndersonHsiao
    skpanel.dynamic.LongDifference
    skpanel.dynamic.RecursiveDemeaningIV

    References
    ----------
    Arellano and Bond (1991). Some tests of specification for panel data: Monte Carlo
    evidence and an application to employment equations.

    Windmeijer (2005). A finite sample correction for the variance of linear efficient
    two-step GMM estimators.

    Examples
    --------
    >>> from skpanel import DynamicPanelGMM
    >>> from skpanel.datasets import make_dynamic_panel
    >>> data = make_dynamic_panel(random_state=0)
    >>> model = DynamicPanelGMM().fit(data.X, data.y)
    >>> model.coef_names_.tolist(), model.coef_.round(1).tolist()
    (['y_lag1', 'x'], [0.5, 1.0])
    """

    _panel_tags = PanelTags(
        built_in=("entity",),
        linear=True,
        instrumented=True,
        lagged=True,
        keeps_incomplete=True,
    )
    _index = forecast
    _cross_fit = cross_fit_forward
    lags: int
    endog: Any
    predetermined: Any
    system: bool
    steps: int
    collapse: bool
    max_instrument_lag: int | None
    time_effects: bool
    transformation: str
    _rules = {
        "lags": integer(0),
        "system": FLAG,
        "steps": Rule(lambda v: integer(1).accepts(v) and v <= 2, "1 or 2"),
        "collapse": FLAG,
        "max_instrument_lag": NONE | integer(2),
        "transformation": one_of("difference", "orthogonal"),
    }

    def __init__(
        self,
        lags: int = 1,
        *,
        formula: str | None = None,
        endog: Any = None,
        predetermined: Any = None,
        system: bool = False,
        steps: int = 2,
        collapse: bool = False,
        max_instrument_lag: int | None = None,
        time_effects: bool = True,
        transformation: str = "difference",
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        require_whole_entities(self.cov)
        if isinstance(self.cov, Clustered) and (
            self.cov.kind != "CR1" or len(self.cov.by) > 1
        ):
            raise ValueError("The GMM weight needs plain clusters in one dimension.")
        return Roles()

    def _estimate(self, panel: Panel) -> Fit:
        kind = "System" if self.system else "Difference"
        title = f"{kind} GMM, {'two steps' if self.steps == 2 else 'one step'}"
        report = history_report(panel, self.lags) | Report({"_title": title})
        if not panel.schema.has_ids:
            return pooled_fit(panel).reporting(report)
        # The lags of y. A row without them still supplies instruments.
        panel.check_order()
        require_periods(np.bincount(panel.entity.codes) - 2 >= self.lags, self.lags + 2)
        require_room_for_lags(self.lags, panel.n_rows)
        wide = with_lags(panel, self.lags)
        levels = wide.complete("missing or without lags")
        require_periods(levels.follows(), self.lags + 2)

        # The equations, transformed to be free of the entity effects.
        by_difference = self.transformation == "difference"
        transform = (differences if by_difference else orthogonal_deviations)(levels)
        design = make_design(levels, transform, self.system, self.time_effects)
        require_periods(transform.rows >= 0, self.lags + 2)

        # Each regressor's role gives its instruments; then one or two steps of GMM.
        parents, clusters = parent_columns(wide, self.lags), _clusters(levels, self.cov)
        follows = follows_by_one(wide, wide.periods())
        shifts = outcome_shifts(wide, follows, self.lags, panel.schema.outcome)
        estimate, identified, notes = _solve(
            self, wide, design, clusters, parents, shifts, follows
        )

        used = np.zeros(levels.n_rows, dtype=bool)
        used[transform.rows] = True
        sample = levels.keep(used, "lost to the transformation")
        fit = estimate.fit(sample, identified, term_label(clusters.name))
        fit = with_effects_in_levels(fit, levels, [ENTITY, *[TIME] * self.time_effects])
        report |= dynamics_report(
            fit, parents, lag_polynomial(shifts, self.lags, len(identified))
        )
        return fit.reporting(report | Report(notes=notes))


def _clusters(levels: Panel, cov: str | CovarianceEstimator) -> Factor:
    """Return the clusters, which must hold whole entities."""
    terms = choose_covariance(cov)._terms()
    replace(levels, factors={n: levels.factors[n] for n in names_in(terms)}).by_entity()
    return levels.factor(terms[0]) if terms else levels.entity


def _first_lags(model: DynamicPanelGMM, wide: Panel) -> Ints:
    """Return each regressor's first valid lag as an instrument; 0 if exogenous."""
    schema = wide.with_values(wide.values, wide.schema.names[model.lags :]).schema
    endog = mark(schema, model.endog, "endog")
    predetermined = mark(schema, model.predetermined, "predetermined")
    if (endog & predetermined).any():
        both = np.array(schema.names)[endog & predetermined]
        raise ValueError(f"{listing(both)}: named in both endog= and predetermined=.")
    return np.concatenate([np.full(model.lags, 2), 2 * endog + predetermined])


def _solve(
    model: DynamicPanelGMM,
    wide: Panel,
    design: Design,
    clusters: Factor,
    parents: Ints,
    shifts: dict[int, Shifts],
    follows: Bools,
) -> tuple[GMMSteps, Bools, list[str]]:
    """Return the estimate, which regressors it kept, and notes on their roles."""
    roles, names, n_lags = _first_lags(model, wide), wide.schema.names, model.lags
    entering = (
        clusters.codes if design.system else clusters.codes[design.transform.rows]
    )
    size = least_size(design, int(np.count_nonzero(np.bincount(entering))))
    require_affordable(size)

    columns = np.arange(len(names))
    others = [k for k in range(n_lags, len(names)) if roles[k] or k not in shifts]
    kin = find_kin(wide, follows, roles, parents, others)
    past_y = ~np.isin(columns, others)
    derived = past_y | np.isin(columns, list(kin))
    dummies, x, y, identified, changing = regressors(
        design,
        np.where(columns < n_lags, 5, np.where(derived, 1, 2 * roles)),
        repeats_built_lags(shifts, n_lags, len(names)),
    )

    notes = report_kin(names, kin, "It adds no instruments.", identified)
    for k in np.flatnonzero(past_y & identified & (columns >= n_lags)):
        notes.append(
            f"{show(names[k])} is made from lags of the outcome, so it is not strictly "
            "exogenous. The outcome's earlier levels instrument it."
        )
        warn(f"{notes[-1]} Build lags of y with lags=.", InferenceWarning)
    named = (roles > 0) & identified & ~derived
    sources = (
        [Source(wide.schema.outcome, wide.y, 2)] if (past_y & identified).any() else []
    )
    sources += [
        Source(names[k], wide.x[k], roles[k])
        for k in np.flatnonzero(named)
        if parents[k] == k or not named[parents[k]]
    ]
    exogenous = (roles == 0) & identified & ~derived
    z, sets = instruments(
        design,
        wide,
        sources,
        exogenous,
        changing,
        model.collapse,
        model.max_instrument_lag,
        size,
    )
    n_parameters = dummies.shape[1] + identified.sum()
    if model.steps == 2 and size.clusters < n_parameters:
        raise too_few_clusters(size.clusters, n_parameters)
    equations = Equations(dummies, x, y, z, clusters.codes)
    first = equations.solve(equations.first_root)
    if first is None:
        raise ValueError(
            f"The {len(equations.first_root)} instruments do not identify the "
            f"{n_parameters} parameters. Allow more lags, or use more periods."
        )
    estimate = GMMSteps(
        equations,
        first,
        sets,
        design.levels,
        size.clusters,
        model.steps,
        model.cov == "iid",
    )
    return estimate, identified, notes
