"""Read the ``cov=`` parameter."""

from typing import Any

from ._clustered import Clustered
from ._contract import CovarianceEstimator
from ._independent import IID, Robust

_NAMED: dict[str, type[CovarianceEstimator]] = {
    "cluster": Clustered,
    "iid": IID,
    "robust": Robust,
}


def choose_covariance(cov: Any) -> CovarianceEstimator:
    """Return the estimator that ``cov`` stands for."""
    if isinstance(cov, CovarianceEstimator):
        return cov
    if isinstance(cov, str) and cov in _NAMED:
        return _NAMED[cov]()
    raise ValueError(
        'cov must be "cluster", "iid", "robust", or an object from '
        f'skpanel.covariance, such as Clustered("industry"); got {cov!r}.'
    )
