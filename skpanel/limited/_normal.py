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
    upper = np.inf if model.upper is None else float(model.upper)
    return lower, upper


def log_density(index: Jet, log_sd: Jet, y: Any) -> Jet:
    """Return log phi((y - index) / s) - log s."""
    return jets.log_phi((y - index) * jets.exp(-log_sd)) - log_sd


def log_inside(index: Jet, log_sd: Jet, bounds: tuple[float, float]) -> Jet:
    """Return the log of the probability of lying between the limits."""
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

    At the standardised limits, let D = s (phi(low) - phi(high)). Inside the limits the
    mean is index + D / probability. That of the clipped outcome is index * probability
    + D, plus each limit times its probability; so written, it stays finite far out.
    """
    log_probability = log_inside(index, log_sd, bounds)
    probability = jets.exp(log_probability)
    conditional = index
    mean = index * probability
    for sign, limit in zip((1.0, -1.0), bounds, strict=True):
        if np.isfinite(limit):
            z = (limit - index) * jets.exp(-log_sd)
            log_height = jets.log_phi(z) + log_sd
            conditional += jets.exp(log_height - log_probability) * sign
            mean += jets.exp(log_height) * sign
            mean += jets.exp(jets.log_normal_cdf(z * sign)) * limit
    return {
        "latent": index,
        "probability": probability,
        "conditional": conditional,
        "mean": mean,
    }
