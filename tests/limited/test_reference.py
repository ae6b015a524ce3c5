"""Discrete, limited and duration models against stored results from R."""

import numpy as np
import pytest
from helpers import check_case, reference_cases, reference_data

import skpanel as sp

FAMILIES = (
    "binary",
    "ordered",
    "multinomial",
    "count",
    "censored",
    "selection",
    "survival",
)


def is_elsewhere(case):
    older = "kind" not in case and case["family"] in ("binary", "count", "censored")
    return (older and ".re_" not in case["id"]) or "catholic" in case["id"]


def estimator_for(case):
    name, model = case["id"].split(".", 1)[1], case["model"]
    link = "probit" if "probit" in name else "logit"
    if "cox" in name:
        return sp.CoxRegression("event", "start", ties=model["ties"])
    if case["family"] == "survival":
        return sp.ParametricDuration(
            model["distribution"], model["event"], model["start"]
        )
    if "ordered" in name:
        return sp.OrderedClassifier(link, random_effects=name.startswith("re_"))
    if "poisson" in name:
        return sp.RandomEffectsPoisson(model["mixing"], model["offset"] and "exposure")
    if "heckman" in name:
        extra = [
            x for x in model["selection_regressors"] if x not in model["regressors"]
        ]
        return sp.Heckman(
            extra, model["selected"], "ml" if "ml" in name else "two-step"
        )
    if "iv_" in name:
        method = "ml" if "ml" in name else "two-step"
        return sp.ProbitIV(model["endogenous"], model["instruments"], method)
    if "het_" in name:
        return sp.HeteroskedasticProbit(model["scale_regressors"])
    others = {
        "multinomial": sp.MultinomialLogit(0),
        "re_tobit": sp.Tobit(random_effects=True),
        "truncated": sp.TruncatedRegression(),
    }
    return others.get(name.split(".")[0], sp.RandomEffectsClassifier(link))


@pytest.mark.filterwarnings("ignore:.*have no value")
@pytest.mark.parametrize("case", reference_cases(FAMILIES, is_elsewhere))
def test_reference(case):
    frame, spec = reference_data(case), case["model"]
    frame["exposure"] = np.exp(frame[spec["offset"]]) if spec.get("offset") else 1.0
    outcome = "stop" if "Surv" in spec.get("y", "") else spec.get("y") or spec["stop"]
    model = estimator_for(case).set_params(
        formula=f"{outcome} ~ {' + '.join(spec['regressors'])}",
        entity=spec.get("unit"),
        cov="cluster" if "covariance" in spec else "iid",
    )
    model.fit(frame)
    statistics = {
        "loglik": model.log_likelihood_,
        "loglik_second_step": model.log_likelihood_,
        **{
            k: getattr(model, f"{k}_", None)
            for k in ("sigma_u", "sigma", "rho", "n_events")
        },
    }
    if hasattr(model, "endogeneity_"):
        sign = np.sign(model.summary().to_frame()["coef"].iloc[-1])
        statistics["z_exogeneity"] = sign * model.endogeneity_.statistic**0.5
    for key in ("coef", "se"):
        case[key] = {
            k.replace("Log(scale)", "log_scale"): v for k, v in case[key].items()
        }
    check_case(case, model, statistics)


@pytest.mark.parametrize(
    "case", reference_cases(["binary"], lambda c: "dynamic" not in c["id"])
)
def test_the_dynamic_model_builds_wooldridges_regressors(case):
    frame = reference_data({"dataset": "wagepan"})
    model = sp.RandomEffectsClassifier(
        "probit",
        True,
        True,
        formula="union ~ married + black",
        entity="nr",
        time="year",
        cov="iid",
    )
    names = {"union_lag": "union_lag1", "union0": "union_initial"}
    own = {
        key: {names.get(k, k): v for k, v in case[key].items()}
        for key in ("coef", "se")
    }
    model.fit(frame)
    check_case(
        case | own, model, {"sigma_u": model.sigma_u_, "loglik": model.log_likelihood_}
    )
