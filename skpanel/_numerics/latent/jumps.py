"""Leave a local optimum in which one group is split and a small one is missed."""

import numpy as np

from ..arrays import Floats
from .fitting import NOTABLE, Fitted, maximum, path_innovations
from .scores import bounded_scores, leading_components

_MOST_JUMPS, _STEPS = 3, 12
_COMPONENTS, _SHARE = 2, 0.05  # of the entities, to found a group


def after_jumps(fitted: Fitted) -> Fitted:
    """Close the least useful group and open it elsewhere, while that gains notably.

    It reopens on the entities at either end of a leading component of the residuals.
    """
    data = fitted.data
    count = max(round(_SHARE * data.sample.n_entities), 1)
    for _ in range(_MOST_JUMPS):
        components = leading_components(data.table(bounded_scores(fitted)), _COMPONENTS)
        trials = []
        for order in np.argsort(components, axis=0).T:
            trials += [
                _reopened(fitted, ends) for ends in (order[:count], order[-count:])
            ]
        best = max(trials, key=lambda trial: trial.point.value)
        if best.point.value - fitted.point.value < NOTABLE * data.sample.n_entities:
            break
        fitted = best
    return fitted


def _losses(fitted: Fitted) -> Floats:
    """Return what the log-likelihood would lose without each group."""
    point = fitted.point
    kept = (1 - point.probabilities).clip(1e-12) / (1 - point.priors).clip(1e-12)
    return -np.log(kept) @ fitted.data.sample.weights


def _reopened(fitted: Fitted, founders: np.ndarray) -> Fitted:
    """Move the least useful group's path to some entities, and ascend."""
    model = fitted.model
    closed = _losses(fitted).argmin()
    probabilities = fitted.point.probabilities
    parent = probabilities[:, founders].sum(axis=1).argmax()
    members = np.isin(np.arange(probabilities.shape[1]), founders)
    step = path_innovations(fitted, parent, members[None], model.path_variance)
    paths = model.paths.copy()
    paths[closed] = model.paths[parent] + fitted.data.calendar.integrate(step)[0]
    model = model._replace(
        paths=paths, log_odds=0 * model.log_odds, gate=0 * model.gate
    )
    return maximum(fitted.data, model, _STEPS, 0.01)
