"""The logit for several classes that have no order."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from .._base import PanelEstimator, PanelTags, store_parameters
from .._base.methods import marginal_effects
from .._base.multiclass import PanelMulticlassMixin
from .._numerics.arrays import Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles
from .._panel.formulas.changes import changes_of
from .._panel.messages import listing
from .._steps import Fit
from .._steps.fit import Report
from .._steps.guard import resting_on
from .._steps.likelihood.classes import classes_report, present_classes
from .._steps.likelihood.equations import Equation, Equations
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import solve

_MOST_CLASSES = 30  # the marginal effects' work grows with their cube


class MultinomialLogit(PanelMulticlassMixin, PanelEstimator):
    """The multinomial logit, pooled over the rows (Verbeek, 2022, 6.44).

    The log of the odds of class j against the base is ``x'b_j``. Those odds do not
    depend on the other classes, which is unrealistic if two classes are close
    substitutes.

    Parameters
    ----------
    base : label, default=None
        The class that the others are compared with; by default the first. It changes no
        probability or marginal effect.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, std_errors_ : ndarray of shape (n_classes - 1, n_regressors)
        A row for each class but the base. The summary names them ``class:x``.
    intercept_ : ndarray of shape (n_classes - 1,)
        Their intercepts.
    base_ : label
        The base class.
    classes_, coef_names_, cov_, log_likelihood_, pseudo_r2_, hit_rates_
        As in `FixedEffectsClassifier`.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.discrete.OrderedClassifier

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import MultinomialLogit
    >>> from skpanel.datasets import load_gapminder
    >>> model = MultinomialLogit("Europe", formula="continent ~ lifeExp")
    >>> model.fit(load_gapminder().frame).conf_int().index[:2].tolist()
    ['Africa:lifeExp', 'Americas:lifeExp']
    """

    _title = "Multinomial logit"
    _panel_tags = PanelTags(expects_ids=False)
    marginal_effects = marginal_effects
    base: Any
    max_iter: int
    tol: float
    intercept_: Floats
    base_: Any

    def __init__(
        self,
        base: Any = None,
        *,
        formula: str | None = None,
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

    def _roles(self) -> Roles:
        return Roles(needs=[])

    def _estimate(self, panel: Panel) -> Fit:
        classes = present_classes(self._ranked, panel)
        labels = classes.tolist()
        _check_class_count(labels)
        base = _base_position(self.base, labels)
        others = [k for k in range(len(labels)) if k != base]
        equations = Equations(panel)
        parts = _log_odds_equations(equations, base, others)
        found = solve(self, equations, partial(_terms, others), panel.y)

        def shown(theta: Floats) -> Any:
            pairs = zip(others, parts, strict=True)
            rows = {f"{labels[k]}:Intercept": p.intercept(theta) for k, p in pairs}
            return np.array([part.slopes(theta) for part in parts]), rows

        attributes = {
            "intercept_": np.array([part.intercept(found.theta) for part in parts]),
            "base_": labels[base],
            "_equations": tuple(str(labels[k]) for k in others),
        }
        indexes = np.insert([p.index.at(found.theta) for p in parts], base, 0, axis=0)
        by_class = partial(_class_probabilities, labels, base)
        sizes = np.bincount(panel.y.astype(int))
        rarer = [panel.y == min(k, base, key=sizes.__getitem__) for k in others]
        return resting_on(found.fit(parts[0].identified, shown), *rarer).reporting(
            Report(attributes, {"Base class": labels[base]})
            | classes_report(panel, classes, indexes, found.best.value)
            | margins_report(found, changes_of(panel), by_class, self.cov)
        )

    def _probabilities(self, panel: Panel) -> Floats:
        indexes = self.coef_ @ panel.x + self.intercept_[:, None]
        base = self._ranked.tolist().index(self.base_)
        return softmax(np.insert(indexes, base, 0, axis=0), axis=0)


def _check_class_count(labels: list[Any]) -> None:
    if len(labels) > _MOST_CLASSES:
        raise ValueError(
            f"y has {len(labels)} classes, and the limit is {_MOST_CLASSES}. Merge "
            "some."
        )


def _base_position(base: Any, labels: list[Any]) -> int:
    """Return the position of the base class, by default the first."""
    if base is None:
        return 0
    if base not in labels:
        raise ValueError(f"base={base!r} is not among [{listing(labels, 30)}].")
    return labels.index(base)


def _log_odds_equations(
    equations: Equations, base: int, others: list[int]
) -> list[Equation]:
    """Add an index for each other class, started at its log odds against the base."""
    first = equations.linear()
    parts = [first, *(equations.like(first) for _ in others[1:])]
    shares = np.bincount(equations.panel.y.astype(int), equations.panel.weights)
    for k, part in zip(others, parts, strict=True):
        equations.start[part.index.positions[-1]] = np.log(shares[k] / shares[base])
    return parts


def _terms(others: list[int], *given: Any) -> Jet:
    """Return x'b_y - log(1 + sum_j exp(x'b_j)), given the indexes and then y."""
    *indexes, y = given
    total = jets.log_sum_exp(indexes)
    chosen = [1.0 * (y == k) for k in others]
    value = sum(index.value * d for index, d in zip(indexes, chosen, strict=True))
    return jets.chain(value - total.value, [*indexes, total], [*chosen, -1.0], {})


def _class_probabilities(labels: list[Any], base: int, *indexes: Jet) -> dict[Any, Jet]:
    """Return exp(x'b_j) / sum_k exp(x'b_k) by label; the base has an index of 0."""
    total = jets.log_sum_exp(indexes)
    with_base = [*indexes[:base], 0.0, *indexes[base:]]
    pairs = zip(labels, with_base, strict=True)
    return {label: jets.exp(index - total) for label, index in pairs}
