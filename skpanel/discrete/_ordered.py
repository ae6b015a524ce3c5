"""Ordered logit and probit."""

from collections.abc import Hashable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri
from sklearn.utils import Tags

from .._base import PanelEstimator, PanelTags, store_parameters
from .._base.methods import marginal_effects
from .._base.multiclass import PanelMulticlassMixin
from .._base.parameters import one_of
from .._numerics.arrays import Floats, Ints
from .._numerics.likelihood import jets
from .._numerics.likelihood.families import LINKS
from .._numerics.likelihood.indexed import Index
from .._numerics.likelihood.jets import Jet
from .._numerics.likelihood.quadrature import averaged_cdf
from .._panel import Panel, Roles
from .._panel.formulas.changes import changes_of
from .._panel.messages import listing, warn
from .._steps import Fit
from .._steps.fit import Report
from .._steps.likelihood.classes import classes_report, present_classes
from .._steps.likelihood.equations import Equations
from .._steps.likelihood.index_margins import Targets, margins_report
from .._steps.likelihood.index_models import Solution, solve, with_normal_effect
from .._steps.likelihood.random_effects import (
    cross_fitted_moments,
    effect_moments,
    normal_effect_report,
    random_roles,
    sigma_row,
)
from .._steps.mundlak import EntityMeans
from ..exceptions import PanelStructureWarning

_QUANTILES = {"logit": logit, "probit": ndtri}


class OrderedClassifier(PanelMulticlassMixin, PanelEstimator):
    """Logit or probit for ranked classes, such as ratings (Verbeek, 2022, 6.2.1).

    The probability that y is at most class j is ``F(cut_j - x'b)``, so a positive
    slope favours higher classes. The cut points take the place of an intercept. Give y
    as numbers, or as an ordered categorical.

    Parameters
    ----------
    link : {"logit", "probit"}, default="logit"
        The function F.
    random_effects : bool, default=False
        Whether each entity has a normal effect, as in `RandomEffectsClassifier`.
    mundlak : bool, default=False
        Whether to add the entity means of the regressors that vary, named ``x_mean``.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, classes_, log_likelihood_
        As in `FixedEffectsClassifier`.
    cutpoints_ : Series
        The cut points, named by the classes on either side, as in ``"1|2"``.
    sigma_u_, entity_effects_, pseudo_r2_, hit_rates_
        As in `RandomEffectsClassifier`.
    converged_ : bool
        Whether Newton's method reached a finite maximum.

    See Also
    --------
    skpanel.discrete.MultinomialLogit

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np
    >>> from skpanel import OrderedClassifier
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> model = OrderedClassifier().fit(data.X, np.digitize(data.y, [50, 70]))
    >>> model.cutpoints_.index.tolist()
    ['0|1', '1|2']
    """

    _rules = {"link": one_of(*LINKS)}
    _panel_tags = PanelTags(expects_ids=False)
    marginal_effects = marginal_effects
    link: str
    random_effects: bool
    mundlak: bool
    max_iter: int
    tol: float
    cutpoints_: pd.Series
    _means: EntityMeans

    def __init__(
        self,
        link: str = "logit",
        random_effects: bool = False,
        mundlak: bool = False,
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on classes that have no order
        return tags

    def _roles(self) -> Roles:
        return random_roles(self, self.random_effects)

    def _check_classes(self, labels: pd.Series, name: str) -> None:
        super()._check_classes(labels, name)
        ranked = (
            getattr(labels.dtype, "ordered", False)
            or self.classes_.dtype.kind in "biuf"
        )
        if not ranked and len(self.classes_) > 2:
            warn(
                f"The classes of {name} are text, and are ranked by their letters: "
                f"{listing(self.classes_)}. Give their order with "
                "pd.Categorical(y, categories, ordered=True).",
                PanelStructureWarning,
            )

    def _estimate(self, panel: Panel) -> Fit:
        classes = present_classes(self._ranked, panel)
        means = EntityMeans.of(panel, self.mundlak)
        wide = means.added_to(panel)
        y = panel.y.astype(int)
        names = [f"{low}|{high}" for low, high in pairwise(classes)]
        equations = Equations(wide)
        main = equations.linear(constant=False)
        cuts = _add_cut_points(equations, self.link, y, len(names))
        found = solve(self, equations, partial(_terms, self.link), _cases(y, len(cuts)))
        title = f"Ordered {self.link}"
        if self.random_effects:
            found = with_normal_effect(self, found)
            title += ", random effects"

        def shown(theta: Floats) -> Any:
            points = dict(zip(names, theta[cuts] - main.intercept(theta), strict=True))
            return main.slopes(theta), points | sigma_row(found, theta)

        every_cut = _with_every_cut(found, cuts)
        by_class = partial(_by_class, self.link, classes)
        probabilities = _fitted_probabilities(every_cut, by_class)
        points = pd.Series(shown(found.theta)[1], name="cutpoint").iloc[: len(cuts)]
        return found.fit(main.identified, shown).reporting(
            Report({"_title": title, "_means": means, "cutpoints_": points})
            | normal_effect_report(found)
            | classes_report(wide, classes, probabilities, found.best.value)
            | margins_report(every_cut, changes_of(panel), by_class, self.cov)
        )

    def _given(self, index: Floats, mean: Any, spread: Any) -> Floats:
        """Return classes by rows, for a normal effect with this mean and spread."""
        found = _probabilities(
            self.link, Jet(index + mean), self.cutpoints_.tolist(), spread
        )
        return np.array([probability.value for probability in found]).clip(0)

    def _probabilities(self, panel: Panel) -> Floats:
        index = self.coef_ @ self._means.added_to(panel).x
        return self._given(index, *effect_moments(self, panel, self.unseen))

    def _cross_fitted(self, panel: Panel) -> Floats:
        index = self.coef_ @ self._means.added_to(panel).x
        y = panel.y.astype(int)
        cuts = np.pad(self.cutpoints_, 1)
        terms = partial(_terms, self.link)
        indexes = [index, cuts[y], cuts[y + 1]]
        cases = _cases(y, len(cuts) - 2)
        return self._given(
            index, *cross_fitted_moments(self, panel, terms, indexes, cases)
        )


def _add_cut_points(equations: Equations, link: str, y: Ints, count: int) -> Ints:
    """Add as indexes the cuts below and above each row's class; return their places.

    They start where F matches the cumulative shares of the classes.
    """
    shares = np.cumsum(np.bincount(y, equations.panel.weights))
    cuts = equations.reserve(_QUANTILES[link](shares[:-1] / shares[-1]))
    for cut_of_row in (y - 1, y):
        design = 1.0 * (np.arange(count)[:, None] == cut_of_row)
        equations.indexes.append(Index(cuts, design))
    return cuts


def _with_every_cut(found: Solution, cuts: Ints) -> Solution:
    """Give each row all the cuts as indexes, as every class's probability needs."""
    main, _below, _above, *sigma = found.likelihood.indexes
    return found.with_indexes([main, *(Index(k) for k in cuts[:, None]), *sigma])


def _by_class(link: str, classes: np.ndarray, index: Jet, *rest: Jet) -> dict[Any, Jet]:
    """Return the probabilities by label, given x'b, the cuts, and any sigma."""
    count = len(classes) - 1
    sigma = rest[count] if len(rest) > count else 0.0
    probabilities = _probabilities(link, index, rest[:count], sigma)
    return dict(zip(classes.tolist(), probabilities, strict=True))


def _fitted_probabilities(found: Solution, by_class: Targets) -> Floats:
    """Return the probabilities at the estimate, classes by rows."""
    indexes = (Jet(index.at(found.theta)) for index in found.likelihood.indexes)
    return np.array([jet.value for jet in by_class(*indexes).values()])


def _cases(y: Ints, top: int) -> Ints:
    """Return 0 for the lowest class, 2 for the highest, and 1 for the others."""
    return (y > 0).astype(int) + (y == top)


def _terms(link: str, index: Jet, low: Jet, high: Jet, cases: Ints) -> Jet:
    """Return log(F(high - index) - F(low - index)); the end classes have one cut."""
    cdf = jets.LOG_CDF[link]
    forms = [lambda _, b: cdf(b), partial(jets.log_between, cdf), lambda a, _: cdf(-a)]
    return jets.by_case(cases, forms, low - index, high - index)  # type: ignore[arg-type]


def _probabilities(link: str, index: Jet, cuts: Any, sigma: Any) -> list[Jet]:
    """Return each class's probability, averaged over a normal effect."""
    below = [averaged_cdf(link, cut - index, sigma) for cut in cuts]
    return [high - low for low, high in pairwise([Jet(0.0), *below, Jet(1.0)])]
