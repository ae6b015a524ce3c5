"""The stored binary and count cases, but for the random-effects models."""

import numpy as np
import pandas as pd
import pytest
from helpers import check_case, reference_cases, reference_data
from numpy.testing import assert_allclose

import skpanel as sp

FAMILIES = ["binary", "marginal_effects", "count"]


@pytest.mark.parametrize(
    "case", reference_cases(FAMILIES, lambda c: "kind" in c or ".re_" in c["id"])
)
def test_case(case):
    spec, frame = case["model"], reference_data(case)
    _, name, kind = case["id"].split(".")
    X = frame[[spec["unit"], spec["time"], *spec["regressors"]]]
    if name.startswith("poisson"):
        model = sp.FixedEffectsPoisson(False, absorb=spec["effects"])
        if spec["offset"]:
            X, model.exposure = X.assign(size=np.exp(frame[spec["offset"]])), "size"
    elif name == "clogit":
        model = sp.ConditionalLogit()
    else:
        expected = name == "probit" and case["family"] == "binary"
        information = "expected" if expected else "observed"
        model = sp.FixedEffectsClassifier(
            name.partition("_")[0], information=information
        )
    cov = "cluster" if "covariance" in spec else "iid"
    model.set_params(entity=spec["unit"], time=spec["time"], cov=cov).fit(
        X, frame[spec["y"]]
    )
    if case["family"] == "marginal_effects":
        table = model.marginal_effects(discrete=kind == "ame_discrete")
        expected = pd.DataFrame({"coef": case["coef"], "std_error": case["se"]})
        assert_allclose(
            table.loc[expected.index, expected.columns], expected, case["rtol"]
        )
    else:
        units = getattr(model, "n_entities_", None)
        check_case(case, model, {"loglik": model.log_likelihood_, "n_units": units})
