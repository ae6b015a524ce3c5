"""Fit one of everything, and record what it says.

Run as a script under a released version, it pickles the objects and the records.
It leaves out what that version lacks, and the tests count what is left.
"""

import pickle
import sys
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
from registry import CASES, FIRST
from registry.cases import SEARCH
from registry.data import ASSETS, FIRMS
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skpanel as sp
from skpanel import inference, reporting
from skpanel.covariance import TimeBlocks
from skpanel.model_selection import EntityKFold

IDS = {"entity": "firm", "time": "year"}
WEIGHTED = "GroupFixedEffects", "FixedEffects", "RandomEffects", "Tobit", "Matching"
# What a version raises at a class, an argument or a value that it lacks.
LACKING = AttributeError, ImportError, TypeError, ValueError


def with_formula(name, formula, **settings):
    def build():
        return getattr(sp, name)(formula=formula, **settings, **IDS)

    return build, FIRMS, None, FIRMS["train"], None


def composite(build, columns=("x1", "x2")):
    return build, FIRMS[["firm", "year", *columns]], FIRMS["y"], FIRMS["train"], None


def indexed(build):
    frame = FIRMS.set_index(["firm", "year"])
    return build, frame[["x1", "x2"]], frame["y"], frame["train"], None


def search():
    model = sp.GroupFixedEffects(**SEARCH, **IDS)
    return GridSearchCV(model, {"n_groups": [1, 3]}, cv=EntityKFold(3, **IDS))


def pipeline(step):
    model = sp.GroupFixedEffects(3, **SEARCH, **IDS)
    return sp.make_panel_pipeline(step, model)


def specifications():
    """Return by name: what builds the estimator, X, y, the training rows, weights."""
    listed = {}
    for case in CASES:
        weights = case.weights if case.name in WEIGHTED else None
        listed[str(case)] = case.build, *case.data(), case.train, weights
    return listed | {
        "ridge with groups": composite(
            lambda: sp.GroupEffectsRegressor(Ridge(), 3, **SEARCH, **IDS)
        ),
        "pipeline": composite(lambda: pipeline(StandardScaler())),
        "pipeline with a bare step": composite(
            lambda: pipeline(FunctionTransformer(np.asarray))
        ),
        "ids in the index": indexed(sp.FixedEffects),
        "grid search": composite(search),
        "text column": composite(lambda: sp.FixedEffects(**IDS), ["x1", "sector"]),
        "formula with terms": with_formula(
            "FixedEffects", "y ~ x1 * C(sector) + poly(x2, 2) + center(z) | firm + year"
        ),
        "formula with lags": with_formula(
            "FixedEffects", "y ~ lag(x1) + diff(x2) + i(region, ref=1) | industry^year"
        ),
        "formula with slopes": with_formula("FixedEffects", "y ~ x1 | firm[size]"),
        "formula with instruments": with_formula(
            "FixedEffectsIV", "y ~ x2 | firm | x1 ~ z"
        ),
        "formula with groups": with_formula(
            "GroupFixedEffectsCV", "y ~ x1 + log(size)", n_groups=(1, 3), cv=2,
            errors="auto", **SEARCH,
        ),
        "formula with separation": with_formula(
            "FixedEffectsClassifier", "binary ~ x1 + I(x2 > 2) | firm + year"
        ),
        "formula with two effects": with_formula(
            "Heckman", "seen ~ x1", instruments="v", random_effects=True
        ),
    }  # fmt: skip


SPECIFICATIONS = specifications()


def fit(model, name):
    _, X, y, train, weights = SPECIFICATIONS[name]
    arguments = [X[train], None if y is None else y[train]]
    if weights is not None:
        arguments.append(weights[train])
    return model.fit(*arguments)


def record(model, name):
    """Return the public attributes, and the output on old and new rows."""
    _, X, y, _, _ = SPECIFICATIONS[name]
    kinds = np.ndarray, pd.Series, pd.DataFrame, float, int, inference.HypothesisTest
    said = {
        name: value
        for name, value in vars(model).items()
        if name.endswith("_") and isinstance(value, kinds) and name != "refit_time_"
    }
    calls = {
        "predict": (X,),
        "predict_proba": (X,),
        "predict_survival": (X, [0.5, 1.0]),
        "transform": (X,),
        "score": (X, y),
        "predict_cross_fitted": (X, y),
        "predict_group": (X, y),
        "conf_int": (),
        "marginal_effects": (),
        "hazard_ratios": (),
    }
    if not hasattr(model, "steps"):
        calls["get_feature_names_out"] = ()
    for method, arguments in calls.items():
        if hasattr(model, method):
            try:
                said[method] = getattr(model, method)(*arguments)
            except ValueError as error:  # compared only if the release had an answer
                said[f"refused {method}"] = str(error)
    if hasattr(model, "summary"):
        said["table"] = model.summary().to_frame()
        said["text"] = str(model.summary())
    return said


def procedures():
    """Return by name a function that makes each kind of result."""
    X, y = FIRST["FixedEffects"].data()
    within = sp.FixedEffects(**IDS).fit(X, y)
    pooled = sp.PooledOLS(**IDS).fit(X, y)
    grouped = sp.GroupFixedEffects(3, **SEARCH, **IDS)
    instrumented = FIRST["FixedEffectsIV"]
    returns = ASSETS.pivot(index="year", columns="firm", values="y").dropna()
    factors = ASSETS.groupby("year")[["x1", "x2"]].first().loc[returns.index]
    few = {"n_boot": 19, "random_state": 0}
    return {
        "entity": lambda: inference.entity_bootstrap(grouped, X, y, **few),
        "block": lambda: inference.block_bootstrap(within, X, y, block_length=2, **few),
        "wild": lambda: inference.wild_cluster_bootstrap(
            within, X, y, n_boot=99, random_state=0
        ),
        "split": lambda: inference.sample_split(within, X, y, TimeBlocks(3)),
        "signs": lambda: inference.sample_split(pooled, X, y, "year", method="sign"),
        "sensitivity": lambda: inference.sensitivity_analysis(
            within, X, y, ["firm", "year"]
        ),
        "homogeneity": lambda: inference.cluster_homogeneity(within, X, y, "year"),
        "wald": lambda: inference.wald_test(within),
        "hausman": lambda: inference.hausman_test(within, pooled, X, y, **few),
        "wooldridge": lambda: inference.wooldridge_test(within, X, y),
        "durbin-watson": lambda: inference.durbin_watson(within, X, y),
        "anderson-rubin": lambda: inference.anderson_rubin_test(
            instrumented.build(), *instrumented.data()
        ),
        "grs": lambda: inference.grs_test(returns, factors),
        "delta": lambda: inference.delta_method(within, lambda b: b["x1"] / b["x2"]),
        "combination": lambda: inference.linear_combination(within, "x1 + x2"),
        "density": lambda: import_module("skpanel.treatment").density_test(
            FIRMS["running"]
        ),
        "summary": within.summary,
        "comparison": lambda: reporting.compare([pooled, within]),
        "description": lambda: reporting.describe_panel(X, **IDS),
    }


def record_result(result):
    said = {"text": str(result)}
    if isinstance(result, inference.HypothesisTest):
        said["test"] = result
    elif isinstance(result, pd.DataFrame):
        said["table"] = result
    elif hasattr(result, "variables"):
        said["table"] = result.variables
    else:
        table = result.summary() if hasattr(result, "summary") else result
        said["table"] = table.to_frame()
        said["text"] = str(table) + table.to_latex()
    if isinstance(result, inference.InferenceResult):
        said["conf_int"] = result.conf_int(0.2)
    return said


def store(lacking=()):
    """Return by name a pickle and its record, but for what raises ``lacking``."""
    stored = {}
    for name, (build, *_) in SPECIFICATIONS.items():
        try:
            model = fit(build(), name)
        except lacking:
            continue
        stored[name] = pickle.dumps(model), record(model, name)
    for name, procedure in procedures().items():
        try:
            result = procedure()
        except lacking:
            continue
        stored[name] = pickle.dumps(result), record_result(result)
    return stored


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with open(sys.argv[1], "wb") as file:
        pickle.dump((sp.__file__, store(LACKING)), file)
