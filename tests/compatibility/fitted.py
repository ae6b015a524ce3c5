"""Fit one of everything, and record what it says.

Run as a script under a released version, it pickles the objects and the records.
So it uses only names that the first release had.
"""

import pickle
import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel import inference
from skpanel.covariance import Clustered, DriscollKraay, NeweyWest, TimeBlocks
from skpanel.model_selection import EntityKFold
from skpanel.reporting import compare

IDS = {"entity": "firm", "time": "year"}
SEARCH = {**IDS, "n_init": 3, "random_state": 0}
IV = {"endog": "x1", "instruments": "z"}


def make_frame():
    random = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(72 * 10), 10)
    paths = 3 * random.normal(size=(2, 10))[firm % 2, year]
    z, x2, u, e = random.normal(size=(4, len(firm)))
    x1 = z + u + 0.2 * paths
    y = x1 - x2 + paths + random.normal(size=72)[firm] + e
    frame = pd.DataFrame({"x1": x1, "x2": x2, "z": z, "y": y, "w": 1.0 + firm % 3})
    frame = frame.assign(firm=[f"f{i:02d}" for i in firm], year=2000 + year)
    frame = frame.assign(industry=firm // 9, size=np.exp(z / 4))
    return frame.assign(train=(firm < 60) & (year < 8)).sample(frac=0.9, random_state=0)


def estimators():
    """Return each estimator with the columns that it needs beside x1 and x2."""
    cells = {"absorb": [("industry", "year")]}
    listed = [
        sp.GroupFixedEffects(**SEARCH),
        sp.GroupFixedEffects(**SEARCH, entity_effects=False, cov="iid"),
        sp.GroupFixedEffects(**SEARCH, **cells, cov=Clustered(("group", "time"))),
        sp.GroupFixedEffects(**SEARCH, slopes="group"),
        sp.GroupFixedEffectsCV((1, 2, 3), cv=3, **SEARCH),
        sp.GroupFixedEffectsIV(**IV, **SEARCH),
        sp.GroupFixedEffectsClassifier(**SEARCH),
        sp.GroupFixedEffectsClassifier(link="probit", mundlak=True, **SEARCH),
        sp.GroupFixedEffectsClassifier(link="linear", mean_outcome=True, **SEARCH),
        sp.MixtureGroupEffects(**SEARCH),
        sp.GroupEffectsRegressor(Ridge(), **SEARCH),
        sp.DemeanedRegressor(Ridge(), sp.WithinTransformer("two-way"), **IDS),
        sp.DemeanedRegressor(Ridge(), sp.FirstDifferencer(), **IDS),
        sp.FixedEffects(time_effects=True, cov=DriscollKraay(2), **IDS),
        sp.FixedEffects(**cells, cov=Clustered("industry", kind="CR2"), **IDS),
        sp.FixedEffects(False, absorb=[("firm", TimeBlocks(2))], **IDS),
        sp.PooledOLS(cov=NeweyWest(1), **IDS),
        sp.BetweenOLS(**IDS),
        sp.FirstDifferenceOLS(fit_intercept=True, **IDS),
        sp.RandomEffects(mundlak=True, **IDS),
        sp.HausmanTaylor("x1", **IDS),
        sp.FamaMacBeth(**IDS),
        sp.FixedEffectsIV(**IV, method="gmm", **IDS),
        sp.RecursiveDemeaningIV("both", **IDS),
        sp.AndersonHsiao(**IDS),
        sp.DynamicPanelGMM(system=True, collapse=True, **IDS),
        sp.FixedEffectsClassifier("probit", time_effects=True, mundlak=True, **IDS),
        sp.FixedEffectsClassifier(**IDS),
        sp.ConditionalLogit(**IDS),
        sp.FixedEffectsPoisson(exposure="size", **IDS),
        sp.WithinTransformer("two-way", **IDS),
        sp.BetweenTransformer(**IDS),
        sp.MundlakTransformer(**IDS),
        sp.ForwardDemeaner(**IDS),
        sp.BackwardDemeaner(**IDS),
        sp.FirstDifferencer(**IDS),
        sp.Lagger([0, 1], **IDS),
        sp.Winsorizer(by_period=True, **IDS),
        sp.PanelIndexer(**IDS),
        sp.make_panel_pipeline(StandardScaler(), sp.GroupFixedEffects(**SEARCH)),
        GridSearchCV(
            sp.GroupFixedEffects(**SEARCH),
            {"n_groups": [1, 2]},
            cv=EntityKFold(3, **IDS),
        ),
    ]
    return {f"{k}-{type(model).__name__}": model for k, model in enumerate(listed)}


def data_for(model, frame):
    columns = ["firm", "year", "x1", "x2"]
    columns += ["z"] * hasattr(model, "instruments")
    columns += ["size"] * hasattr(model, "exposure")
    columns += ["industry"] * ("industry" in str(getattr(model, "absorb", "")))
    y = np.exp(frame["y"] / 4).round() if hasattr(model, "exposure") else frame["y"]
    return frame[columns], y > 0 if is_classifier(model) else y


def fit(model, frame):
    train = frame[frame["train"]]
    weighted = type(model) in (sp.GroupFixedEffects, sp.FixedEffects, sp.RandomEffects)
    return model.fit(*data_for(model, train), *[train["w"]] * weighted)


def record(model, frame):
    """Return the public attributes, and the output on old and new rows."""
    X, y = data_for(model, frame)
    kinds = np.ndarray, pd.Series, pd.DataFrame, float, int, inference.HypothesisTest
    said = {
        name: value
        for name, value in vars(model).items()
        if name.endswith("_") and isinstance(value, kinds) and "time" not in name[-6:]
    }
    calls = {
        **dict.fromkeys(["predict", "predict_proba", "transform"], (X,)),
        **dict.fromkeys(["score", "predict_cross_fitted", "predict_group"], (X, y)),
        **dict.fromkeys(["conf_int", "marginal_effects", "get_feature_names_out"], ()),
    }
    if not hasattr(model, "predict_proba"):  # format 1 has them only for classifiers
        del calls["marginal_effects"]
    for name, arguments in calls.items():
        if hasattr(model, name) and not (name[0] == "g" and hasattr(model, "steps")):
            said[name] = getattr(model, name)(*arguments)
    if hasattr(model, "summary"):
        said["table"], said["text"] = model.summary().to_frame(), str(model.summary())
    return said


def results(frame):
    X, y = frame[["firm", "year", "x1", "x2"]], frame["y"]
    within, seeded = sp.FixedEffects(**IDS), {"random_state": 0}
    fitted = [sp.PooledOLS(**IDS).fit(X, y), sp.FixedEffects(**IDS).fit(X, y)]
    grouped, few = sp.GroupFixedEffects(**SEARCH), {"n_boot": 19, **seeded}
    return {
        "entity": inference.entity_bootstrap(grouped, X, y, **few),
        "block": inference.block_bootstrap(within, X, y, block_length=2, **few),
        "wild": inference.wild_cluster_bootstrap(within, X, y, n_boot=99, **seeded),
        "split": inference.sample_split(within, X, y, TimeBlocks(3)),
        "signs": inference.sample_split(fitted[0], X, y, "year", method="sign"),
        "sensitivity": inference.sensitivity_analysis(within, X, y, ["firm", "year"]),
        "wald": inference.wald_test(fitted[1]),
        "hausman": inference.hausman_test(fitted[1], fitted[0], X, y, **few),
        "wooldridge": inference.wooldridge_test(within, X, y),
        "summary": fitted[1].summary(),
        "comparison": compare(fitted),
    }


def record_result(result):
    if isinstance(result, inference.HypothesisTest):
        return {"test": result, "text": repr(result)}
    table = result.summary() if hasattr(result, "summary") else result
    said = {"table": table.to_frame(), "text": str(table) + table.to_latex()}
    if hasattr(result, "conf_int"):
        said["conf_int"] = result.conf_int(0.2)
    return said


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    frame = make_frame()
    models = {name: fit(model, frame) for name, model in estimators().items()}
    stored = {name: (pickle.dumps(m), record(m, frame)) for name, m in models.items()}
    for name, result in results(frame).items():
        stored[name] = pickle.dumps(result), record_result(result)
    with open(sys.argv[1], "wb") as file:
        pickle.dump((sp.__file__, stored), file)
