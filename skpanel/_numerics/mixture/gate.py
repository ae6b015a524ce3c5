"""The groups' prior probabilities, as a ridge multinomial logit of features."""

import numpy as np
from scipy.special import log_softmax

from ..arrays import Floats

_STEPS = 10


def gate_logs(features: Floats, coef: Floats) -> Floats:
    """Return log softmax(intercepts + features B), as entities by groups."""
    return log_softmax(coef[0] + features @ coef[1:], axis=1)


class Gate:
    """The logit, as EM fits it to soft memberships.

    The features have variance one, and the penalty is their number over 8 times the
    sum of squared slopes: a normal prior under which an index has a spread of about 2.
    With no feature, the probabilities are the groups' shares.
    """

    def __init__(self, features: Floats, shares: Floats) -> None:
        count = features.shape[1]
        self.features = features
        self.design = np.column_stack([np.ones(len(features)), features])
        self.ridge = np.append(0.0, np.full(count, count / 4))
        self.coef = np.zeros((count + 1, len(shares)))
        self.coef[0] = np.log(shares.clip(1e-300))
        self.bound = np.linalg.inv(
            self.design.T @ self.design / 2 + np.diag(self.ridge)
        )

    def logs(self) -> Floats:
        """Return each entity's log prior probabilities."""
        return gate_logs(self.features, self.coef)

    def penalty(self) -> float:
        """Return what the ridge takes from the log-likelihood."""
        return float(self.ridge @ (self.coef**2).sum(axis=1) / 2)

    def improve(self, posterior: Floats) -> None:
        """Climb by Böhning's (1992) bound on the Hessian, under which no step falls."""
        for _ in range(_STEPS):
            slope = self.design.T @ (posterior - np.exp(self.logs()))
            self.coef += self.bound @ (slope - self.ridge[:, None] * self.coef)

    def scores(self, group: int) -> Floats:
        """Return the score of a group's log probability: (e_g - p) times the design."""
        gaps = np.eye(self.coef.shape[1])[group] - np.exp(self.logs())
        return (gaps[:, :, None] * self.design[:, None]).reshape(len(gaps), -1)

    def information(self) -> Floats:
        """Return the variance of `scores` under the prior, plus the ridge."""
        total = np.diag(np.tile(self.ridge, self.coef.shape[1]))
        for group, probabilities in enumerate(np.exp(self.logs()).T):
            scores = self.scores(group)
            total += (scores.T * probabilities) @ scores
        return total
