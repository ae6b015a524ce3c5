"""The final slopes, debiased, and each entity's influence on them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .fitting import Fitted, maximum
from .rough_information import RoughInformation
from .solvers import conjugate_gradients

_MOST_STEPS, _TOLERANCE = 1000, 1e-3


class Influence(NamedTuple):
    """The slopes at the maximum, and what their standard errors need."""

    coef: Floats
    by_entity: Floats  # slopes by entities: the inverse information times the score
    inverse: Floats  # the slopes' block of the inverse information
    leverage: Floats  # slopes by entities: the share of the information that each has


def with_projections(fitted: Fitted, max_iter: int, tol: float) -> Fitted:
    """Fit again, with each regressor's projection on the paths as a further one.

    The slopes then rest on the part of x that no difference of paths can mimic, so
    loadings that differ by degree leave no bias.
    """
    data, model = fitted.data, fitted.model
    x = np.vstack([data.x, data.projections(model.paths)])
    model = model._replace(coef=np.append(model.coef, np.zeros(len(data.x))))
    return maximum(data, model, max_iter, tol, x)


def influence(fitted: Fitted) -> Influence | None:
    """Solve with the observed information; None if the point is no maximum."""
    likelihood, point = fitted.likelihood, fitted.point
    count = len(fitted.data.x)
    curvature = partial(likelihood.curvature, point, likelihood.curvatures(point))
    precondition = RoughInformation(likelihood, point)
    columns = np.eye(count, len(point.vector))
    by_entity, own = np.empty((2, count, len(point.log_likelihoods)))
    for k, unit in enumerate(columns):
        column = conjugate_gradients(
            lambda v: curvature(v).product, unit, precondition, _MOST_STEPS, _TOLERANCE
        )
        if column is None:
            return None
        columns[k] = column
        _, by_entity[k], own[k] = curvature(column)
    inverse = (columns[:, :count] + columns[:, :count].T) / 2
    # One Newton step takes the slopes the rest of the way.
    coef = point.vector[:count] + columns @ point.gradient
    return Influence(coef, by_entity, inverse, own / np.diag(inverse)[:, None])


def given_slopes(fitted: Fitted, coef: Floats, max_iter: int, tol: float) -> Fitted:
    """Fit all else at some slopes, and evaluate the gate at the paths so found."""
    data = fitted.data
    held = maximum(data, fitted.model._replace(coef=coef), max_iter, tol, data.x[:0])
    final = maximum(data, held.model, 0, 0.0)
    return final._replace(n_iter=held.n_iter, converged=held.converged)
