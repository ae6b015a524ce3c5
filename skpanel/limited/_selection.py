"""The likelihood of a selected outcome, and the quantities that follow from it."""

from typing import Any

import numpy as np

from .._numerics.arrays import Bools, Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet
from .._steps.likelihood.correlated import observed_with
from .._steps.likelihood.equations import Equations
from .._steps.likelihood.index_models import Solution, highest, solve


def selection_maximum(
    model: Any, equations: Equations, y: Floats, seen: Bools
) -> Solution:
    """Maximise; a row that is not selected adds log Phi(-z'g)."""

    def terms(select: Jet, index: Jet, log_sd: Jet, *rest: Any) -> Jet:
        *atanh_rho, y, seen = rest
        forms: Any = [lambda select, *_: jets.log_normal_cdf(-select), observed_with]
        return jets.by_case(
            seen, forms, select, [*atanh_rho, Jet(0.0)][0], y - index, log_sd
        )

    if model.method == "two-part":
        return solve(model, equations, terms, y, seen)
    # The likelihood may have several peaks in the correlation.
    place, found = equations.scalar(), []
    for atanh_rho in (0.0, -0.8, 0.8):
        equations.start = equations.start.copy()
        equations.start[place] = atanh_rho
        found.append(solve(model, equations, terms, y, seen))
    return highest(found)


def further_rows(method: str, theta: Floats, random: bool) -> dict[str, Any]:
    if random:
        a, b, c = theta[-3:]
        first, second = np.sqrt(a * a), np.sqrt(b * b + c * c)
        return further_rows(method, theta[:-3], False) | {
            "select:sigma_u": first,
            "sigma_u": second,
            "rho_u": a * b / (first * second),
        }
    if method == "ml":
        return {"sigma": np.exp(theta[-2]), "rho": np.tanh(theta[-1])}
    return (
        {"lambda": theta[-1]} if method == "two-step" else {"sigma": np.exp(theta[-1])}
    )


def mills_slope(method: str, *rest: Jet) -> tuple[Jet, Jet]:
    """Return the errors' covariance over the probit's deviation s, and 1 / s."""
    if method != "ml":
        return rest[0] if method == "two-step" else Jet(0.0), Jet(1.0)
    log_sd, atanh_rho, a, b, *_ = *rest, Jet(0.0), Jet(0.0)
    shared = (
        jets.exp(log_sd) * jets.sinh(atanh_rho) * jets.power(jets.cosh(atanh_rho), -1)
        + a * b
    )
    unit = jets.power(a * a + 1.0, -0.5)
    return shared * unit, unit


def selection_kinds(method: str, select: Jet, index: Jet, *rest: Jet) -> dict[str, Jet]:
    """Given selection the mean is x'b + rho s m(z'g) (Verbeek, 2022, 6.54)."""
    slope, unit = mills_slope(method, *rest)
    select = select * unit
    log_probability = jets.log_normal_cdf(select)
    given, probability = (
        index + jets.exp(jets.log_phi(select) - log_probability) * slope,
        jets.exp(log_probability),
    )
    return {
        "latent": index,
        "probability": probability,
        "conditional": given,
        "mean": given * probability,
    }
