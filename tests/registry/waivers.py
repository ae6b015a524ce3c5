"""The common checks that cannot apply to some case, each with its reason."""

from dataclasses import replace

CLASSIFIERS = [
    "ConditionalLogit(",
    "FixedEffectsClassifier(",
    "GroupFixedEffectsClassifier(",
    "HeteroskedasticProbit(",
    "MultinomialLogit(",
    "OrderedClassifier(",
    "ProbitIV(",
    "RandomEffectsClassifier(",
]
WRAPPERS = ["DemeanedRegressor(", "GroupEffectsRegressor("]

# The check, the reason, and how the names of the cases begin.
WAIVERS = [
    ("level_of_y", "classes have no level to add to", CLASSIFIERS),
    (
        "level_of_y",
        "counts, durations and limits have a true zero",
        [
            "CoxRegression(",
            "FixedEffectsPoisson(",
            "ParametricDuration(",
            "RandomEffectsPoisson(",
            "Tobit(",
            "TruncatedRegression(",
        ],
    ),
    (
        "level_of_y",
        "the level of y is itself an instrument",
        ["AndersonHsiao()", "DynamicPanelGMM("],
    ),
    (
        "level_of_x",
        "the slopes are in units of the spread where the scale's columns are zero",
        ["HeteroskedasticProbit(scale="],
    ),
    (
        "name_of_x",
        'a column called "group" or "time" is what the clusters then name',
        ["GroupFixedEffects(n_groups=3, absorb="],
    ),
    (
        "positions",
        "a number in returns= counts among the columns that are no ids",
        ["RollingBetas("],
    ),
    ("collinear", "collinearity is the learner's to handle", WRAPPERS),
    (
        "collinear",
        "it reports the effect, and no slope of a covariate",
        [
            "DifferenceInDifferences(",
            "Matching(",
            "RegressionDiscontinuity(",
            "TreatmentEffect(",
        ],
    ),
    (
        "collinear",
        "collinear factors have no betas, and are refused",
        ["TwoPassFamaMacBeth("],
    ),
    ("with_covariance", "a learner has no standard errors", WRAPPERS),
    (
        "converged",
        "a search for a fold or for debiasing may warn beside the main one",
        ["GroupFixedEffectsCV(", "GroupFixedEffectsIV(errors="],
    ),
]


def with_waivers(case):
    waived = {
        check: reason
        for check, reason, beginnings in WAIVERS
        if str(case).startswith(tuple(beginnings))
    }
    return replace(case, waived=waived)
