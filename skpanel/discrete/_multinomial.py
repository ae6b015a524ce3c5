"""The logit for several classes that have no order."""

from collections.abc import Hashable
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
from .._steps.likelihood.classes import classes_report, present_classes, ranks_report
from .._steps.likelihood.equations import Equations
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
        chance or marginal effect.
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
        if len(labels) > _MOST_CLASSES:
            raise ValueError(
                f"y has {len(labels)} classes, and the limit is {_MOST_CLASSES}. Merge "
                "some."
            )
        if self.base is not None and self.base not in labels:
            raise ValueError(
                f"base={self.base!r} is not among [{listing(labels, 30)}]."
            )
        base = 0 if self.base is None else labels.index(self.base)
        others = [k for k in range(len(labels)) if k != base]
        equations = Equations(panel)
        parts = [
            first := equations.linear(),
            *(equations.like(first) for _ in others[1:]),
        ]

        def terms(*given: Any) -> Jet:
            """Return x'b_y - log(1 + sum_j exp(x'b_j))."""
            *indexes, y = given
            total, own = jets.log_sum_exp(indexes), [1.0 * (y == k) for k in others]
            value = sum(index.value * d for index, d in zip(indexes, own, strict=True))
            return jets.chain(value - total.value, [*indexes, total], [*own, -1.0], {})

        shares = np.bincount(panel.y.astype(int), panel.weights)
        for k, part in zip(others, parts, strict=True):
            equations.start[part.index.positions[-1]] = np.log(shares[k] / shares[base])

        def shown(theta: Floats) -> Any:
            rows = {
                f"{labels[k]}:Intercept": p.intercept(theta)
                for k, p in zip(others, parts, strict=True)
            }
            return np.array([part.slopes(theta) for part in parts]), rows

        def by_class(*indexes: Jet) -> dict[Any, Jet]:
            total, own = (
                jets.log_sum_exp(indexes),
                [*indexes[:base], 0.0, *indexes[base:]],
            )
            return {
                label: jets.exp(index - total)
                for label, index in zip(labels, own, strict=True)
            }

        found = solve(self, equations, terms, panel.y)
        attributes = {
            "intercept_": np.array([part.intercept(found.theta) for part in parts]),
            "base_": labels[base],
            "_equations": tuple(str(labels[k]) for k in others),
        }
        indexes = np.insert(
            [part.index.at(found.theta) for part in parts], base, 0, axis=0
        )
        return found.fit(first.identified, shown).reporting(
            Report(attributes, {"Base class": labels[base]})
            | classes_report(panel, classes, indexes, found.best.value)
            | ranks_report(classes)
            | margins_report(found, changes_of(panel), by_class, self.cov)
        )

    def _probabilities(self, panel: Panel) -> Floats:
        indexes = self.coef_ @ panel.x + self.intercept_[:, None]
        base = self._ranked.tolist().index(self.base_)
        return softmax(np.insert(indexes, base, 0, axis=0), axis=0)
