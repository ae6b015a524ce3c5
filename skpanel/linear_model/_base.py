"""What the standard estimators share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from .._base.linear import LinearModel
from .._base.parameters import FLAG, Rule
from .._numerics.parallel import one_blas_thread
from .._panel import Panel


class StandardModel(LinearModel):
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
        panel = self._read_fit(X, y, sample_weight, **self._reading())
        with one_blas_thread():
            self._fit_panel(panel)
        return self
