"""Regression on a sample that lacks all rows beyond some limits."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.methods import marginal_effects_of_kind
from .._numerics.arrays import Floats
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles
from .._panel.formulas.changes import changes_of
from .._panel.messages import show, warn
from .._panel.values import snapped
from .._steps import Fit
from .._steps.fit import Report
from .._steps.likelihood.equations import Equations, spread_of
from .._steps.likelihood.index_margins import margins_report
from .._steps.likelihood.index_models import solve
from ..exceptions import PanelStructureWarning
from ._normal import LIMIT, bounds_of, log_density, log_inside, moments, warn_of_piles

_HEAVY_TAIL = "The outcome falls off from the limit more slowly than a normal tail can."


class TruncatedRegression(PanelRegressorMixin, PanelEstimator):
    """Normal regression in which a row is seen only if y lies within known limits.

    Least squares on such a sample is biased towards zero (Verbeek, 2022, 6.3.2). The
    slopes are those of the whole population. ``predict`` returns the mean of y within
    the limits, which is also the marginal effects' ``"mean"``.

    Parameters
    ----------
    lower, upper : float or None, default=0 and None
        The limits. A row at or beyond one is left out, with a warning.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    coef_, coef_names_, std_errors_, cov_, intercept_, sigma_, log_likelihood_, n_obs_
        As in `Tobit`.
    converged_ : bool
        Whether the maximum was reached within ``max_iter`` steps.

    See Also
    --------
    skpanel.limited.Tobit
    skpanel.limited.Heckman

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import TruncatedRegression
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> seen = data.y > 50
    >>> TruncatedRegression(50).fit(data.X[seen], data.y[seen]).n_obs_
    1213
    """

    _title = "Truncated regression"
    _rules = {"lower": LIMIT, "upper": LIMIT}
    _panel_tags = PanelTags(expects_ids=False)
    marginal_effects = marginal_effects_of_kind
    lower: float | None
    upper: float | None
    max_iter: int
    tol: float
    sigma_: float
    _bounds: tuple[float, float]

    def __init__(
        self,
        lower: float | None = 0,
        upper: float | None = None,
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
        tags.target_tags.positive_only = self.lower == 0
        return tags

    def _roles(self) -> Roles:
        return Roles(needs=[])

    def _estimate(self, panel: Panel) -> Fit:
        bounds = bounds_of(self)
        sample = _rows_inside(panel, *bounds)
        equations = Equations(sample)
        main = equations.linear(unit=spread_of(sample.y))
        equations.scalar(equations.regress(main, sample.y))  # log sigma
        found = solve(self, equations, partial(_truncated_terms, bounds), sample.y)

        def shown(theta: Floats) -> tuple[Floats, dict[str, Any]]:
            rows = {"Intercept": main.intercept(theta), "sigma": np.exp(theta[-1])}
            return main.slopes(theta), rows

        # A sigma far above that of least squares is on its way to infinity.
        runs_off = found.theta[-1] > equations.start[-1] + 2
        fit = found.fit(main.identified, shown, _HEAVY_TAIL if runs_off else "")
        kinds = partial(_truncated_kinds, bounds)
        return fit.reporting(
            Report({"sigma_": float(np.exp(found.theta[-1])), "_bounds": bounds})
            | margins_report(found, changes_of(panel, sample.rows), kinds, self.cov)
        )

    def _mean(self, index: Floats) -> Floats:
        found = moments(Jet(index), Jet(np.log(self.sigma_)), self._bounds)
        return found["conditional"].value

    def _cross_fitted(self, panel: Panel) -> Floats:
        return self._expected(panel)


def _rows_inside(panel: Panel, lower: float, upper: float) -> Panel:
    """Leave out the rows at or beyond a limit, with a warning."""
    y = snapped(panel.y, lower, upper)
    inside = (y > lower) & (y < upper)
    name = show(panel.schema.outcome)
    where = f"of {name} between lower={lower:g} and upper={upper:g}"
    if not inside.any():
        raise ValueError(
            f"There is no value {where} (n_samples={panel.n_rows}). Check the limits."
        )
    if not inside.all():
        warn(
            f"{np.count_nonzero(~inside)} row(s) have no value {where}, and are left "
            "out. If such rows can be observed, Tobit uses them.",
            PanelStructureWarning,
        )
    warn_of_piles(y, name, lower, upper)
    return panel.keep(inside, "outside the limits")


def _truncated_terms(
    bounds: tuple[float, float], index: Jet, log_sd: Jet, y: Floats
) -> Jet:
    """Return the log of y's density over the probability of lying within the limits."""
    return log_density(index, log_sd, y) - log_inside(index, log_sd, bounds)


def _truncated_kinds(
    bounds: tuple[float, float], index: Jet, log_sd: Jet
) -> dict[str, Jet]:
    """Return the `moments`; y is seen only within the limits, so that is its mean."""
    kinds = moments(index, log_sd, bounds)
    return kinds | {"mean": kinds["conditional"]}
