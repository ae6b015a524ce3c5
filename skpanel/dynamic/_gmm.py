"""Difference and system GMM."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import FLAG, NONE, Rule, integer, one_of
from .._numerics.arrays import Bools, Ints
from .._numerics.iv.gmm import Equations, Step
from .._panel import ENTITY, TIME, Factor, Panel, Roles, names_in, term_label
from .._panel.messages import listing
from .._steps import Fit, Report
from .._steps.columns import mark
from .._steps.lagged_outcome import outcome_shifts
from .._steps.linear.demeaned import pooled_fit, with_effects_in_levels
from .._steps.shifts import Shifts, follows_by_one
from ..covariance import Clustered
from ..covariance._choose import choose_covariance, require_whole_entities
from ..covariance._contract import CovarianceEstimator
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
from ._moments import differences, orthogonal_deviations
from ._roles import lag_polynomial, repeats_built_lags
from ._sources import find_roles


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
        Two-step standard errors have Windmeijer's (2005) correction.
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
        ``cov="iid"`` gives the uncorrected standard errors. Tests use the normal.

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
        the slopes of lagged y. It has standard errors, and is NaN if the process is not
        stable.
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
        wide = _with_checked_lags(panel, self.lags)
        design = _transformed_design(self, wide)
        levels = design.levels

        # Each regressor's role gives its instruments; then one or two steps of GMM.
        parents = parent_columns(wide, self.lags)
        clusters = _clusters(levels, self.cov)
        follows = follows_by_one(wide, wide.periods())
        shifts = outcome_shifts(wide, follows, self.lags, panel.schema.outcome)
        estimate, identified, notes = _solve(
            self, wide, design, clusters, parents, shifts, follows
        )

        fit = estimate.fit(_sample(design), identified, term_label(clusters.name))
        terms = [ENTITY, TIME] if self.time_effects else [ENTITY]
        fit = with_effects_in_levels(fit, levels, terms)
        shares = lag_polynomial(shifts, self.lags, len(identified))
        report |= dynamics_report(fit, parents, shares)
        return fit.reporting(report | Report(notes=notes))


def _with_checked_lags(panel: Panel, n_lags: int) -> Panel:
    """Add the lags of y. A row that lacks them stays, to supply instruments."""
    panel.check_order()
    require_periods(np.bincount(panel.entity.codes) - 2 >= n_lags, n_lags + 2)
    require_room_for_lags(n_lags, panel.n_rows)
    return with_lags(panel, n_lags)


def _transformed_design(model: DynamicPanelGMM, wide: Panel) -> Design:
    """Return the complete rows, with the transformation that removes the effects."""
    levels = wide.complete("missing or without lags")
    require_periods(levels.follows(), model.lags + 2)
    if model.transformation == "difference":
        transform = differences(levels)
    else:
        transform = orthogonal_deviations(levels)
    design = make_design(levels, transform, model.system, model.time_effects)
    require_periods(transform.rows >= 0, model.lags + 2)
    return design


def _sample(design: Design) -> Panel:
    """Return the rows that have a transformed equation."""
    used = np.zeros(design.levels.n_rows, dtype=bool)
    used[design.transform.rows] = True
    return design.levels.keep(used, "lost to the transformation")


def _clusters(levels: Panel, cov: str | CovarianceEstimator) -> Factor:
    """Return the clusters, which must hold whole entities."""
    terms = choose_covariance(cov)._terms()
    factors = {name: levels.factors[name] for name in names_in(terms)}
    replace(levels, factors=factors).by_entity()  # refuses clusters that split entities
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
    first_lags = _first_lags(model, wide)
    size = least_size(design, _count_clusters(design, clusters))
    require_affordable(size)

    roles = find_roles(wide, model.lags, first_lags, parents, shifts, follows)
    repeated = repeats_built_lags(shifts, model.lags, len(first_lags))
    dummies, x, y, identified, changing = regressors(design, roles.priority(), repeated)
    notes = roles.notes(wide.schema.names, identified)
    z, sets = instruments(
        design,
        wide,
        roles.sources(wide, parents, identified),
        roles.exogenous() & identified,
        changing,
        model.collapse,
        model.max_instrument_lag,
        size,
    )
    n_parameters = dummies.shape[1] + identified.sum()
    if model.steps == 2 and size.clusters < n_parameters:
        raise too_few_clusters(size.clusters, n_parameters)
    equations = Equations(dummies, x, y, z, clusters.codes)
    first = _first_step(equations, n_parameters)
    uncorrected = model.cov == "iid"
    estimate = GMMSteps(
        equations, first, sets, design.levels, size.clusters, model.steps, uncorrected
    )
    return estimate, identified, notes


def _count_clusters(design: Design, clusters: Factor) -> int:
    """Count the clusters that have an equation."""
    codes = clusters.codes if design.system else clusters.codes[design.transform.rows]
    return int(np.count_nonzero(np.bincount(codes)))


def _first_step(equations: Equations, n_parameters: int) -> Step:
    """Return the estimate under the weight that is efficient for iid errors."""
    first = equations.solve(equations.first_root)
    if first is None:
        raise ValueError(
            f"The {len(equations.first_root)} instruments do not identify the "
            f"{n_parameters} parameters. Allow more lags, or use more periods."
        )
    return first
