"""The likelihood of a selected outcome, and the quantities that follow from it."""

from typing import Any

import numpy as np

from .._numerics.arrays import Bools, Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet
from .._panel import Panel
from .._panel.messages import warn
from .._steps.likelihood.correlated import observed_with
from .._steps.likelihood.equations import Equations
from .._steps.likelihood.index_models import Solution, solve
from .._steps.likelihood.selection import solve_correlated
from ..exceptions import PanelStructureWarning

_UNEVEN = 0.1  # a gap between two shares of rows lost


def selection_maximum(
    model: Any, equations: Equations, y: Floats, seen: Bools
) -> Solution:
    """Maximise the likelihood, with a correlation unless the model is two-part."""
    if model.method == "two-part":
        return solve(model, equations, _independent_terms, y, seen)
    atanh_rho = equations.scalar()
    return solve_correlated(model, equations, [atanh_rho], _selection_terms, y, seen)


def _selection_terms(
    select: Jet, index: Jet, log_sd: Jet, atanh_rho: Jet, y: Floats, seen: Any
) -> Jet:
    """Return `observed_with` for a selected row, and log Phi(-z'g) for another."""
    forms: Any = [lambda select, *_: jets.log_normal_cdf(-select), observed_with]
    return jets.by_case(seen, forms, select, atanh_rho, y - index, log_sd)


def _independent_terms(
    select: Jet, index: Jet, log_sd: Jet, y: Floats, seen: Bools
) -> Jet:
    return _selection_terms(select, index, log_sd, Jet(0.0), y, seen)


def error_rows(method: str, theta: Floats, random: bool) -> dict[str, Any]:
    """Return the summary's rows for the errors' parameters, which come last in theta.

    With independent normal u and v, the probit's random effect is a u, and the
    outcome's is b u + c v.
    """
    if random:
        a, b, c = theta[-3:]
        select_sd = np.sqrt(a * a)  # abs would lose the complex step's derivative
        outcome_sd = np.sqrt(b * b + c * c)
        return error_rows(method, theta[:-3], random=False) | {
            "select:sigma_u": select_sd,
            "sigma_u": outcome_sd,
            "rho_u": a * b / (select_sd * outcome_sd),
        }
    if method == "ml":
        return {"sigma": np.exp(theta[-2]), "rho": np.tanh(theta[-1])}
    if method == "two-step":
        return {"lambda": theta[-1]}
    return {"sigma": np.exp(theta[-1])}


def mills_slope(method: str, *scalars: Jet) -> tuple[Jet, Jet]:
    """Return the slope of the Mills ratio, and the factor on the probit's index.

    They are cov / s and 1 / s, where s is the standard deviation of the probit's error
    and cov its covariance with the outcome's. Both errors include any random effect.
    """
    if method == "two-step":
        return scalars[0], Jet(1.0)
    if method == "two-part":
        return Jet(0.0), Jet(1.0)
    log_sd, atanh_rho, *loadings = scalars
    a, b = loadings[:2] if loadings else (Jet(0.0), Jet(0.0))  # as in `error_rows`
    sech = jets.power(jets.cosh(atanh_rho), -1)
    covariance = jets.exp(log_sd) * jets.sinh(atanh_rho) * sech + a * b
    factor = jets.power(a * a + 1.0, -0.5)
    return covariance * factor, factor


def selection_kinds(
    method: str, select: Jet, index: Jet, *scalars: Jet
) -> dict[str, Jet]:
    """Return the quantities that have marginal effects.

    Given selection, the mean is x'b + rho s m(z'g) (Verbeek, 2022, 6.54).
    """
    slope, factor = mills_slope(method, *scalars)
    select = select * factor
    log_probability = jets.log_normal_cdf(select)
    probability = jets.exp(log_probability)
    conditional = index + jets.exp(jets.log_phi(select) - log_probability) * slope
    return {
        "latent": index,
        "probability": probability,
        "conditional": conditional,
        "mean": conditional * probability,
    }


def warn_of_uneven_losses(panel: Panel, seen: Bools) -> None:
    """Warn if missing values take far more of the unselected rows, or of the selected.

    ``seen`` marks the selected among all the rows given.
    """
    lost = ~panel.restore(np.ones(panel.n_rows, dtype=bool), False)
    if (
        seen.all() or not seen.any() or lost[~seen].all()
    ):  # the last has its own warning
        return
    selected, unselected = lost[seen].mean(), lost[~seen].mean()
    share = lost.mean()
    noise = np.sqrt(share * (1 - share) * (1 / seen.sum() + 1 / (~seen).sum()))
    if abs(unselected - selected) > max(_UNEVEN, 3 * noise):
        warn(
            f"{unselected:.0%} of the unselected rows are left out, against "
            f"{selected:.0%} of the selected ({panel.reasons()}). That distorts the "
            "selection equation and biases the slopes. Use only regressors that are "
            "known in both kinds of row.",
            PanelStructureWarning,
        )
