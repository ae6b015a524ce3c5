"""Doubly robust means whose first steps are learners (Chernozhukov et al., 2018)."""

from typing import Any, Self

import numpy as np
from scipy.special import ndtr
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import check_random_state

from .._base.unwrap import fit_weighted
from .._numerics.arrays import Floats, Ints, ratio
from .._numerics.folds import entity_folds, splits_of
from .._panel import Panel
from ._weighting import Arms, Mean, Propensity

_CLIP = 0.001  # a learner's probabilities may be exactly 0 or 1


class _Probit(ClassifierMixin, BaseEstimator):
    """The probit of `Propensity`, as a learner."""

    def fit(self, X: Floats, y: Floats, sample_weight: Floats | None = None) -> Self:
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        self.mean_ = np.average(X, axis=0, weights=weights)
        found = Propensity.of(X.T, y, weights, "probit")
        # The fit is on an orthonormal basis, so its index is written in X again.
        design = np.column_stack([X - self.mean_, np.ones(len(y))])
        scale = ratio(np.ones(1), np.abs(design).max(axis=0))
        self.coef_ = (
            scale * np.linalg.lstsq(design * scale, found.linear_index, rcond=None)[0]
        )
        return self

    def predict_proba(self, X: Floats) -> Floats:
        probability = ndtr((X - self.mean_) @ self.coef_[:-1] + self.coef_[-1])
        return np.column_stack([1 - probability, probability])


def learned_means(
    model: Any, panel: Panel, arms: Arms, x: Floats, z: Floats
) -> tuple[Propensity, list[Mean]]:
    """Return the propensity, learned from z, and each arm's mean, learned from x.

    The doubly robust moment is flat in the first steps, so they add no influence.
    """
    if model.method != "aipw":
        raise ValueError(
            f'method="{model.method}" inherits the bias of learners, and has no valid '
            'errors. Use method="aipw" with them.'
        )
    probability, fitted = _cross_fit(model, panel, arms, x, z)
    propensity = Propensity(probability.clip(_CLIP, 1 - _CLIP))
    means = []
    for arm in (0, 1):
        correction, _ = arms.reweighted(arms.y - fitted[arm], arm, propensity, arms.att)
        means.append(arms.average(fitted[arm]).plus(correction))
    return propensity, means


def _learners(model: Any, mean_weight: float) -> tuple[Any, Any]:
    """Put least squares, or the ``link``, in the place of a learner not given."""
    from sklearn.linear_model import LinearRegression, LogisticRegression
    from sklearn.preprocessing import StandardScaler

    regressor, classifier = model.outcome_model, model.propensity_model
    if regressor is None:
        regressor = LinearRegression()
    if classifier is None and model.link == "probit":
        classifier = _Probit()
    if classifier is None:
        # The penalty must be negligible whatever the unit of the weights.
        logit = LogisticRegression(C=1e8 / mean_weight, max_iter=1000)
        classifier = make_pipeline(StandardScaler(), logit)
    return regressor, classifier


def _cross_fit(
    model: Any, panel: Panel, arms: Arms, x: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """Predict each row's treatment, and its y in each arm, from other entities."""
    regressor, classifier = _learners(model, arms.weights.mean())
    random = check_random_state(model.random_state)
    folds = entity_folds(panel.entity.codes, model.cv, random)
    probability = np.empty(panel.n_rows)
    fitted = np.zeros((2, panel.n_rows))
    # The effect on the treated takes their own outcomes, and needs no model of them.
    modelled_arms = (0,) if arms.att else (0, 1)

    def learn(learner: Any, values: Floats, target: Floats, rows: Ints) -> Any:
        weights = None if panel.weights is None else panel.weights[rows]
        return fit_weighted(clone(learner), values.T[rows], target[rows], weights)

    for train, test in splits_of(folds, model.cv):
        if np.ptp(arms.treated[train]) == 0:
            raise ValueError(
                "A fold holds all the entities of one arm. Use no learners."
            )
        both = learn(classifier, z, arms.treated, train).predict_proba(z.T[test])
        probability[test] = both[:, 1]
        for arm in modelled_arms:
            rows = train[arms.treated[train] == arm]
            predicted = learn(regressor, x, arms.y, rows).predict(x.T[test])
            fitted[arm, test] = np.ravel(predicted)
    return probability, fitted
