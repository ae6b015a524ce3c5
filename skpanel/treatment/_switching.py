"""A treatment that is chosen on unobservables."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import one_of
from .._numerics.arrays import Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet
from .._panel import Panel, Roles, as_terms
from .._steps import Fit
from .._steps.fit import Report, standard_errors
from .._steps.likelihood.correlated import correlation_at_one, observed_with
from .._steps.likelihood.equations import Equations, spread_of
from .._steps.likelihood.index_models import Solution, highest, solve
from .._steps.likelihood.selection import (
    after_probit,
    check_exclusion,
    mills_regression,
    solve_probit,
)
from ._common import NAME, both_arms, covariates, on_lines


class SwitchingRegression(PanelRegressorMixin, PanelEstimator):
    """Outcomes beside a probit for the treatment, with correlated normal errors.

    This is the model of Verbeek (2022, 7.4). It rests on normality, and on instruments
    that move the treatment but not y. ``predict`` gives the mean of y if the treatment
    were set to the row's value.

    Parameters
    ----------
    treatment : str
        The column of 0 and 1. The other columns are covariates.
    instruments : str or list of str
        The columns that enter only the probit. With none, it warns.
    regimes : {"common", "separate"}, default="common"
        One equation in which the treatment shifts the intercept; or one for each arm,
        with its own slopes, variance and correlation.
    method : {"ml", "two-step"}, default="ml"
        Maximum likelihood, or least squares with the Mills ratio, whose errors count
        the probit.
    max_iter, tol
        As in `FixedEffectsClassifier`.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    effect_, effect_std_error_ : float
        The average effect over all rows.
    coef_, coef_names_, std_errors_, cov_
        The slopes, with the treatment's last; or a row for each regime.
    sigma_, rho_ : float or ndarray of shape (2,)
        The error's standard deviation, and its correlation with that of the probit.
    log_likelihood_ : float
        For two steps, that of the probit.

    See Also
    --------
    skpanel.treatment.TreatmentEffect
    skpanel.treatment.Matching

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import SwitchingRegression
    >>> z, talent, noise = np.random.default_rng(0).normal(size=(3, 4000))
    >>> frame = pd.DataFrame({"z": z, "listed": z + talent > 0})
    >>> y = 2 * frame["listed"] + talent + noise
    >>> round(SwitchingRegression("listed", "z").fit(frame, y).effect_)
    2
    """

    _rules = {
        "treatment": NAME,
        "regimes": one_of("common", "separate"),
        "method": one_of("ml", "two-step"),
    }
    _panel_tags = PanelTags(expects_ids=False)
    _expected = _cross_fitted = on_lines
    treatment: Hashable
    instruments: Any
    regimes: str
    method: str
    max_iter: int
    tol: float

    def __init__(
        self,
        treatment: Hashable,
        instruments: Any,
        regimes: str = "common",
        method: str = "ml",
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
        return Roles(
            needs=[], instruments=as_terms(self.instruments), treatment=[self.treatment]
        )

    def _estimate(self, panel: Panel) -> Fit:
        panel = covariates(panel, self.treatment)
        treated, y, n_x = both_arms(panel, self.treatment), panel.y, len(panel.x)
        equations, place = Equations(panel), len(panel.values) - 2
        select = equations.linear(range(place))
        check_exclusion(select, n_x)
        probit, common = (
            solve_probit(self, equations, treated),
            self.regimes == "common",
        )
        # One equation for all rows, or one for each arm; each is followed by its
        # scalars.
        arms = (
            [np.ones(panel.n_rows, dtype=bool)]
            if common
            else [treated == 0, treated == 1]
        )
        parts, steps, sign = [], [], 2 * treated - 1
        for rows in arms:
            part = equations.linear(
                [*range(n_x), *[place] * common], rows=rows, unit=spread_of(y)
            )
            if self.method == "ml":
                equations.scalar(equations.regress(part, y, rows))
            else:
                steps.append(mills_regression(probit, part.index.design, y, sign, rows))  # type: ignore[arg-type]
            parts.append((part, equations.scalar()))
        if not all(
            p.identified[n_x:].all() and (p.identified == parts[0][0].identified).all()
            for p, _ in parts
        ):
            raise ValueError(
                "A covariate is collinear with the treatment, or has no variation in "
                "one arm. Drop it."
            )
        found = (
            after_probit(equations, probit, steps)
            if steps
            else _maximum(self, equations, parts, treated)
        )
        prefixes = [""] if common else ["regime0:", "regime1:"]
        means = (
            np.average(panel.x.T, axis=0, weights=panel.weights) if n_x else np.zeros(0)
        )

        def shown(theta: Floats) -> Any:
            rows, slopes = (
                dict[str, Any](),
                np.array([part.slopes(theta) for part, _ in parts]),
            )
            for prefix, (part, k) in zip(prefixes, parts, strict=True):
                own = (
                    {"lambda": theta[k]}
                    if steps
                    else {"sigma": np.exp(theta[k - 1]), "rho": np.tanh(theta[k])}
                )
                rows |= {
                    prefix + name: v
                    for name, v in {"Intercept": part.intercept(theta), **own}.items()
                }
            rows |= select.named(theta, "select")
            if common:
                return slopes[0], rows
            gap = rows["regime1:Intercept"] - rows["regime0:Intercept"]
            return slopes, {
                str(self.treatment): gap + (slopes[1] - slopes[0]) @ means,
                **rows,
            }

        (slopes, rows), main = shown(found.theta), parts[0][0]
        sample = panel.with_values(
            panel.values[[*range(n_x), *[place] * common, -1]], main.names
        )
        fit = (
            replace(found, panel=sample)
            .fit(main.identified, shown, correlation_at_one(rows))
            .inferred(self.cov)
        )
        assert fit.covariance is not None
        position = (main.identified.sum() - 1) if common else 2 * main.identified.sum()
        spreads = [(s.sigma, s.rho) for s in steps] or [
            (rows[f"{p}sigma"], rows[f"{p}rho"]) for p in prefixes
        ]
        intercepts = np.array([rows[f"{prefix}Intercept"] for prefix in prefixes])
        lines = np.column_stack(
            [
                np.broadcast_to(slopes[..., :n_x], (2, n_x)),
                intercepts + np.array([0, slopes[-1] if common else 0]),
            ]
        )
        attributes = {
            "_title": f"Switching regression, {self.method}",
            "_equations": () if common else ("regime0", "regime1"),
            "_in_steps": bool(steps),
            "_lines": lines,
            "intercept_": intercepts.squeeze()[()],
            "effect_": float(slopes[-1] if common else rows[str(self.treatment)]),
            "effect_std_error_": float(
                standard_errors(fit.covariance.matrix)[position]
            ),
            "sigma_": np.array(spreads)[:, 0].squeeze()[()],
            "rho_": np.array(spreads)[:, 1].squeeze()[()],
        }
        return fit.reporting(Report(attributes, {"Treated": int(treated.sum())}))


def _maximum(
    model: Any, equations: Equations, parts: list[Any], treated: Floats
) -> Solution:
    """Maximise the density of y times the chance of the row's arm given y."""

    def regime(k: int, select: Jet, *rest: Any) -> Jet:
        index, log_sd, atanh_rho = rest[3 * k : 3 * k + 3]
        return observed_with(
            select, atanh_rho, rest[-2] - index, log_sd, 2 * rest[-1] - 1
        )

    def terms(*given: Any) -> Jet:
        cases = given[-1] * (len(parts) - 1)
        return jets.by_case(
            cases, [partial(regime, k) for k in range(len(parts))], *given
        )

    # The likelihood may have several peaks in the correlations.
    found = []
    for atanh_rho in (0.0, -0.8, 0.8):
        equations.start = equations.start.copy()
        equations.start[[k for _, k in parts]] = atanh_rho
        found.append(solve(model, equations, terms, equations.panel.y, treated))
    return highest(found)
