"""The list itself. An estimator's first case has its plainest settings."""

from sklearn.linear_model import LinearRegression

import skpanel as sp
from skpanel.covariance import Clustered, DriscollKraay, NeweyWest, TimeBlocks

from .case import case
from .data import ASSETS
from .waivers import with_waivers

SEARCH = {"n_init": 2, "random_state": 0}
IV = {"endog": "x1", "instruments": "z"}
CELLS = [("industry", "year")]


def grouped(name="GroupFixedEffects", **settings):
    return case(name, **settings, **SEARCH)


GROUPED = [
    case("GroupFixedEffects", random_state=0),
    grouped(n_groups=3),
    grouped(n_groups=3, entity_effects=False, cov="iid"),
    grouped(n_groups=3, absorb=CELLS, cov=Clustered(("group", "time"))).on(
        "y", "industry"
    ),
    grouped(slopes="group"),
    grouped(slopes="group", entity_effects=False),
    grouped(n_groups=3, errors="auto"),
    grouped(errors="ar1", slopes="group", entity_effects=False),
    grouped("GroupFixedEffectsCV", n_groups=(1, 3), cv=2),
    grouped("GroupFixedEffectsIV", n_groups=3, **IV).on("y", "z"),
    grouped("GroupFixedEffectsIV", n_groups=3, first_stage="pooled", **IV).on("y", "z"),
    grouped("GroupFixedEffectsIV", errors="auto", **IV).on("y", "z"),
    grouped("GroupFixedEffectsClassifier").on("binary"),
    # With fewer starts, the searches of two releases end in different optima.
    case("GroupFixedEffectsClassifier", mundlak=True, n_init=10, random_state=0).on(
        "binary"
    ),
    grouped("GroupFixedEffectsClassifier", link="probit", mundlak=True).on("binary"),
    grouped("GroupFixedEffectsClassifier", link="linear").on("binary"),
    grouped("GroupFixedEffectsClassifier", link="linear", mean_outcome=True).on(
        "binary"
    ),
    grouped("LatentGroupRegressor", n_groups=3),
    grouped(
        "LatentGroupRegressor", n_groups=(1, 3), cv=2, errors="iid", noise="normal"
    ),
    grouped("LatentGroupRegressor", n_groups=3, absorb=CELLS, errors="ar1").on(
        "y", "industry"
    ),
    grouped("MixtureGroupEffects", n_groups=3),
    grouped("MixtureGroupEffects", n_groups=3, membership="gated"),
    grouped("MixtureGroupEffects", errors="auto"),
]

LEARNERS = [
    grouped("GroupEffectsRegressor", regressor=LinearRegression(), n_groups=3),
    case("DemeanedRegressor", regressor=LinearRegression()),
    case(
        "DemeanedRegressor",
        regressor=LinearRegression(),
        demeaner=sp.WithinTransformer("two-way"),
    ),
    case(
        "DemeanedRegressor",
        regressor=LinearRegression(),
        demeaner=sp.FirstDifferencer(),
    ),
]

LINEAR = [
    case("FixedEffects"),
    case("FixedEffects", time_effects=True),
    case("FixedEffects", time_effects=True, cov=DriscollKraay(2)),
    case("FixedEffects", absorb=CELLS, cov=Clustered("industry", kind="CR2")).on(
        "y", "industry"
    ),
    case(
        "FixedEffects", absorb=[("firm", TimeBlocks(2))], cov=Clustered("firm", "year")
    ),
    case("PooledOLS"),
    case("PooledOLS", cov=NeweyWest(1)),
    case("PooledOLS", time_effects=True),
    case("BetweenOLS"),
    case("FirstDifferenceOLS"),
    case("FirstDifferenceOLS", fit_intercept=True),
    case("FirstDifferenceOLS", time_effects=True),
    case("RandomEffects"),
    case("RandomEffects", mundlak=True),
    case("RandomEffects", time_effects=True),
    case("RandomEffects", method="ml"),
    case("HausmanTaylor", endog="x1"),
    case("FamaMacBeth"),
    case("FixedEffectsIV", time_effects=True, **IV).on("y", "z"),
    case("FixedEffectsIV", method="gmm", **IV).on("y", "z"),
    case("RandomEffectsIV", **IV).on("y", "z"),
    case("FirstDifferenceIV", **IV).on("y", "z"),
    case("MeasurementErrorIV", mismeasured="x1", time_effects=True),
    case("QuantileRegression", quantile=0.37),
    case("LeastTrimmedSquares", n_init=20, random_state=0),
    case("FeasibleGLS"),
    case("FeasibleGLS", errors="unstructured", entity_effects=True),
    case("FeasibleGLS", errors="heteroskedastic", time_effects=True),
    case("MeanGroup"),
    case("SeeminglyUnrelated").on(frame=ASSETS),
    case("TwoPassFamaMacBeth").on(frame=ASSETS),
    grouped("InteractiveFixedEffects"),
    grouped("InteractiveFixedEffects", time_effects=True, bias_correction=True),
    case("CommonCorrelatedEffects"),
]

DYNAMIC = [
    case("RecursiveDemeaningIV"),
    case("RecursiveDemeaningIV", instrument="both"),
    case("AndersonHsiao"),
    case("AndersonHsiao", instrument="difference", time_effects=True),
    case("DynamicPanelGMM", collapse=True),
    case("DynamicPanelGMM", system=True, collapse=True),
    case("LongDifference", length=2),
]

DISCRETE = [
    case("FixedEffectsClassifier").on("binary"),
    case("FixedEffectsClassifier", time_effects=True, mundlak=True).on("binary"),
    case("FixedEffectsClassifier", link="probit", time_effects=True).on("binary"),
    case("ConditionalLogit").on("binary"),
    case("RandomEffectsClassifier").on("chosen"),
    case("RandomEffectsClassifier", link="probit", mundlak=True, dynamic=True).on(
        "chosen"
    ),
    case("HeteroskedasticProbit", scale="x1").on("chosen"),
    case("ProbitIV", **IV).on("chosen", "z"),
    case("ProbitIV", method="two-step", **IV).on("chosen", "z"),
    case("OrderedClassifier").on("rank"),
    case("OrderedClassifier", random_effects=True).on("rank"),
    case("MultinomialLogit").on("rank"),
    case("FixedEffectsPoisson", time_effects=True).on("count"),
    case("FixedEffectsPoisson", exposure="size").on("visits", "size"),
    case("RandomEffectsPoisson").on("visits"),
    case("RandomEffectsPoisson", mixing="normal", exposure="size").on("visits", "size"),
]

LIMITED = [
    case("Tobit").on("censored"),
    case("Tobit", random_effects=True, scale="x1").on("censored"),
    case("TruncatedRegression", lower=-1.5).on("truncated"),
    case("Heckman", instruments="v").on("seen", "v"),
    case("Heckman", instruments="v", method="two-step", mundlak=True).on("seen", "v"),
    case("Heckman", instruments="v", method="two-part").on("seen", "v"),
    case("ParametricDuration", event="exit", start="entry").on("life", "exit", "entry"),
    case("ParametricDuration", event="exit", frailty="gamma").on("life", "exit"),
    case("CoxRegression", event="exit", start="entry", strata="industry").on(
        "life", "exit", "entry", "industry"
    ),
]


def adoption(**settings):
    staggered = case("DifferenceInDifferences", treatment="on", **settings)
    return staggered.on("response", "on")


def selection(name, **settings):
    return case(name, treatment="treated", **settings).on("gain", "treated")


def switching(**settings):
    chosen = selection("SwitchingRegression", instruments="v", **settings)
    return chosen.on("gain", "treated", "v")


TREATMENT = [
    adoption(),
    adoption(method="sun-abraham"),
    adoption(method="imputation"),
    adoption(method="twfe"),
    adoption(
        method="imputation",
        model=sp.GroupFixedEffects(3, **SEARCH),
        n_boot=5,
        random_state=0,
    ),
    selection("TreatmentEffect"),
    selection("TreatmentEffect", method="ipwra", estimand="att", link="probit"),
    selection(
        "TreatmentEffect", outcome_model=LinearRegression(), cv=2, random_state=0
    ),
    selection("Matching"),
    selection("Matching", n_neighbors=2, estimand="ate", bias_adjust=True),
    switching(),
    switching(regimes="separate", method="two-step"),
    case("RegressionDiscontinuity", running="running").on("jump", "running"),
    case(
        "RegressionDiscontinuity", running="running", treatment="above", bandwidth=1.0
    ).on("jump", "running", "above"),
]

TRANSFORMERS = [
    case("WithinTransformer"),
    case("WithinTransformer", effects="two-way"),
    case("BetweenTransformer"),
    case("MundlakTransformer"),
    case("ForwardDemeaner"),
    case("BackwardDemeaner"),
    case("FirstDifferencer"),
    case("Lagger"),
    case("Lagger", lags=[0, 1]),
    case("Winsorizer"),
    case("Winsorizer", by_period=True),
    case("Trimmer"),
    case("PanelIndexer"),
    case("RollingBetas", returns="returns", window=20).on("y", "returns", frame=ASSETS),
]

ESTIMATORS = GROUPED + LEARNERS + LINEAR + DYNAMIC + DISCRETE + LIMITED + TREATMENT
ESTIMATORS = [with_waivers(one) for one in ESTIMATORS]
CASES = ESTIMATORS + [with_waivers(one) for one in TRANSFORMERS]

FIRST = {one.name: one for one in reversed(CASES)}
