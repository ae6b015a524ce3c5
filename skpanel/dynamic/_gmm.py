"""Difference and system GMM."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._base.instruments import mark
from .._base.parameters import FLAG, NONE, Rule, integer, one_of, store_parameters
from .._numerics.arrays import Ints
from .._numerics.gmm import Equations, inverse_root
from .._numerics.least_squares import least_squares, noise_floors
from .._panel import Factor, Panel, names_in, term_label
from .._panel.messages import listing, warn
from ..covariance import Clustered
from ..covariance._choose import require_whole_entities
from ..covariance._contract import Covariance
from ..exceptions import InferenceWarning
from ._base import LaggedModel, complete, parent_columns, require_periods
from ._estimate import Estimate
from ._moments import Block, Instruments, Source, differences, orthogonal_deviations


class DynamicPanelGMM(LaggedModel):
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
        them. A column that is a lag of another one here adds no instruments.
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
    entity, time, freq, cov, missing, unseen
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
        Each regressor's slope, summed over its lags, over one less the sum of the
        lags of y; with errors. NaN if the process is not stable.
    half_life_, half_life_std_error_ : float
        ``log(0.5) / log(sum of the lags of y)``, in periods; exact for one lag.

    Examples
    --------
    >>> from skpanel import DynamicPanelGMM
    >>> from skpanel.datasets import make_dynamic_panel
    >>> data = make_dynamic_panel(random_state=0)
    >>> model = DynamicPanelGMM().fit(data.X, data.y)
    >>> model.coef_names_.tolist(), model.coef_.round(1).tolist()
    (['y_lag1', 'x'], [0.5, 1.0])
    """

    endog: Any
    predetermined: Any
    system: bool
    steps: int
    collapse: bool
    max_instrument_lag: int | None
    time_effects: bool
    transformation: str
    _rules: ClassVar[Mapping[str, Rule]] = {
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

    def _reading(self) -> dict[str, Any]:
        require_whole_entities(self.cov)
        if isinstance(self.cov, Clustered) and (
            self.cov.kind != "CR1" or len(self.cov.by) > 1
        ):
            raise ValueError("The GMM weight needs plain clusters in one dimension.")
        return super()._reading()

    def _fit_panel(self, panel: Panel) -> None:
        kind = "System" if self.system else "Difference"
        self._title = f"{kind} GMM, {'two steps' if self.steps == 2 else 'one step'}"
        wide = self._start(panel)
        if not panel.schema.has_ids:
            return self._fit_pooled(wide)
        levels = complete(wide, "missing or without lags")
        transform = (
            differences
            if self.transformation == "difference"
            else orthogonal_deviations
        )
        require_periods(levels.follows(), self.lags + 2)
        blocks = [transform(levels)]
        require_periods(blocks[0].rows >= 0, self.lags + 2)
        if self.system:
            blocks.append(
                Block(
                    sparse.eye_array(levels.n_rows, format="csr"),
                    np.arange(levels.n_rows),
                    0,
                )
            )
        parents, clusters = parent_columns(wide, self.lags), self._clusters(levels)
        estimate = self._estimate(wide, levels, blocks, parents, clusters)

        used = np.zeros(levels.n_rows, dtype=bool)
        used[blocks[0].rows] = True
        self._store_sample(levels.keep(used, "lost to the transformation"))
        self._store_estimate(estimate, len(levels.x), clusters)
        self._store_levels(levels, self.time_effects)
        self._store_dynamics(parents)

    def _clusters(self, levels: Panel) -> Factor:
        terms = self._covariance_terms()
        replace(
            levels, factors={n: levels.factors[n] for n in names_in(terms)}
        ).by_entity()
        return levels.factor(terms[0]) if terms else levels.entity

    def _roles(self) -> Ints:
        """Return each regressor's first valid lag as an instrument; 0 if exogenous."""
        endog, predetermined = (
            mark(self._schema, getattr(self, n), n) for n in ("endog", "predetermined")
        )
        if (endog & predetermined).any():
            both = np.array(self._schema.names)[endog & predetermined]
            raise ValueError(
                f"{listing(both)}: named in both endog= and predetermined=."
            )
        return np.concatenate([np.full(self.lags, 2), 2 * endog + predetermined])

    def _estimate(
        self,
        wide: Panel,
        levels: Panel,
        blocks: list[Block],
        parents: Ints,
        clusters: Factor,
    ) -> Estimate:
        first_lags, names = self._roles(), wide.schema.names
        places = np.flatnonzero(~np.isnan(wide.values).any(axis=0))
        built = Instruments(
            wide, places, blocks, self.collapse, self.max_instrument_lag
        )
        if self.lags:
            built.add_lags(Source(self._y_name, wide.y, 2))
        for k in range(self.lags, len(names)):
            if first_lags[k] and (parents[k] == k or not first_lags[parents[k]]):
                built.add_lags(Source(names[k], wide.x[k], first_lags[k]))

        dummies = np.ones((levels.n_rows, int(self.system)))
        if self.time_effects:
            dummies = np.eye(levels.time.n_levels)[levels.time.codes]
        # The dummies come first, so that a regressor that they absorb is dropped.
        x = np.hstack([dummies, levels.x.T])
        stacked = sparse.vstack([block.matrix for block in blocks], format="csr")
        transformed, n_rows = stacked @ x, len(blocks[0].rows)
        noise = np.linalg.norm(transformed[:n_rows], axis=0) <= 1e-3 * noise_floors(
            x.T, None
        )
        transformed[:n_rows, noise] = 0.0
        parts = np.split(transformed, [n_rows])[: len(blocks)]
        for number, part in enumerate(parts):
            built.add_dense(
                "exogenous regressors",
                number,
                part[:, dummies.shape[1] :][:, first_lags == 0],
            )
        built.add_dense("", len(parts) - 1, parts[-1][:, : dummies.shape[1]])

        rows = np.concatenate([block.rows for block in blocks])
        root = np.sqrt(levels.entity_weights())[levels.entity.codes]
        z = sparse.diags_array(root[rows]) @ built.matrix()
        transformed *= root[rows, None]
        y = stacked @ levels.y * root[rows]
        equations = Equations(
            transformed, y, z, clusters.codes[rows], inverse_root(built.first_weight(z))
        )
        floors = noise_floors(transformed.T, None)
        varies = least_squares(np.vstack([transformed.T, y]), None, floors).kept
        if (varies & ~equations.kept).any():
            raise ValueError(
                f"The {len(equations.first_root)} instruments do not identify the "
                f"{varies.sum()} parameters. Allow more lags, or use more periods."
            )
        in_levels = x[:, equations.kept] * root[:, None], levels.y * root
        return Estimate(
            equations,
            np.array(built.sets),
            blocks[0],
            levels,
            in_levels,
            clusters,
            self.steps,
            self.cov == "iid",
        )

    def _store_estimate(
        self, estimate: Estimate, n_slopes: int, clusters: Factor
    ) -> None:
        kept = estimate.equations.kept[len(estimate.equations.kept) - n_slopes :]
        slopes = slice(len(estimate.cov) - kept.sum(), None)
        self.coef_ = np.zeros(n_slopes)
        self.coef_[kept] = estimate.step.coef[slopes]
        name = f"clustered by {term_label(clusters.name)} ({estimate.n_clusters})"
        name = (
            "uncorrected"
            if self.cov == "iid"
            else name + ", Windmeijer" * (self.steps == 2)
        )
        notes = ("No small-sample factor. An instrument that an entity lacks is zero.",)
        self._store_covariance(
            Covariance(estimate.cov[slopes, slopes], np.inf, name, notes), kept
        )
        self._facts["Instruments"] = self.n_instruments_ = len(
            estimate.equations.first_root
        )
        self.sargan_, self.hansen_, self.ar1_, self.ar2_ = map(
            self._store_test,
            (
                estimate.sargan(),
                estimate.hansen(),
                estimate.serial(1),
                estimate.serial(2),
            ),
        )
        self.one_step_j_ = estimate.one_step_j()
        self.difference_in_hansen_ = estimate.difference_in_hansen()
        if self.n_instruments_ > estimate.n_clusters:
            self._notes.append(
                f"The {self.n_instruments_} instruments outnumber the "
                f"{estimate.n_clusters} entities or clusters, which biases the slopes "
                "and blunts Hansen's test."
            )
            warn(
                f"{self._notes[-1]} Set collapse=True or max_instrument_lag.",
                InferenceWarning,
            )
