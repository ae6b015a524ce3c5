"""The fit of an estimator with known effects."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from .._numerics.parallel import one_blas_thread
from .._panel import ENTITY, TIME, Id, Panel, as_terms
from .estimator import PanelEstimator
from .parameters import FLAG, Rule


class KnownEffectsEstimator(PanelEstimator):
    """Base of the estimators whose ``fit`` reads a panel and fits it."""

    _rules: ClassVar[Mapping[str, Rule]] = dict.fromkeys(
        ("drop_singletons", "fit_intercept", "mundlak"), FLAG
    )

    def _reading(self) -> dict[str, Any]:
        """Return the arguments of `_read_fit`."""
        return {"needs": ["entity"]}

    @abstractmethod
    def _fit_panel(self, panel: Panel) -> None:
        """Fit to a panel, and overwrite its values."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The regressors, the ids and the columns with other roles. Rows may
            come in any order.
        y : array-like of shape (n_rows,)
            The outcome.
        sample_weight : array-like of shape (n_rows,), default=None
            Analytic weights. A zero leaves the row out.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        with self._refitting(), one_blas_thread():
            self._fit_panel(self._read_fit(X, y, sample_weight, **self._reading()))
        return self


def effect_terms(estimator: Any, has_ids: bool = True) -> list[Any]:
    """Read ``entity_effects``, ``time_effects`` and ``absorb``."""
    ids = [ENTITY] * estimator.entity_effects + [TIME] * estimator.time_effects
    return as_terms([*ids * has_ids, *as_terms(estimator.absorb)])


def reading_effects(estimator: Any) -> dict[str, Any]:
    """Return what such an estimator asks of `_read_fit`."""
    terms = effect_terms(estimator)
    return {
        "terms": terms,
        "needs": [role.value for role in Id if role in terms or role.value in terms],
    }
