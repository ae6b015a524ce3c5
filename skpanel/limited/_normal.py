"""A normal latent outcome between two limits."""

from typing import Any

import numpy as np

from .._base.parameters import NONE, real
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet

LIMIT = NONE | real(-np.inf)


def bounds_of(model: Any) -> tuple[float, float]:
    """Return ``lower`` and ``upper`` as numbers."""
    lower = -np.inf if model.lower is None else float(model.lower)
    return lower, np.inf if model.upper is None else float(model.upper)


def log_density(index: Jet, log_sd: Jet, y: Any) -> Jet:
    """Return log phi((y - index) / s) - log s."""
    return jets.log_phi((y - index) * jets.exp(-log_sd)) - log_sd


def log_inside(index: Jet, log_sd: Jet, bounds: tuple[float, float]) -> Jet:
    """Return the log of the chance of lying between the limits."""
    low, high = (
        (b - index) * jets.exp(-log_sd) if np.isfinite(b) else None for b in bounds
    )
    if low is not None and high is not None:
        return jets.log_between(jets.log_normal_cdf, low, high)
    if low is None:
        return index * 0.0 if high is None else jets.log_normal_cdf(high)
    return jets.log_normal_cdf(-low)


@np.errstate(all="ignore")  # far out, a derivative that is not used may overflow
def moments(index: Jet, log_sd: Jet, bounds: tuple[float, float]) -> dict[str, Jet]:
    """Return the four quantities of Verbeek (2022, 6.3.1).

    Inside the limits the mean is index + s (phi(low) - phi(high)) / chance, at the
    standardised limits. That of the clipped outcome adds each limit times its chance.
    """
    log_chance, inside, clipped = log_inside(index, log_sd, bounds), index, Jet(0.0)
    for sign, limit in zip((1.0, -1.0), bounds, strict=True):
        if np.isfinite(limit):
            z = (limit - index) * jets.exp(-log_sd)
            inside += jets.exp(jets.log_phi(z) - log_chance + log_sd) * sign
            clipped += jets.exp(jets.log_normal_cdf(z * sign)) * limit
    chance = jets.exp(log_chance)
    return {
        "latent": index,
        "probability": chance,
        "conditional": inside,
        "mean": clipped + inside * chance,
    }
