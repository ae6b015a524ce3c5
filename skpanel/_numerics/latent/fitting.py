"""Fit one group, and carry a start of several groups to the maximum."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, ratio, rows_of
from ..error_model.variogram import BOUNDS, mean_square_span, model_at
from ..error_model.whitener import ErrorModel
from .noise import Noise
from .noise_fit import NoiseKind, fit_noise
from .path_prior import path_variance
from .rough_information import RoughInformation, cell_information
from .sample import Model, Sample, Whitened
from .solvers import ascend
from .summed import Point, SummedLikelihood

_FIRST_VARIOGRAM = 0.3, 0.7, 0.5  # a point of `model_at`
_FIRST_NOISE = {
    "student": (0.4, 4.0),
    "normal": (0.4, np.inf),
    "constant": (0.0, np.inf),
}
_WILD = 3.0  # times the upper quartile of the entities' largest regressors
_NOISE_ENTITIES = 150  # at least, in the sample that the noise is fitted to
_SHORT_RUN, _ROUGH = 8, 0.01  # steps, and the gain in log-likelihood that ends them


# A gain in log-likelihood for each entity, below which the simpler answer stands. Two
# equal groups that gain less over one have a fifth of their entities misplaced.
NOTABLE = 0.1


class Effort(NamedTuple):
    """How closely a fit approaches the maximum."""

    noise_rows: int
    noise_tol: float
    noise_rounds: tuple[int, ...]  # those that fit the noise again
    most_rounds: int
    settled: float  # a round that changes the log-likelihood by less is the last


FULL = Effort(20_000, 0.05, (0, 2), 12, 0.2)
LIGHT = Effort(4000, 0.5, (0,), 3, 1.0)


class Fitted(NamedTuple):
    """A model, on its sample."""

    likelihood: SummedLikelihood
    point: Point
    n_iter: int = 0
    converged: bool = True

    @property
    def data(self) -> Whitened:
        """The rows."""
        return self.likelihood.data

    @property
    def model(self) -> Model:
        """The parameters."""
        return self.likelihood.model_at(self.point.vector)

    @property
    def log_likelihood(self) -> float:
        """Without the priors of the paths and the gate."""
        by_entity = self.point.log_likelihoods + self.data.filter.log_jacobians
        return float(self.data.sample.weights @ by_entity)


def maximum(
    data: Whitened, model: Model, max_iter: int, tol: float, x: Floats | None = None
) -> Fitted:
    """Ascend in the slopes, paths, effects and gate; see `SummedLikelihood` for x."""
    likelihood = SummedLikelihood(data, model, x)
    point = likelihood.evaluate(likelihood.start)
    if not max_iter:
        return Fitted(likelihood, point)
    precondition = RoughInformation(likelihood, point)
    return Fitted(
        likelihood, *ascend(likelihood.evaluate, point, precondition, max_iter, tol)
    )


def with_new_noise(
    data: Whitened, model: Model, kind: NoiseKind, effort: Effort
) -> tuple[Whitened, Model]:
    """Fit the noise to a sample of the entities, and whiten all rows again."""
    part, doubts = data, _doubts(maximum(data, model, 0, 0.0))
    some = data.sample.some_entities(effort.noise_rows, _NOISE_ENTITIES)
    if some is not None:
        part = Whitened(data.sample.take(some), model.errors)
        doubts = doubts[:, rows_of(data.bounds, some)[0]]
    model = fit_noise(part, model, doubts, kind, effort.noise_tol)
    if model.errors != data.errors:
        data = Whitened(data.sample, model.errors)
    return data, model._replace(x_scales=data.x_scales)


def _doubts(fitted: Fitted) -> Floats:
    """Return about the leverage times the variance of each row, groups by rows.

    That is its weight over the information in each cell that it is in.
    """
    likelihood, sample = fitted.likelihood, fitted.data.sample
    weights = fitted.data.by_row(sample.weights) * fitted.data.used
    precisions = 1.0 if sample.series.weights is None else sample.series.weights
    rows = likelihood.row_information(fitted.point) * precisions
    variances = cell_information(likelihood, rows).variances()[:, sample.period]
    for codes in sample.absorbed:
        cells = np.bincount(codes, rows.sum(axis=0))
        variances += ratio(np.ones(len(cells)), cells)[codes]
    return variances * (weights * precisions)


def fit_one_group(sample: Sample, kind: NoiseKind) -> Fitted:
    """Fit common period effects, from the least-squares ones that the sample lacks."""
    errors = ErrorModel()
    if kind.errors != "iid":
        point = np.clip(_FIRST_VARIOGRAM, *np.transpose(BOUNDS[kind.errors]))
        errors = model_at(point, mean_square_span(sample.series))
    data = Whitened(sample, errors)
    model = Model(
        coef=np.zeros(len(data.x)),
        paths=np.zeros((1, len(sample.calendar))),
        absorbed=[np.zeros(size) for size in sample.sizes],
        errors=errors,
        noise=Noise(1.0, *_FIRST_NOISE[kind.noise]),
        path_variance=1.0,
        log_odds=np.zeros(1),
        gate=np.empty(0),
        x_scales=data.x_scales,
    )
    # Reweighted least squares at a scale that falls as wild rows lose their hold.
    tamed = _without_leverage(data)
    for _ in range(30):
        scale = _typical_size(data.innovations(model)[0, data.used], data.y)
        if scale > 0.9 * model.noise.scale and model.coef.any():
            break
        model = model._replace(noise=model.noise._replace(scale=scale))
        model = maximum(tamed, model, 3, _ROUGH).model
    for _ in range(2):
        data, model = with_new_noise(data, model, kind, LIGHT)
        fitted = maximum(data, model, _SHORT_RUN, _ROUGH)
        model = fitted.model
    return fitted


def _without_leverage(data: Whitened) -> Whitened:
    """Give little weight to the entities that have a wild regressor.

    Heavy tails discount a wild row only if the start does not run through it.
    """
    sizes = np.maximum.reduceat(np.abs(data.x), data.bounds[:-1], axis=1)
    limits = _WILD * np.quantile(sizes, 0.75, axis=1, keepdims=True)
    excess = ratio(sizes, limits).max(axis=0, initial=1.0)
    if excess.max() == 1:
        return data
    weights = data.sample.weights / excess**4
    return Whitened(data.sample._replace(weights=weights), data.errors)


def _typical_size(z: Floats, y: Floats) -> float:
    sizes = np.abs(z)
    size = 1.3 * np.median(sizes) or sizes.mean()
    return float(max(size, 1e-9 * np.abs(y).mean(), 1e-100))


def refine(data: Whitened, model: Model, kind: NoiseKind, effort: Effort) -> Fitted:
    """Alternate short ascents with the noise, the paths' variance and the gate."""
    several = len(model.paths) > 1
    before, n_iter = -np.inf, 0
    for turn in range(effort.most_rounds):
        if turn in effort.noise_rounds:
            data, model = with_new_noise(data, model, kind, effort)
        fitted = maximum(data, model, _SHORT_RUN, _ROUGH)
        n_iter += fitted.n_iter
        model = with_path_variance(fitted) if several else fitted.model
        change = abs(fitted.log_likelihood - before)
        if turn >= effort.noise_rounds[-1] and change < effort.settled:
            break
        before = fitted.log_likelihood
    return maximum(data, model, 0, 0.0)._replace(n_iter=n_iter)


def with_path_variance(fitted: Fitted) -> Model:
    """Return the model with the variance of its paths estimated anew."""
    likelihood, point = fitted.likelihood, fitted.point
    information = cell_information(likelihood, likelihood.row_information(point))
    innovations = likelihood.parts(point.vector).innovations
    variance = path_variance(innovations, information, likelihood.noise.scale)
    return fitted.model._replace(path_variance=variance)


def path_innovations(
    fitted: Fitted, group: int, members: Bools, variance: float
) -> Floats:
    """Return the shrunken, weighted mean of some entities' innovations from a group.

    ``members`` marks the entities of each set, and the result is sets by periods.
    """
    data, z = fitted.data, fitted.point.z[group]
    by_node = fitted.point.posterior.sum(axis=0)[None]
    rows = fitted.model.noise.row_weights(z[None], data.bounds, by_node, by_node)[0]
    weights = data.by_row(members * data.sample.weights) * rows * data.used
    cells = data.by_period(weights) + 1 / (variance * fitted.model.noise.scale**2)
    return data.by_period(weights * z) / cells


def evidence(fitted: Fitted) -> float:
    """Return the log-likelihood with the paths integrated out, by Laplace's method."""
    likelihood, point = fitted.likelihood, fitted.point
    information = cell_information(likelihood, likelihood.row_information(point))
    return point.value - information.log_determinant() / 2
