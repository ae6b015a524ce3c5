"""A normal latent outcome between two limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.parameters import NONE, real
from .._numerics.arrays import Floats
from .._numerics.likelihood import jets
from .._numerics.likelihood.jets import Jet
from .._panel.messages import warn
from ..exceptions import PanelStructureWarning
from ._tails import accurate_mean

LIMIT = NONE | real(-np.inf)

_LEAST_PILE = 5  # rows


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
    """Return the four quantities of Verbeek (2022, 6.3.1)."""
    log_probability = log_inside(index, log_sd, bounds)
    conditional = _truncated_mean(index, log_sd, bounds, log_probability)
    probability = jets.exp(log_probability)
    del log_probability  # with its derivatives, it is several arrays
    return {
        "latent": index,
        "probability": probability,
        "conditional": conditional,
        "mean": _censored_mean(index, log_sd, bounds, probability),
    }


def _finite_limits(
    index: Jet, log_sd: Jet, bounds: tuple[float, float]
) -> Iterator[tuple[float, float, Jet]]:
    """Yield each limit's sign, which is 1 for the lower; itself; and its z-score."""
    for sign, limit in zip((1.0, -1.0), bounds, strict=True):
        if np.isfinite(limit):
            yield sign, limit, (limit - index) * jets.exp(-log_sd)


def _truncated_mean(
    index: Jet, log_sd: Jet, bounds: tuple[float, float], log_probability: Jet
) -> Jet:
    """Return index + s (phi(low) - phi(high)) / probability, at the z-scores."""
    mean = index
    for sign, _, z in _finite_limits(index, log_sd, bounds):
        mean += jets.exp(jets.log_phi(z) + log_sd - log_probability) * sign
    return accurate_mean(mean, index, log_sd, bounds)


def _censored_mean(
    index: Jet, log_sd: Jet, bounds: tuple[float, float], probability: Jet
) -> Jet:
    """Return the mean of the clipped outcome, in a form that stays finite far out.

    It is index * probability + s (phi(low) - phi(high)), plus each limit times the
    probability of lying beyond it.
    """
    mean = index * probability
    for sign, limit, z in _finite_limits(index, log_sd, bounds):
        mean += jets.exp(jets.log_phi(z) + log_sd) * sign
        mean += jets.exp(jets.log_normal_cdf(z * sign)) * limit
    return mean


def warn_of_piles(y: Floats, name: str, lower: float, upper: float) -> None:
    """Warn if no row is at a limit, but many share the last value inside it."""
    for word, limit, side in (("lower", lower, 1), ("upper", upper, -1)):
        distances = side * (y - limit)
        if np.isinf(limit) or distances.min() <= 0:
            continue
        at_the_end = distances == distances.min()
        count, rest = np.count_nonzero(at_the_end), distances[~at_the_end]
        beside = np.count_nonzero(rest == rest.min(initial=np.inf))
        if count >= _LEAST_PILE and count > 3 * beside:
            pile = float(y[at_the_end][0])
            warn(
                f"No value of {name} is at {word}={limit:g}, but {count} share the "
                f"value {pile!r} just inside it. If those are censored, use Tobit with "
                f"{word}={pile!r}.",
                PanelStructureWarning,
            )
