"""Covariance estimators, to pass as ``cov=`` to any estimator."""

from ._clustered import Clustered

__all__ = ["Clustered"]
