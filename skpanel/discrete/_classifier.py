"""Logit and probit, pooled or with known effects."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

from .._base.binary import BinaryClassifier, MarginalEffectsMixin
from .._base.known import effect_terms
from .._base.likelihood import Likelihood
from .._base.margins import average_effects
from .._base.mundlak import EntityMeans
from .._base.parameters import Rule, one_of, store_parameters
from .._numerics.arrays import Floats
from .._numerics.families import LINKS
from .._panel import Panel
from .._panel.messages import warn
from ..exceptions import InferenceWarning
from ._base import LikelihoodEstimator

_SHORT = 30


class FixedEffectsClassifier(
    BinaryClassifier, MarginalEffectsMixin, LikelihoodEstimator
):
    """Logit or probit by maximum likelihood, with any known effects.

    Rows in a level whose outcome never varies, and rows that the regressors
    separate, say nothing about the slopes. They are left out and counted. Such
    rows, and new ones like them, are predicted at their limit of 0 or 1. A regressor
    that separates gets 0 and NaN.

    Parameters
    ----------
    link : {"logit", "probit"}, default="logit"
        The distribution.
    entity_effects : bool, default=False
        Whether each entity has its own level. With few rows an entity this biases
        the slopes away from zero, and warns; see `ConditionalLogit` and ``mundlak``.
    time_effects, absorb
        As in `FixedEffects`. With no effects there is an intercept.
    mundlak : bool, default=False
        Whether to add the entity means of the regressors, named ``x_mean``. A new
        entity's means come from its own rows.
    information : {"observed", "expected"}, default="observed"
        The bread of the covariance. They differ for the probit: Stata and
        statsmodels use the first, and R's ``glm`` the second.
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-7
        Stop when a step moves no row's index by more.
    entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. Clustered errors carry the factor C/(C-1) only, for
        C clusters.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels. The model is of the chance of the second.
    coef_, coef_names_, std_errors_, cov_, intercept_, n_obs_, n_dropped_
        As in `FixedEffects`.
    log_likelihood_ : float
        At the maximum.
    n_iter_ : int
        The Newton steps.

    Examples
    --------
    >>> from skpanel import FixedEffectsClassifier
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = FixedEffectsClassifier(time_effects=True).fit(data.X, data.y > 65)
    >>> model.marginal_effects()["coef"].round(1).tolist()
    [0.2]
    """

    link: str
    mundlak: bool
    information: str
    _rules: ClassVar[Mapping[str, Rule]] = {
        **LikelihoodEstimator._rules,
        "link": one_of(*LINKS),
        "information": one_of("observed", "expected"),
    }

    def __init__(
        self,
        link: str = "logit",
        *,
        entity_effects: bool = False,
        time_effects: bool = False,
        absorb: Any = None,
        mundlak: bool = False,
        information: str = "observed",
        max_iter: int = 100,
        tol: float = 1e-7,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _reading(self) -> dict[str, Any]:
        reading = super()._reading()
        return {**reading, "needs": reading["needs"] + ["entity"] * self.mundlak}

    def _fit_panel(self, panel: Panel) -> None:
        self._title, self._family = self.link.capitalize(), LINKS[self.link]
        self._means = EntityMeans.of(panel, self.mundlak)
        terms = effect_terms(self, panel.schema.has_ids)
        fit = Likelihood(
            self._means.added_to(panel), self._family, terms, self.max_iter, self.tol
        )
        self._store_likelihood(fit)
        scores = fit.scores(self.information == "observed", count_parameters=False)
        self._infer(scores, fit.kept)
        self._margins = average_effects(fit, scores, panel.restore(panel.x), self.cov)
        if self._effects.entity is not None:
            length = fit.panel.n_rows / fit.panel.entity.n_levels
            if length < _SHORT:
                self._notes.append(
                    f"With {length:.1f} rows an entity, the entity effects are "
                    "incidental parameters, and inflate the slopes by roughly "
                    f"{1 / (length - 1):.0%}."
                )
                warn(
                    f"{self._notes[-1]} Use ConditionalLogit or mundlak=True.",
                    InferenceWarning,
                )

    def _index(self, panel: Panel) -> Floats:
        x = self._means.added_to(panel).x
        return self._predicted_index(panel, x, self.coef_ @ x + self.intercept_)

    def _probability(self, index: Floats) -> Floats:
        return self._family.mean(index)

    def _cross_fit_panel(self, panel: Panel) -> Floats:
        x = self._means.added_to(panel).x
        index = self.coef_ @ x + self.intercept_
        return self._probability(self._scored_index(self._family, panel, x, index))
