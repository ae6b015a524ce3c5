"""Covariance estimators, to pass as ``cov=`` to any estimator."""

from .._panel import TimeBlocks
from ._clustered import Clustered
from ._hac import DriscollKraay, NeweyWest

__all__ = ["Clustered", "DriscollKraay", "NeweyWest", "TimeBlocks"]
