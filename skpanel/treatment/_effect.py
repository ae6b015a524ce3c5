"""Average treatment effects under selection on the covariates."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import NONE, Rule, integer, one_of
from .._base.unused import refuse_unused, warn_unused
from .._numerics.arrays import Floats
from .._numerics.likelihood.families import LINKS
from .._panel import Panel, Roles, as_terms
from .._panel.messages import show
from .._steps import Fit
from .._steps.columns import marked
from .._steps.fit import Report
from ..compose._learner import REGRESSOR
from ..covariance._reliance import Reliance
from ._common import (
    NAME,
    SUBSAMPLES,
    arm_lines,
    both_arms,
    covariates,
    effect_fit,
    influence_scores,
    on_arms,
    on_lines,
    refuse_terms_of,
    unit_weights,
)
from ._learners import learned_means
from ._weighting import EXTREME, Arms, Mean, Propensity

_CERTAIN = 1e-6  # a propensity this near to 0 or 1 leaves nothing to compare with
_LEARNER = Rule(
    lambda v: hasattr(v, "predict_proba") and not isinstance(v, type),
    "a classifier with predict_proba",
)


class TreatmentEffect(PanelRegressorMixin, PanelEstimator):
    """Weighting, regression adjustment, and both together (Verbeek, 2022, 7.2).

    Treatment must be as good as random given the covariates, and both arms must occur
    at all their values. The standard errors count the estimation of the first steps.
    ``predict`` gives y by least squares in the row's own arm.

    Parameters
    ----------
    treatment : str
        The column of 0 and 1. The other columns are covariates.
    method : {"aipw", "ipw", "ra", "ipwra"}, default="aipw"
        Augmented weighting; weighting by the inverse propensity, normalised; a
        regression in each arm; or weighted regressions. The first and the last are
        right if either the outcome's model or the treatment's is.
    estimand : {"ate", "att"}, default="ate"
        The average effect on all rows, or on the treated ones.
    outcome_columns, propensity_columns : list of str, default=None
        The covariates of each model; by default all.
    link : {"logit", "probit"}, default="logit"
        The model of the propensity, which is the probability of treatment.
    outcome_model, propensity_model : scikit-learn estimator, default=None
        A regressor and a classifier for ``"aipw"``. With either, each row's predictions
        come from fits to other entities (Chernozhukov et al., 2018), and probabilities
        are kept 0.001 away from 0 and 1.
    cv : int, default=5
        The number of folds for that.
    random_state : int, default=None
        The seed of the folds.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. There is no small-sample factor.

    Attributes
    ----------
    effect_, effect_std_error_ : float
        The effect and its standard error. The summary adds each arm's mean outcome.
    overlap_ : DataFrame
        By arm: the rows, the range of the propensity, the effective number of rows
        under the weights, and the largest weight's share.
    coef_, std_errors_, n_obs_
        As in `FixedEffects`; the one slope is the effect.

    See Also
    --------
    skpanel.treatment.Matching
    skpanel.treatment.SwitchingRegression

    References
    ----------
    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and
    structural parameters.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import TreatmentEffect
    >>> random = np.random.default_rng(0)
    >>> size, luck, noise = random.normal(size=(3, 4000))
    >>> frame = pd.DataFrame({"size": size, "listed": size + 2 * luck > 0})
    >>> frame["growth"] = size + 2 * frame["listed"] + noise
    >>> round(TreatmentEffect("listed", formula="growth ~ size").fit(frame).effect_)
    2
    """

    _rules = {
        "treatment": NAME,
        "method": one_of("aipw", "ipw", "ra", "ipwra"),
        "estimand": one_of("ate", "att"),
        "link": one_of(*LINKS),
        "outcome_model": NONE | REGRESSOR,
        "propensity_model": NONE | _LEARNER,
        "cv": integer(2),
    }
    _panel_tags = PanelTags(expects_ids=False, effect_only=True)
    _expected = _cross_fitted = on_lines
    treatment: Hashable
    method: str
    estimand: str
    outcome_columns: Any
    propensity_columns: Any
    link: str
    outcome_model: Any
    propensity_model: Any
    cv: int
    random_state: Any
    _lines: Floats

    def __init__(
        self,
        treatment: Hashable,
        method: str = "aipw",
        estimand: str = "ate",
        outcome_columns: Any = None,
        propensity_columns: Any = None,
        link: str = "logit",
        outcome_model: Any = None,
        propensity_model: Any = None,
        cv: int = 5,
        *,
        formula: str | None = None,
        random_state: Any = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        if self.propensity_model is not None:
            refuse_unused(self, "link", "propensity_model= takes its place")
        if self.method == "ipw" and as_terms(self.outcome_columns):
            refuse_unused(self, "outcome_columns", 'method="ipw" has no model of y')
        return Roles(needs=[], treatment=[self.treatment])

    def _estimate(self, panel: Panel) -> Fit:
        panel = covariates(panel, self.treatment)
        refuse_terms_of(panel, self.treatment, SUBSAMPLES)
        treated = both_arms(panel, self.treatment)
        arms = Arms(panel.y, treated, unit_weights(panel), self.estimand == "att")
        x = _chosen(panel, self.outcome_columns, "outcome_columns")
        z = _chosen(panel, self.propensity_columns, "propensity_columns")
        if self.outcome_model is None and self.propensity_model is None:
            warn_unused(self, "cv", "only learners are cross-fitted")
            propensity, means = self._parametric_means(arms, x, z)
        else:
            propensity, means = learned_means(self, panel, arms, x, z)
        fit = self._difference(panel, *means)
        fit = replace(
            fit, reliances=partial(self._reliances, panel, arms, x, propensity)
        )

        overlap = _overlap_table(arms, propensity)
        warnings = _overlap_warnings(arms, propensity)
        if self.method != "ra":
            warnings += _weight_warnings(overlap)
        attributes = {
            "_title": f"{self.estimand.upper()} by {self.method.upper()}",
            "_lines": arm_lines(panel.x, panel.y, treated, arms.weights),
            "overlap_": overlap,
        }
        low, high = propensity.probability.min(), propensity.probability.max()
        facts = {
            "Treated": int(treated.sum()),
            "Propensity": f"{low:.3f} to {high:.3f}",
        }
        return replace(fit, warnings=warnings).reporting(Report(attributes, facts))

    def _parametric_means(
        self, arms: Arms, x: Floats, z: Floats
    ) -> tuple[Propensity, list[Mean]]:
        """Return the propensity, fitted on z, and each arm's mean, adjusted for x."""
        propensity = Propensity.of(z, arms.treated, arms.weights, self.link)
        n_certain = arms.n_extreme(propensity.probability, _CERTAIN)
        if n_certain and self.method != "ra":
            raise ValueError(
                f"The covariates give {show(self.treatment)} away in {n_certain} "
                "row(s), so those have nothing to be compared with. Drop those rows, "
                "or that covariate."
            )
        means = [arms.mean(self.method, arm, x, propensity) for arm in (0, 1)]
        return propensity, means

    def _reliances(
        self, panel: Panel, arms: Arms, x: Floats, propensity: Propensity
    ) -> list[Reliance]:
        """Describe the effect and the two means by the weight of each row's y."""
        if self.method == "ra":
            weights = sum(arms.regression_weights(arm, x) for arm in (0, 1))
        else:
            weights = sum(arms.inverse_weights(arm, propensity)[0] for arm in (0, 1))
        loadings = [[-1, 1], [1, 0], [0, 1]]
        return [on_arms(panel, arms.treated, np.asarray(weights), loadings)]

    def _difference(self, panel: Panel, untreated: Mean, treated: Mean) -> Fit:
        """Return the fit whose rows are the effect and the two means."""
        effect = treated.minus(untreated)
        influence = np.array([mean.influence for mean in (effect, untreated, treated)])
        scores = influence_scores(panel, influence)
        others = {
            "mean_untreated": float(untreated.value),
            "mean_treated": float(treated.value),
        }
        return effect_fit(panel, self.treatment, effect.value, others, scores, self.cov)


def _chosen(panel: Panel, names: Any, parameter: str) -> Floats:
    """Return the covariates that a parameter names; all if it is None."""
    return panel.x if names is None else panel.x[marked(panel, names, parameter)]


def _overlap_table(arms: Arms, propensity: Propensity) -> pd.DataFrame:
    """Describe the propensity and the weights in each arm."""
    rows = []
    for arm in (0, 1):
        shares = arms.inverse_weights(arm, propensity)[0]
        shares /= shares.sum()
        probability = propensity.probability[arms.treated == arm]
        rows.append(
            {
                "rows": len(probability),
                "min_propensity": probability.min(),
                "max_propensity": probability.max(),
                "effective_rows": 1 / (shares @ shares),
                "largest_weight": shares.max(),
            }
        )
    return pd.DataFrame(rows, pd.Index(["untreated", "treated"]))


def _overlap_warnings(arms: Arms, propensity: Propensity) -> list[str]:
    count = arms.n_extreme(propensity.probability)
    if not count:
        return []
    return [
        f"The overlap is poor: {count} row(s) have a propensity within {EXTREME} of 0 "
        "or 1, so their counterfactual is extrapolated. See overlap_, and consider "
        'leaving such rows out, or estimand="att".'
    ]


def _weight_warnings(overlap: pd.DataFrame) -> list[str]:
    """Warn if a row has over a tenth of its arm's weight, and ten times the mean."""
    largest = overlap["largest_weight"]
    if not ((largest > 0.1) & (largest * overlap["rows"] > 10)).any():
        return []
    return [
        f"The weights are extreme: one row carries {largest.max():.0%} of its arm, so "
        "the estimate and its error are unreliable. See overlap_."
    ]
