"""The prior probability of each group, given an entity's regressors.

It is a multinomial logit. With d a group's whitened path less the mean path, in units
of the noise, its features are the inner product of d with each whitened and clipped
regressor, and the squared length of d. Those are what a normal regressor that moves
with the path would add to the log odds. Its coefficients have normal priors.
"""

import numpy as np
from scipy.special import log_softmax

from ..arrays import Floats, ratio
from .sample import Model, Whitened

_CLIP = 4.0
# Where two groups overlap, the data hardly tell their shares. A free fit then gives one
# a few extreme entities, and claims to be sure. A clear small group still stays small.
_INTERCEPT_PRECISION = 5.0


def prior_precisions(features: Floats) -> Floats:
    """Return those of the intercepts, and then of the slopes."""
    n_features, n_groups, _ = features.shape
    return np.append(np.full(n_groups, _INTERCEPT_PRECISION), np.ones(n_features))


def gate_features(data: Whitened, model: Model) -> Floats:
    """Return features by groups by entities; none while the gate is off."""
    n_groups = len(model.paths)
    features = np.empty((len(model.gate), n_groups, data.sample.n_entities))
    if not len(model.gate):
        return features
    departures = (model.paths - model.paths.mean(axis=0)) / model.noise.scale
    departures = data.filter.of_effects(departures, data.sample.period)
    for k, (x, scale) in enumerate(zip(data.x, model.x_scales, strict=True)):
        clipped = ratio(x, np.array(scale)).clip(-_CLIP, _CLIP)
        features[k] = data.by_entity(departures * clipped)
    features[-1] = data.by_entity(departures**2)
    return features


def log_odds(features: Floats, coefficients: Floats) -> Floats:
    """Return the linear index, groups by entities; the intercepts come first."""
    n_groups = features.shape[1]
    slopes = np.tensordot(coefficients[n_groups:], features, 1)
    return coefficients[:n_groups, None] + slopes


def log_priors(features: Floats, coefficients: Floats) -> Floats:
    """Return the log probabilities, groups by entities."""
    return log_softmax(log_odds(features, coefficients), axis=0)


def gate_gradient(features: Floats, residuals: Floats) -> Floats:
    """Apply the transpose of `log_odds`."""
    return np.append(residuals.sum(axis=1), np.tensordot(features, residuals, 2))


def gate_information(features: Floats, priors: Floats, weights: Floats) -> Floats:
    """Return the information in known memberships, with that of the prior."""
    weighted = priors * weights
    means = np.einsum("kgi,gi->ki", features, priors)
    centred = features - means[:, None]
    intercepts = np.diag(weighted.sum(axis=1)) - weighted @ priors.T
    both = np.einsum("kgi,gi->gk", centred, weighted)
    slopes = np.tensordot(centred * weighted, centred, ((1, 2), (1, 2)))
    information = np.block([[intercepts, both], [both.T, slopes]])
    return information + np.diag(prior_precisions(features))
