"""Covariances for rows that are independent."""

import numpy as np

from .._numerics.arrays import blocks, sum_of_squares
from ._contract import Covariance, CovarianceEstimator, Scores, inflation


class IID(CovarianceEstimator):
    """``cov="iid"``: one error variance."""

    def _estimate(self, scores: Scores) -> Covariance:
        if scores.first_step is not None:  # each step has its own error variance
            return Robust()._estimate(scores)
        if scores.model_based is not None:
            rows = scores.influence
            return Covariance(rows @ scores.model_based @ rows.T, np.inf, "iid")
        n, k = scores.n_rows, scores.n_parameters()
        if scores.dispersion is not None:
            return Covariance(scores.dispersion * scores.unscaled, np.inf, "iid")
        variance = inflation(sum_of_squares(scores.residuals, scores.weights), n - k)
        note = f"Error variance SSR/(n-k), with n = {n}, k = {k}."
        return Covariance(
            variance * scores.unscaled, n - k, "iid", (note,), inflation(n, n - k)
        )


class Robust(CovarianceEstimator):
    """``cov="robust"``: White's estimator, in the form HC1."""

    def _estimate(self, scores: Scores) -> Covariance:
        n, k = scores.n_rows, scores.n_parameters()
        meat = np.zeros((len(scores.design), len(scores.design)))
        for rows in blocks(len(scores.residuals)):
            block = scores.block(rows)
            meat += block @ block.T
        if not scores.corrected:
            return Covariance(scores.sandwich(meat), np.inf, "robust (HC0)")
        matrix = inflation(n, n - k) * scores.sandwich(meat)
        note = f"Small-sample factor n/(n-k), with n = {n}, k = {k}."
        return Covariance(matrix, n - k, "robust (HC1)", (note,), inflation(n, n - k))
