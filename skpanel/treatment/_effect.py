"""Average treatment effects under selection on the covariates."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import check_random_state

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import NONE, Rule, integer, one_of
from .._base.unwrap import fit_weighted
from .._numerics.arrays import Floats, Ints
from .._numerics.folds import entity_folds, splits_of
from .._numerics.likelihood.families import LINKS
from .._panel import Panel, Roles
from .._panel.messages import show
from .._steps import Fit
from .._steps.columns import marked
from .._steps.fit import Report
from ..compose._learner import REGRESSOR
from ._common import (
    NAME,
    arm_lines,
    both_arms,
    covariates,
    effect_fit,
    influence_scores,
    on_lines,
    unit_weights,
)
from ._weighting import EXTREME, Arms, Propensity

_CLIP = 0.001  # a learner's chances may be exactly 0 or 1
_LEARNER = Rule(
    lambda v: hasattr(v, "predict_proba") and not isinstance(v, type),
    "a classifier with predict_proba",
)


class TreatmentEffect(PanelRegressorMixin, PanelEstimator):
    """Weighting, regression adjustment, and both together (Verbeek, 2022, 7.2).

    Treatment must be as good as random given the covariates, and both arms must occur
    at all their values. The errors count the estimation of the first steps. ``predict``
    gives y by least squares in the row's own arm.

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
        The model of the propensity, which is the chance of treatment.
    outcome_model, propensity_model : scikit-learn estimator, default=None
        A regressor and a classifier for ``"aipw"``. With either, each row's predictions
        come from fits to other entities (Chernozhukov et al., 2018), and chances are
        kept 0.001 away from 0 and 1.
    cv : int, default=5
        The number of folds for that.
    random_state : int, default=None
        The seed of the folds.
    formula, entity, time, freq, cov, missing, unseen
        As in `FixedEffects`. There is no small-sample factor.

    Attributes
    ----------
    effect_, effect_std_error_ : float
        The effect and its error. The summary adds the mean outcome under each arm.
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
        return Roles(needs=[], treatment=[self.treatment])

    def _estimate(self, panel: Panel) -> Fit:
        panel = covariates(panel, self.treatment)
        treated, weights = both_arms(panel, self.treatment), unit_weights(panel)
        arms = Arms(panel.y, treated, weights, self.estimand == "att")
        x, z = (
            panel.x if given is None else panel.x[marked(panel, given, role)]
            for role in ("outcome_columns", "propensity_columns")
            for given in [getattr(self, role)]
        )
        if self.outcome_model is None and self.propensity_model is None:
            score = Propensity.of(z, treated, weights, self.link)
            if self.method != "ra" and arms.extreme(score.probability, 1e-6):
                raise ValueError(
                    f"The covariates give {show(self.treatment)} away in "
                    f"{arms.extreme(score.probability, 1e-6)} row(s), so those have nothing "
                    "to be compared with. Drop those rows, or that covariate."
                )
            pairs = [arms.mean(self.method, arm, x, score) for arm in (0, 1)]
        else:
            score, pairs = self._cross_fit_learners(panel, arms, x, z)
        (low, before), (high, after) = pairs
        scores = influence_scores(panel, np.array([after - before, before, after]))
        others = {"mean_untreated": float(low), "mean_treated": float(high)}
        fit = effect_fit(panel, self.treatment, high - low, others, scores, self.cov)
        table, warnings = _overlap(arms, score, self.method != "ra")
        attributes = {
            "_title": f"{self.estimand.upper()} by {self.method.upper()}",
            "_lines": arm_lines(panel.x, panel.y, treated, weights),
            "overlap_": table,
        }
        facts = {
            "Treated": int(treated.sum()),
            "Propensity": f"{score.probability.min():.3f} to {score.probability.max():.3f}",
        }
        return replace(fit, warnings=warnings).reporting(Report(attributes, facts))

    def _cross_fit_learners(
        self, panel: Panel, arms: Arms, x: Floats, z: Floats
    ) -> tuple[Propensity, list[Any]]:
        """The doubly robust moment is flat in the first steps, which add no error."""
        from sklearn.linear_model import LinearRegression, LogisticRegression
        from sklearn.preprocessing import StandardScaler

        if self.method != "aipw":
            raise ValueError(
                f'method="{self.method}" inherits the bias of learners, and has no '
                'valid errors. Use method="aipw" with them.'
            )
        regressor = (
            LinearRegression() if self.outcome_model is None else self.outcome_model
        )
        classifier = self.propensity_model
        if classifier is None:
            classifier = make_pipeline(
                StandardScaler(), LogisticRegression(C=1e8, max_iter=1000)
            )
        folds = entity_folds(
            panel.entity.codes, self.cv, check_random_state(self.random_state)
        )
        probability, fitted = np.empty(panel.n_rows), np.zeros((2, panel.n_rows))

        def learn(learner: Any, values: Floats, target: Floats, rows: Ints) -> Any:
            weights = None if panel.weights is None else panel.weights[rows]
            return fit_weighted(clone(learner), values.T[rows], target[rows], weights)

        for train, test in splits_of(folds, self.cv):
            if np.ptp(arms.treated[train]) == 0:
                raise ValueError(
                    "A fold holds all the entities of one arm. Use no learners."
                )
            probability[test] = learn(classifier, z, arms.treated, train).predict_proba(
                z.T[test]
            )[:, 1]
            for arm in range(2 - arms.att):
                rows = train[arms.treated[train] == arm]
                fitted[arm, test] = np.ravel(
                    learn(regressor, x, arms.y, rows).predict(x.T[test])
                )
        score, pairs = Propensity(probability.clip(_CLIP, 1 - _CLIP)), []
        for arm in (0, 1):
            mean, influence = arms.average(fitted[arm])
            correction, more, _ = arms.reweighted(
                arms.y - fitted[arm], arm, score, arms.att
            )
            pairs.append((mean + correction, influence + more))
        return score, pairs


def _overlap(
    arms: Arms, score: Propensity, weighted: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Describe the propensity and the weights in each arm, and name any doubt."""
    rows, warnings = [], []
    for arm in (0, 1):
        own = score.weights(arms.treated, arm, arms.att)[0] * arms.weights
        probability, own = score.probability[arms.treated == arm], own / own.sum()
        rows.append(
            [
                len(probability),
                probability.min(),
                probability.max(),
                1 / (own @ own),
                own.max(),
            ]
        )
    columns = [
        "rows",
        "min_propensity",
        "max_propensity",
        "effective_rows",
        "largest_weight",
    ]
    table = pd.DataFrame(rows, pd.Index(["untreated", "treated"]), columns)
    if count := arms.extreme(score.probability):
        warnings.append(
            f"The overlap is poor: {count} row(s) have a propensity within {EXTREME} "
            "of 0 or 1, so their counterfactual is extrapolated. See overlap_, and "
            "consider "
            'leaving such rows out, or estimand="att".'
        )
    heavy = (table["largest_weight"] > 0.1) & (
        table["largest_weight"] * table["rows"] > 10
    )
    if weighted and heavy.any():
        warnings.append(
            "The weights are extreme: one row carries "
            f"{table['largest_weight'].max():.0%} of its arm, so the estimate and its "
            "error are unreliable. See overlap_."
        )
    return table, warnings
