"""What an estimator's steps return, before anything is stored."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Bools, Floats
from .._panel import Panel, term_label
from .._panel.terms import Slope
from .._results import HypothesisTest
from ..covariance._choose import choose_covariance
from ..covariance._contract import Covariance, CovarianceEstimator, Scores
from ..covariance._reliance import Reliance
from ..covariance._support import Support
from .effects import FittedEffects


@dataclass(frozen=True)
class Parameters:
    """The rows of the summary: the slopes, then any intercept, scale or cut points."""

    coef: Floats  # the slopes, or a row of them for each group
    identified: Bools  # for each slope in turn; one that is not is 0
    others: Mapping[str, float] = field(default_factory=dict)

    @property
    def known(self) -> Bools:
        """Which of all the parameters are identified."""
        return np.append(self.identified, np.ones(len(self.others), dtype=bool))

    def spread(self, matrix: Floats) -> Floats:
        """Widen a covariance of the identified parameters to all, with NaN."""
        identified = self.known
        whole = np.full((len(identified),) * 2, np.nan)
        whole[np.ix_(identified, identified)] = matrix
        return whole


def parameter_names(
    regressors: Sequence[str] | np.ndarray,
    coef: Floats,
    others: Iterable[str] = (),
    equations: Sequence[str] = (),
) -> pd.Index:
    """Name the parameters; a group's own slope by the pair of group and regressor."""
    if coef.ndim == 1:
        return pd.Index([*regressors, *others])
    if equations:
        return pd.Index([*(f"{e}:{x}" for e in equations for x in regressors), *others])
    groups = [f"group {g}" for g in range(len(coef))]
    return pd.MultiIndex.from_product([groups, list(regressors)])


@dataclass(frozen=True)
class Report:
    """What a step has to show. Reports are joined by ``|``."""

    attributes: Mapping[str, Any] = field(default_factory=dict)  # of the estimator
    facts: Mapping[str, Any] = field(default_factory=dict)  # above the summary's table
    notes: Sequence[str] = ()  # below it

    def __or__(self, other: "Report") -> "Report":
        return Report(
            {**self.attributes, **other.attributes},
            {**self.facts, **other.facts},
            (*self.notes, *other.notes),
        )

    @classmethod
    def of_tests(cls, **tests: HypothesisTest) -> "Report":
        """Keep tests under the given names, and show those that have a value."""
        shown = (test for test in tests.values() if np.isfinite(test.statistic))
        return cls(tests, {test.name: test.brief() for test in shown})


def iterations_report(n_iter: int, converged: bool) -> Report:
    """Report the steps that a solver took, and whether they were enough."""
    return Report({"n_iter_": n_iter, "converged_": bool(converged)})


# Of an iterative estimator whose special case has a closed form.
ONE_STEP = iterations_report(1, True)


@dataclass(frozen=True)
class Fit:
    """An estimate: its sample, its parameters, and what their errors need."""

    panel: Panel  # the rows used, with the names of the slopes
    parameters: Parameters | None
    scores: Scores | None = None
    effects: FittedEffects = field(default_factory=FittedEffects)  # for predict
    report: Report = field(default_factory=Report)
    covariance: Covariance | None = None  # if it does not follow from the scores
    warnings: Sequence[str] = ()  # to warn of, if this is the fit that is stored
    stages: Any = None  # the `TwoStage` of a linear fit with instruments
    weighting: str = "Weights are analytic: inverse variances, not counts."
    # For the count of the clusters behind each estimate, which only the user's own fit
    # pays for: the regressions that it relies on, if the scores' design is not one.
    reliances: Callable[[], Sequence[Reliance]] | None = None
    support: Support | None = None  # a count that the estimator has made itself
    n_paths: int = 0  # of groups or factors, estimated from the entities
    remedy: str = ""  # for too few clusters, if it is not another covariance
    unsettled: Floats | None = (
        None  # how far the slopes differ between a search's optima
    )
    doubts: Sequence[str] = ()  # the warnings that follow

    @property
    def coef(self) -> Floats:
        """The slopes."""
        assert self.parameters is not None
        return self.parameters.coef

    @property
    def names(self) -> pd.Index:
        """The names of all the parameters."""
        assert self.parameters is not None
        equations = self.report.attributes.get("_equations", ())
        regressors, others = self.panel.schema.names, self.parameters.others
        return parameter_names(regressors, self.coef, others, equations)

    @property
    def slope_cov(self) -> Floats:
        """Their covariance, once `inferred`."""
        assert self.parameters is not None and self.covariance is not None
        size = self.coef.size
        return self.parameters.spread(self.covariance.matrix)[:size, :size]

    def reporting(self, report: Report) -> "Fit":
        """Return the fit with more to show."""
        return replace(self, report=self.report | report)

    def inferred(self, cov: str | CovarianceEstimator) -> "Fit":
        """Return the fit with the covariance that ``cov`` makes of its scores."""
        if self.covariance is not None or self.scores is None:
            return self
        return replace(self, covariance=choose_covariance(cov)._estimate(self.scores))


def standard_errors(cov: Floats) -> Floats:
    """Return the roots of the diagonal; NaN where it is negative."""
    variances = np.diag(cov)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def effects_report(effects: FittedEffects, names: list[str] | None = None) -> Report:
    """Show the effects as tables, and name them in the summary."""
    entity, time = effects.entity, effects.time
    tables = {
        "entity_effects_": entity and entity.series("entity_effect"),
        "absorbed_effects_": {
            str(term) if isinstance(term, Slope) else term: effect.series(
                term_label(term)
            )
            for term, effect in (*effects.absorbed, *effects.slopes)
        },
    }
    if effects.groups is None:
        tables["time_effects_"] = time and time.series("time_effect")
    names = effects.names if names is None else names
    return Report(tables, {"Effects": ", ".join(names)} if names else {})
