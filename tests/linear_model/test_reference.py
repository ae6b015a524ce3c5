"""Every linear case of the stored results from R and pyfixest, on shuffled rows."""

import pytest
from helpers import check_case, reference_cases, reference_data

import skpanel as sp
from skpanel import inference
from skpanel.covariance import Clustered, DriscollKraay, NeweyWest

FAMILIES = [
    "linear", "first_difference", "fama_macbeth", "between", "random_effects",
    "mundlak", "r2", "test", "hausman_taylor", "iv",
]  # fmt: skip
WOOLDRIDGE = {"fe": "plm-within", "fd_plm": "plm-fd", "fd_drukker": "drukker"}


def covariance(spec):
    settings = spec.get("covariance", {"type": "iid"})
    kind, by = settings["type"], settings.get("cluster", [])
    if kind in ("newey_west", "driscoll_kraay"):
        return (NeweyWest if kind == "newey_west" else DriscollKraay)(settings["lags"])
    if kind in ("cr2", "cr3"):
        return Clustered(*by, kind=kind, satterthwaite=kind == "cr2")
    # The stored two-way values have no eigenvalue repair.
    return {"iid": "iid", "hc1": "robust"}.get(kind, Clustered(*by, repair=False))


def estimator(case):
    spec, name = case["model"], case["id"]
    effects = spec.get("effects", [])
    absorbing = {"entity_effects": False, "absorb": effects}
    if case["family"] == "iv":
        return sp.FixedEffectsIV(spec["endogenous"], spec["instruments"], **absorbing)
    if case["family"] == "hausman_taylor":
        return sp.HausmanTaylor(
            spec["varying_endogenous"] + spec["invariant_endogenous"]
        )
    if effects == "first difference":
        return sp.FirstDifferenceOLS(fit_intercept=spec["intercept"])
    if effects == "random unit":
        return sp.RandomEffects(mundlak="mundlak" in name)
    special = {"fama_macbeth": sp.FamaMacBeth(), "between": sp.BetweenOLS()}
    return special.get(case["family"], sp.FixedEffects(**absorbing))


def run_test(name, model, X, y):
    if name == "hausman":
        other = sp.RandomEffects(entity=model.entity, time=model.time, cov="iid")
        test = inference.hausman_test(model, other.fit(X, y))
    elif name.startswith("wooldridge"):
        test = inference.wooldridge_test(model, X, y, form=WOOLDRIDGE[name[11:]])
    else:
        name = "effects_f" if name.startswith("f_") else name
        test = getattr(inference, f"{name}_test")(model, X, y)
    df = (
        dict(zip(["df1", "df2"], test.df, strict=True))
        if isinstance(test.df, tuple)
        else {}
    )
    return {"statistic": test.statistic, "p_value": test.pvalue, "df": test.df, **df}


def statistics(case, model, X, y):
    spec, kind = case["model"], case["id"].rpartition(".")[2]
    if case["family"] == "test":
        return run_test(kind, model, X, y)
    found = {
        name[:-1]: value for name, value in vars(model).items() if name.endswith("_")
    }
    found["r2_with_effects"] = found.get("r2")
    if "theta" in found:
        theta = found["theta"]
        found |= {
            "theta_min": theta.min(),
            "theta_max": theta.max(),
            "theta": theta.mean(),
        }
    if kind == "cr2":
        pairs = zip(model.coef_names_, model.inference_df_, strict=False)
        found |= {f"df_satterthwaite.{name}": df for name, df in pairs}
    if "unit_means_of" in spec:
        means = [f"{name}_mean" for name in spec["unit_means_of"]]
        found["wald_chi2_means"] = inference.wald_test(model, means).statistic
    if case["family"] == "iv":
        table, sargan, hansen = model.first_stage_, model.sargan_, model.hansen_
        column = table["f_robust" if kind == "first_stage_cluster" else "f"]
        found |= column.add_prefix("first_stage_f.").to_dict()
        found |= table.iloc[0].add_prefix("first_stage_").to_dict()
        found |= {
            "sargan": sargan.statistic,
            "sargan_df": sargan.df,
            "sargan_p": sargan.pvalue,
        }
        found |= {
            "hansen_j": hansen.statistic,
            "df": hansen.df,
            "p_value": hansen.pvalue,
        }
    return found


@pytest.mark.parametrize("case", reference_cases(FAMILIES, lambda case: "kind" in case))
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.InferenceWarning")
def test_case(case):
    spec, frame = case["model"], reference_data(case)
    model = estimator(case).set_params(
        entity=spec["unit"], time=spec["time"], cov=covariance(spec)
    )
    columns = spec["regressors"] + spec.get("instruments", [])
    for name in spec.get("unit_means_of", []):
        frame[f"{name}_mean"] = frame.groupby(spec["unit"])[name].transform("mean")
        if isinstance(model, sp.RandomEffects):
            columns.remove(f"{name}_mean")
    roles = [spec["unit"], spec["time"], *(getattr(model, "absorb", None) or [])]
    X, y = frame[list(dict.fromkeys(columns + roles))], frame[spec["y"]]
    model.fit(X, y, frame[spec["weights"]] if spec.get("weights") else None)
    check_case(case, model, statistics(case, model, X, y))
