"""Read the ``cov=`` parameter."""

from typing import Any

from .._panel.terms import Derived, parts_of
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


def require_whole_entities(cov: Any) -> None:
    """Refuse a covariance over time, for an estimator that has one score an entity."""
    chosen = choose_covariance(cov)
    derived = any(isinstance(p, Derived) for t in chosen._terms() for p in parts_of(t))
    if derived or not isinstance(chosen, Clustered | IID | Robust):
        raise ValueError(
            f"cov={cov!r} cuts through entities, which this estimator takes whole. "
            "Cluster by the entity or by something coarser."
        )
