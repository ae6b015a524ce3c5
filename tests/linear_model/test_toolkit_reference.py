"""The robust, weighted and system estimators against stored results."""

import pytest
from helpers import check_case, few_clusters, reference_cases, reference_data

import skpanel as sp
from skpanel.inference import grs_test

FAMILIES = "extra", "fgls", "system", "test", "random_effects"
ESTIMATORS = {
    "lts": lambda spec: sp.LeastTrimmedSquares(spec["alpha"], random_state=0),
    "quantile": lambda spec: sp.QuantileRegression(spec["tau"]),
    "re_ml": lambda spec: sp.RandomEffects(method="ml"),
    "sur_iterated": lambda spec: sp.SeeminglyUnrelated(True),
    "sur": lambda spec: sp.SeeminglyUnrelated(),
    "fgls": lambda spec: sp.FeasibleGLS("unstructured", bool(spec["effects"])),
    "gls_ar1": lambda spec: sp.FeasibleGLS(),
}


@pytest.mark.parametrize(
    "case",
    reference_cases(FAMILIES, lambda c: "kind" not in c and c["family"] != "extra"),
)
@few_clusters
def test_case(case):
    spec, frame, name = case["model"], reference_data(case), case["id"].split(".")[1]
    if "grs" in name:
        test = grs_test(frame[spec["assets"]], frame[spec["factors"]])
        expected = [case["stats"][k] for k in ("F", "df1", "df2", "p")]
        assert [test.statistic, *test.df, test.pvalue] == pytest.approx(
            expected, case["rtol"]
        )
        return
    model = next(make for key, make in ESTIMATORS.items() if name.startswith(key))(spec)
    ids = {"entity": spec["unit"], "time": "year"} if "unit" in spec else {}
    frame = frame[frame[spec["unit"]].isin(spec["units"])] if "units" in spec else frame
    model.set_params(
        formula=f"{spec['y']} ~ {' + '.join(spec['regressors'])}", cov="iid", **ids
    ).fit(frame)
    if "lts" in name:
        assert model.n_kept_ == case["stats"]["h"]
        assert model.objective_ <= case["stats"]["objective"] * (1 + case["rtol"])
        return
    found = {key.rstrip("_"): value for key, value in vars(model).items()}
    found |= model.summary().to_frame()["coef"].add_prefix("coef.").to_dict()
    found |= {
        "check_loss": found.get("objective"),
        "loglik": found.get("log_likelihood"),
    }
    found |= {f"sigma_{part}": found.get(f"sigma2_{part}", 0) ** 0.5 for part in "ue"}
    check_case(case, model, found)
