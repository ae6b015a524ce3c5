"""Other values for every argument, and the few changes that need have no effect."""

from dataclasses import replace

import numpy as np
from sklearn.linear_model import LogisticRegression, Ridge

import skpanel as sp
from skpanel.covariance import Clustered

from .cases import ESTIMATORS, FIRST

FLAGS = [
    "bias_adjust",
    "bias_correction",
    "collapse",
    "demean",
    "difference_instruments",
    "drop_singletons",
    "dynamic",
    "entity_effects",
    "fit_intercept",
    "iterate",
    "mean_outcome",
    "mundlak",
    "one_standard_error",
    "pooled",
    "random_effects",
    "shanken",
    "system",
    "time_effects",
    "debias",
]

# Every value that differs from a case's own is tried.
VALUES = {name: [True, False] for name in FLAGS} | {
    "absorb": [[("region", "year")]],
    "algorithm": ["lloyd"],
    "anticipation": [1],
    "bandwidth": [0.8],
    "base": [1],
    "base_period": ["universal"],
    "bias_bandwidth": [1.7],
    "caliper": [0.1],
    "control": ["not-yet"],
    "cov": ["iid", "robust", "cluster", Clustered("industry")],
    "criterion": ["bic"],
    "cutoff": [0.2],
    "cv": [3],
    "demeaner": [sp.WithinTransformer("time")],
    "distribution": ["exponential", "loglogistic"],
    "endog": ["x2"],
    "errors": ["iid", "ar1"],
    "estimand": ["ate", "att"],
    "event": [None],
    "exposure": [None, "size"],
    "first_stage": ["effects", "pooled"],
    "formula": ["{y} ~ x1"],
    "fraction": [0.6],
    "frailty": [None, "gamma"],
    "information": ["expected"],
    "informative": [["x1"]],
    "init": ["random"],
    "instrument": ["level", "difference", "both"],
    "instruments": ["w", ["z", "running"]],
    "lags": [2],
    "length": [3],
    "link": ["logit", "probit", "linear"],
    "lower": [0.3],
    "max_instrument_lag": [2],
    "max_iter": [1],
    "membership": ["joint", "gated"],
    "metric": ["inverse-variance", "propensity"],
    "min_group_size": [33],
    "mismeasured": ["x2"],
    "missing": ["raise"],
    "mixing": ["gamma", "normal"],
    "model": [sp.FixedEffects(time_effects=True)],
    "n_boot": [7],
    "n_factors": [2],
    "n_groups": [4, (2, 4)],
    "n_init": [1, 3],
    "n_lags": [1],
    "n_neighbors": [3],
    "noise": ["student", "normal", "constant"],
    "outcome_columns": [["x1"]],
    "outcome_model": [Ridge(50.0)],
    "penalty": [30.0],
    "predetermined": ["x1"],
    "propensity_columns": [["x1"]],
    "propensity_model": [LogisticRegression(C=0.01)],
    "quantile": [0.6],
    "regimes": ["common", "separate"],
    "regressor": [Ridge(50.0)],
    "rule": ["paired"],
    "running": ["v"],
    "scale": ["x2"],
    "selected": ["treated"],
    "shares": ["fixed", "sampled"],
    "slopes": ["common", "group"],
    "start": [None, "entry"],
    "steps": [1],
    "strata": [None, "industry"],
    "ties": ["breslow"],
    "tol": [0.5],
    "transformation": ["orthogonal"],
    "treatment": ["chosen"],
    "unseen": ["nan", "raise"],
    "upper": [1.5],
    "variance_neighbors": [2],
    "window": [(-2, 1)],
}

# The arguments that choose a method. Every other one is tried under each of these.
METHODS = {
    "DifferenceInDifferences": (
        "method", ["callaway-santanna", "sun-abraham", "imputation", "twfe"],
    ),
    "DynamicPanelGMM": ("steps", [1, 2]),
    "FixedEffectsIV": ("method", ["2sls", "gmm", "iterated"]),
    "GroupFixedEffectsCV": ("criterion", ["cv", "bic"]),
    "Heckman": ("method", ["ml", "two-step", "two-part"]),
    "Matching": ("metric", ["mahalanobis", "inverse-variance", "propensity"]),
    "ParametricDuration": ("distribution", ["weibull", "exponential", "loglogistic"]),
    "ProbitIV": ("method", ["ml", "two-step"]),
    "RandomEffects": ("method", ["swamy-arora", "ml"]),
    "SwitchingRegression": ("method", ["ml", "two-step"]),
    "TreatmentEffect": ("method", ["aipw", "ipw", "ra", "ipwra"]),
}  # fmt: skip

# Arguments that are not meant to change a result, on any estimator.
NOT_TRIED = {
    "n_jobs": "results must not depend on the number of threads",
    "verbose": "it only prints progress",
    "random_state": "searches should reach one optimum from any seed",
    "entity": "it names an id, which the common tests rename and move",
    "time": "likewise; a pooled model needs it only to keep it out of the regressors",
    "freq": "it describes the time column, and the calendar's own tests vary it",
}

# The argument or argument=value, how the cases' names begin, and the reason.
DID = "DifferenceInDifferences(treatment='on'"
EXCEPTIONS = [
    ("debias=False", ["GroupFixedEffects"], 'under errors="iid", "auto" means False'),
    (
        "cov='robust'",
        [
            "ConditionalLogit", "Mixture", "Latent", "RandomEffectsClassifier",
            "RandomEffectsPoisson", "OrderedClassifier(random", "Tobit(random",
            "ParametricDuration(event='exit', frailty", DID,
        ],
        "with one score an entity it is clustering, as the summary says",
    ),
    (
        "control='not-yet'",
        [f"{DID}, method='imputation'", f"{DID}, method='twfe'"],
        "those methods always compare with the not yet treated",
    ),
    (
        "base_period='universal'",
        [f"{DID}, method='sun-abraham'", f"{DID}, method='twfe'"],
        "those methods always have one base period",
    ),
    (
        "shares='sampled'",
        [f"{DID})", f"{DID}, method='imputation', model"],
        'it is what "auto" means there',
    ),
    (
        "shares='fixed'",
        [f"{DID}, method='sun-abraham'", f"{DID}, method='imputation')"],
        'it is what "auto" means there',
    ),
    (
        "information='expected'",
        ["FixedEffectsClassifier()", "FixedEffectsClassifier(time"],
        "a logit's expected and observed information are the same",
    ),
    (
        "debias=True",
        ["GroupFixedEffects(errors", "GroupFixedEffects(n_groups=3, errors",
         "GroupFixedEffectsIV(errors"],
        'under a model of the errors, "auto" means True',
    ),
    (
        "demean=False",
        ["GroupFixedEffectsClassifier(mundlak",
         "GroupFixedEffectsClassifier(link='probit', mundlak"],
        "beside Mundlak's means the regressors are never demeaned",
    ),
    (
        "fit_intercept",
        ["PooledOLS(time_effects", "FirstDifferenceOLS(time_effects"],
        "the period effects span the intercept",
    ),
    *(
        (name, [estimator], "it goes to the search of GroupFixedEffects, tested there")
        for estimator, name in [
            ("GroupFixedEffectsCV", "init"), ("GroupFixedEffectsCV", "tol"),
            ("GroupEffectsRegressor", "n_init"),
        ]
    ),
    ("tol", ["GroupEffectsRegressor"], "with a linear learner no round gains anything"),
    ("cv", ["GroupEffectsRegressor"], "a linear learner needs no held-out residuals"),
    *(
        (limit, ["FeasibleGLS(errors", "SeeminglyUnrelated()"], "one round meets any")
        for limit in ("max_iter", "tol")
    ),
]  # fmt: skip


def without_groups(case):
    """Return the case on an outcome with no true groups, where searches differ."""
    outcomes = {"y": "gain", "binary": "treated"}
    return replace(case, outcome=outcomes.get(case.outcome, case.outcome))


def bases():
    """Return the registry's cases, and a case for each method that they lack."""
    found = list(ESTIMATORS)
    for name, (parameter, methods) in METHODS.items():
        present = {getattr(c.build(), parameter) for c in found if c.name == name}
        first = FIRST[name]
        for method in sorted(set(methods) - present):
            found.append(replace(first, settings={**first.settings, parameter: method}))
    return list(map(_overidentified, found))


def _overidentified(case):
    """Give GMM a second instrument, since with one every weight gives one estimate."""
    if case.name != "FixedEffectsIV":
        return case
    return replace(case, settings={**case.settings, "instruments": ["z", "v"]})


def changes(case):
    """Yield each argument of a case with each of its other values."""
    for name, own in case.build().get_params(deep=False).items():
        if name in NOT_TRIED:
            continue
        values = METHODS[case.name][1] if name == "method" else VALUES[name]
        for value in values:
            if isinstance(value, str):
                value = value.format(y=case.outcome)
            if not np.array_equal(repr(value), repr(own)):
                yield name, value


# These steer a search, and two of their values may well end at one optimum. So each
# must change the result of some case of its estimator, and not of every case.
EFFORT = {
    "algorithm", "init", "max_iter", "min_group_size", "n_init", "tol", "rule",
    "one_standard_error",
}  # fmt: skip


def is_excused(case, name, value):
    return any(
        change in (name, f"{name}={value!r}")
        and str(case).startswith(tuple(beginnings))
        for change, beginnings, _ in EXCEPTIONS
    )
