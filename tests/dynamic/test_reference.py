"""The stored dynamic cases, among them Table 4 of Arellano and Bond (1991)."""

import pytest
from helpers import check_case, reference_cases, reference_data

import skpanel as sp


def our_name(name):
    lag, _, column = name.rpartition(".")
    return f"{column}_lag{lag[1:]}" if lag else name


@pytest.mark.parametrize("case", reference_cases(["dynamic"]))
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.InferenceWarning")
def test_case(case):
    spec, frame = case["model"], reference_data(case)
    ids, outcome = {"entity": spec["unit"], "time": spec["time"]}, spec["y"]
    frame = frame.set_index(list(ids.values())).select_dtypes("number")
    names = [our_name(n) for n in spec["regressors"] if not n.endswith(f".{outcome}")]
    X, y = sp.Lagger([0, 1, 2]).fit_transform(frame)[names], frame[outcome]
    for key in ("coef", "se"):
        case = {**case, key: {our_name(name): v for name, v in case[key].items()}}
    if "anderson" in case["id"]:
        model = sp.AndersonHsiao(cov="cluster" if "covariance" in spec else "iid")
        return check_case(case, model.fit(X, y), {})

    model = sp.DynamicPanelGMM(
        len(spec["regressors"]) - len(names),
        endog=[n for n in names if n.partition("_lag")[0] in spec["gmm_instruments"]],
        max_instrument_lag=spec["gmm_instruments"][outcome][1],
        time_effects=spec["time_dummies"],
        **{name: spec[name] for name in ("system", "steps", "collapse")},
    )
    plain = model.set_params(cov="iid").fit(X, y).summary().to_frame()["std_error"]
    model.set_params(cov="cluster").fit(X, y)
    statistics = {
        "hansen_j": model.hansen_.statistic,
        "hansen_df": model.hansen_.df,
        "hansen_p": model.hansen_.pvalue,
        "n_instruments": model.n_instruments_,
        "ar1_z": model.ar1_.statistic,
        "ar2_z": model.ar2_.statistic,
        "plm_sargan_on_onestep_fit": model.one_step_j_,
        "sargan_homoskedastic": model.sargan_.statistic,
        **{f"se_uncorrected.{n}": plain[our_name(n)] for n in spec["regressors"]},
    }
    check_case(case, model, statistics)
