"""Covariances for rows that are independent."""

import numpy as np

from .._numerics.arrays import blocks, sum_of_squares
from .._panel import Panel, term_label
from ._contract import Covariance, CovarianceEstimator, Scores, inflation
from ._support import Units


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

    def _units(self, panel: Panel) -> list[Units]:
        return [Units(None, panel.n_rows, "rows")]

    def _estimate(self, scores: Scores) -> Covariance:
        n, k = scores.n_rows, scores.n_parameters()
        meat = np.zeros((len(scores.design), len(scores.design)))
        for rows in blocks(len(scores.residuals)):
            block = scores.block(rows)
            meat += block @ block.T
        # The square of an entity's summed scores holds its rows' correlations too.
        by = f", by {term_label(scores.panel.entity.name)}" if scores.by_entity else ""
        if not scores.corrected:
            return Covariance(scores.sandwich(meat), np.inf, f"robust (HC0){by}")
        matrix = inflation(n, n - k) * scores.sandwich(meat)
        note = f"Small-sample factor n/(n-k), with n = {n}, k = {k}."
        name = f"robust (HC1){by}"
        return Covariance(matrix, n - k, name, (note,), inflation(n, n - k))
