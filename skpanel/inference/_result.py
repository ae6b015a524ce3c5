"""What the procedures return."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats
from .._results import Summary, hooks
from .._results.summary import check_alpha


class InferenceResult(ABC):
    """Estimates, tests and intervals from one procedure.

    Attributes
    ----------
    coef, std_errors, pvalues : Series
        By regressor. The p-values are two-sided.
    n_failed : int
        The replications or splits that gave no result.
    failures : dict
        Their number by reason.

    See Also
    --------
    skpanel.inference.entity_bootstrap
    skpanel.inference.sample_split

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import TimeBlocks, sample_split
    >>> data = load_gapminder()
    >>> result = sample_split(FixedEffects(), data.X, data.y, by=TimeBlocks(4))
    >>> result.conf_int().columns.tolist()
    ['lower', 'upper']
    """

    _title: str
    _model: Mapping[str, Any] | None = None  # what a table shows of the estimator

    def __init__(
        self,
        coef: pd.Series,
        std_errors: Floats,
        pvalues: Floats,
        facts: Mapping[str, Any],
        notes: Sequence[str],
        failures: Mapping[str, int] | None = None,
    ) -> None:
        self.coef = coef.rename("coef")
        self.std_errors = pd.Series(std_errors, coef.index, name="std_error")
        self.pvalues = pd.Series(pvalues, coef.index, name="p_value")
        self.failures = dict(failures or {})
        self.n_failed = sum(self.failures.values())
        self._facts = dict(facts)
        if failures is not None:
            self._facts["Failed"] = self.n_failed
        self._notes = [
            *notes,
            *(f"{n} failed: {why}" for why, n in self.failures.items()),
        ]

    def _of(self, model: Any, errors: str | None = None) -> Self:
        """Note the model's outcome, effects and size, and name the standard errors."""
        self._model = {**model._about(), "errors": errors or self._title.lower()}
        return self

    def _about(self) -> dict[str, Any]:
        blank: dict[str, Any] = {
            "outcome": "",
            "effects": None,
            "counts": {},
            "n_obs": None,
            "fit": {},
        }
        return dict(self._model or {**blank, "errors": self._title.lower()})

    __maketables_coef_table__ = property(hooks.coef_table)
    __maketables_depvar__ = property(hooks.outcome)
    __maketables_fixef_string__ = property(hooks.effects)
    __maketables_vcov_info__ = property(hooks.errors)
    __maketables_default_stat_keys__ = property(hooks.default_statistics)
    __maketables_stat__ = hooks.statistic

    @abstractmethod
    def _bounds(self, alpha: float) -> Any:
        """Return the lower and the upper bounds."""

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the intervals of coverage 1 - alpha, as ``lower`` and ``upper``."""
        check_alpha(alpha)
        return pd.DataFrame(
            np.transpose(self._bounds(alpha)), self.coef.index, ["lower", "upper"]
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table of results, with intervals of coverage 1 - alpha."""
        parts = [self.coef, self.std_errors, self.pvalues, self.conf_int(alpha)]
        table = pd.concat(parts, axis=1)
        return Summary(self._title, self._facts, table, self._notes, alpha)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()
