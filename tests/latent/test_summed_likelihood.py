"""The summed likelihood against dense matrices and plain loops."""

import numpy as np
import pytest
from dense_gls import covariance
from helpers import seeds
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_softmax, logsumexp

from skpanel._numerics.error_model.innovations import Innovations
from skpanel._numerics.error_model.whitener import ErrorModel, Series
from skpanel._numerics.latent.fitting import Fitted
from skpanel._numerics.latent.held_out import HeldOut
from skpanel._numerics.latent.noise import NODES, Noise
from skpanel._numerics.latent.rough_information import RoughInformation
from skpanel._numerics.latent.sample import Model, Sample, Whitened
from skpanel._numerics.latent.slopes import influence
from skpanel._numerics.latent.solvers import ascend
from skpanel._numerics.latent.summed import SummedLikelihood, log_likelihoods

CALENDAR = np.array([0.0, 1, 2, 4, 5])
NOISES = [Noise(0.8, 0.5, 3.5), Noise(0.8, 0.5), Noise(1.3)]
ERRORS = [ErrorModel(), ErrorModel(0.0, -0.4), ErrorModel(0.6, 0.9, 0.2)]


def small_problem(seed, noise, errors, n_entities=7, n_groups=3):
    """Return an unbalanced, weighted sample with a singleton, and some model."""
    random = np.random.default_rng(seed)
    seen = random.random((n_entities, len(CALENDAR))) < 0.75
    seen[0], seen[1], seen[2:, 2] = True, CALENDAR == 1, True
    entity, period = np.nonzero(seen)
    bounds = np.append(0, seen.sum(axis=1).cumsum())
    precisions = random.uniform(0.4, 2, len(entity))
    sample = Sample(
        random.standard_t(3, (3, len(entity))),
        Series(bounds, CALENDAR[period], precisions, True),
        random.uniform(0.4, 2, n_entities),
        period.astype(np.int32),
        CALENDAR,
        [random.integers(3, size=len(entity), dtype=np.int32)],
        [3],
    )
    paths = random.normal(size=(n_groups, len(CALENDAR)))
    model = Model(
        coef=random.normal(size=2),
        paths=paths - paths[:, :1],
        absorbed=[random.normal(size=3)],
        errors=errors,
        noise=noise,
        path_variance=0.7,
        log_odds=random.normal(size=n_groups),
        gate=0.2 * random.normal(size=3),
        x_scales=np.array([0.5, 1.5]),
    )
    return sample, model


def dense_filter(clock, precisions, errors):
    """Return the inverse Cholesky factor of the differences, times their matrix."""
    differences = np.diff(np.eye(len(clock)), axis=0)
    levels = covariance(clock, precisions, errors._asdict() | {"scale": 1.0})
    root = np.linalg.cholesky(differences @ levels @ differences.T)
    return np.linalg.solve(root, differences), -np.log(np.diag(root)).sum()


def dense_logs(sample, model, gate_paths):
    """Return each entity's log density, summed over groups and scales in loops."""
    noise, series, found = model.noise, sample.series, []
    law = stats.norm() if np.isinf(noise.df) else stats.t(noise.df)
    node_weights = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()
    departures = (gate_paths - gate_paths.mean(axis=0)) / noise.scale
    for start, stop in zip(series.bounds[:-1], series.bounds[1:], strict=True):
        rows = slice(start, stop)
        A, jacobian = dense_filter(
            series.clock[rows], series.weights[rows], model.errors
        )
        x, y = sample.values[:-1, rows], sample.values[-1, rows]
        left = y - model.coef @ x - model.absorbed[0][sample.absorbed[0][rows]]
        d = departures[:, sample.period[rows]] @ A.T
        clipped = (x @ A.T / model.x_scales[:, None]).clip(-4, 4)
        features = np.column_stack([d @ clipped.T, (d**2).sum(axis=1)])
        priors = log_softmax(model.log_odds + features @ model.gate)
        terms = []
        for prior, path in zip(priors, model.paths, strict=True):
            z = A @ (left - path[sample.period[rows]])
            for node, weight in zip(NODES, node_weights, strict=True):
                scale = noise.scale * np.exp(noise.spread * node)
                density = np.sum(law.logpdf(z / scale) - np.log(scale))
                terms.append(prior + np.log(weight) + density)
        found.append(logsumexp(terms) + jacobian)
    return np.array(found)


def dense_value(likelihood, vector):
    """Return the weighted log-likelihood, less the priors' penalties."""
    sample, model = likelihood.data.sample, likelihood.model_at(vector)
    A = dense_filter(CALENDAR, np.ones(len(CALENDAR)), model.errors)[0]
    departures = (model.paths - model.paths.mean(axis=0)) @ A.T / model.noise.scale
    penalty = np.sum(departures**2) / model.path_variance
    penalty += 5 * model.log_odds @ model.log_odds + model.gate @ model.gate
    logs = dense_logs(sample, model, likelihood.model.paths)
    return sample.weights @ logs - penalty / 2


def free_direction(likelihood, random):
    parts = likelihood.parts(random.normal(size=len(likelihood.start)))
    parts.innovations[:, 0] = 0
    return parts.flat()


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("noise", NOISES)
@settings(max_examples=3)
@given(seed=seeds)
def test_the_value_and_two_derivatives(noise, errors, seed):
    sample, model = small_problem(seed, noise, errors)
    data = Whitened(sample, errors)
    assert_allclose(
        log_likelihoods(data, model), dense_logs(sample, model, model.paths), 1e-9, 1e-9
    )
    likelihood = SummedLikelihood(data, model)
    point = likelihood.evaluate(likelihood.start)
    random, step = np.random.default_rng(seed), 1e-4
    u, v = (free_direction(likelihood, random) for _ in range(2))

    def dense(move):
        return dense_value(likelihood, likelihood.start + step * move)

    jacobian = sample.weights @ data.filter.log_jacobians
    assert_allclose(point.value + jacobian, dense(0), 1e-9)
    assert_allclose(point.gradient @ u, (dense(u) - dense(-u)) / (2 * step), 1e-4, 1e-4)
    second = (dense(u + v) - dense(u - v) - dense(v - u) + dense(-u - v)) / (
        4 * step**2
    )
    product = likelihood.curvature(point, likelihood.curvatures(point), v).product
    assert_allclose(-product @ u, second, 1e-3, 1e-2)


def test_more_groups_than_the_kernels_take_at_once():
    sample, model = small_problem(0, NOISES[0], ERRORS[2], n_groups=11)
    found = log_likelihoods(Whitened(sample, model.errors), model)
    assert_allclose(found, dense_logs(sample, model, model.paths), 1e-9, 1e-9)


def test_a_long_series_with_wild_rows_does_not_overflow():
    z = np.append(0, 1e30 * np.random.default_rng(0).normal(size=3000))
    noise = Noise(1e-20, 0.0, 4.0)
    logs = noise.log_densities(z[None], np.array([0, len(z)]))
    assert_allclose(logsumexp(logs), stats.t(4, scale=1e-20).logpdf(z[1:]).sum())


def test_an_entitys_influence_is_the_derivative_in_its_weight():
    sample, model = small_problem(3, NOISES[0], ERRORS[2], n_entities=40, n_groups=2)

    def solved(weights, start):
        data = Whitened(sample._replace(weights=weights), model.errors)
        likelihood = SummedLikelihood(data, model)  # the gate's features stay
        point = likelihood.evaluate(likelihood.start if start is None else start)
        precondition = RoughInformation(likelihood, point)
        return Fitted(
            likelihood, *ascend(likelihood.evaluate, point, precondition, 2000, 1e-13)
        )

    best = solved(sample.weights, None)
    found = influence(best).by_entity
    for entity in (0, 5, 9):
        change = 1e-3 * sample.weights * (np.arange(40) == entity)
        up, down = (
            solved(sample.weights + sign * change, best.point.vector)
            for sign in (1, -1)
        )
        slope = (up.model.coef - down.model.coef) / 2e-3
        assert_allclose(found[:, entity], slope, 0.02, 3e-4)


@pytest.mark.parametrize("errors", ERRORS)
def test_integrating_undoes_the_filter(errors):
    innovations = Innovations.of_calendar(errors, CALENDAR)
    matrix = innovations.integrate(np.eye(5))
    assert_allclose(innovations.apply(matrix)[1:], np.eye(5)[1:], atol=1e-12)
    assert_allclose(innovations.integrate_transposed(np.eye(5)), matrix.T, atol=1e-12)
    variances = np.array([[0.0, 1, 2, 3, 4]])
    assert_allclose(innovations.integrated_variances(variances), variances @ matrix**2)


@pytest.mark.parametrize("errors", ERRORS)
def test_the_last_state_forecasts_as_kriging_does(errors):
    u = np.random.default_rng(0).normal(size=5)
    line, slope, term = Innovations.of_calendar(errors, CALENDAR).last_states(u)[0]
    A = dense_filter(np.append(CALENDAR, 8), np.ones(6), errors)[0]
    kriged = -A[-1, :-1] @ u / A[-1, -1]  # makes the last innovation zero
    assert_allclose(line + 3 * slope + errors.rho**3 * term, kriged)


@pytest.mark.parametrize(
    ("gains", "chosen"),
    [([0, 0.05], 0), ([0, 2, 2.3], 2), ([0, 20, 20.3], 1), ([0, 20, 21], 2)],
)
def test_more_groups_must_gain_notably(gains, chosen):
    held = HeldOut([np.arange(5), np.arange(5, 10)], np.ones(10))
    for gain in gains:
        held.add([np.full(5, gain)] * 2)
    assert held.fewest_within(0.1) == chosen
