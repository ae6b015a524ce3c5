"""Treatment effects against stored results from R and Python."""

import pandas as pd
import pytest
from helpers import reference_cases, reference_data
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.covariance import Clustered
from skpanel.treatment import density_test

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.InferenceWarning")


def check(case, table, statistics=None):
    for key, column in (("coef", "coef"), ("se", "std_error")):
        expected = pd.Series(case[key])
        assert_allclose(
            table.loc[expected.index, column],
            expected,
            case["rtol"],
            1e-12,
            err_msg=key,
        )
    for name, expected in case.get("stats", {}).items():
        assert_allclose(statistics[name], expected, case["rtol"], err_msg=name)


def formula(spec, columns):
    return f"{spec['y']} ~ {' + '.join(columns or ['1'])}"


@pytest.mark.parametrize("case", reference_cases(["did"]))
def test_difference_in_differences(case):
    spec, frame, name = case["model"], reference_data(case), case["id"].split(".")[1]
    settings = {
        "entity": spec["unit"],
        "time": "year",
        "formula": formula(spec, spec.get("covariates")),
    }
    if "kind" not in case:
        covs = {
            "iid": "iid",
            "cluster_unit": "cluster",
            "cr2": Clustered(kind="CR2", satterthwaite=True),
        }
        settings |= {
            "method": "twfe",
            "window": (-4, 3),
            "cov": covs[spec["covariance"]["type"]],
        }
    elif name.startswith("cs"):
        control = spec["control_group"].replace("notyet", "not-yet")
        settings |= {"control": control, "base_period": spec["base_period"]}
    else:
        settings |= {"method": "sun-abraham" if "sun" in name else "imputation"}
        settings |= {"shares": "sampled" if "gardner" in name else "auto"}
    frame["on"] = (
        frame["ez"]
        if "ez" in frame
        else frame["year"] >= frame["first_treat"].replace(0, 9999)
    )
    model = sp.DifferenceInDifferences("on", **settings).fit(frame)
    overall, events = model.summary().to_frame(), model.event_study_
    parts = [overall.set_axis([key]) for key in ("ez", "att", "simple")]
    parts += [
        events.rename(lambda e: f"event[{e}]"),
        events.rename(lambda e: f"ev_{'mp'[e >= 0]}{abs(e)}"),
    ]
    if name.startswith("cs"):
        parts += [
            model.cell_effects_.set_axis(
                [f"att[{g},{t}]" for g, t in model.cell_effects_.index]
            ),
            model.cohort_effects_.rename(lambda g: f"group[{g}]"),
            model.period_effects_.rename(lambda t: f"calendar[{t}]"),
            model.averages_.set_axis(
                ["event_overall", "group_overall", "calendar_overall"]
            ),
        ]
    check(case, pd.concat(parts), {"df_satterthwaite.ez": model.inference_df_})
    assert model.n_obs_ == case["n_obs"]


@pytest.mark.parametrize("case", reference_cases(["treatment"]))
def test_selection_on_covariates(case):
    spec = case["model"]
    if "match" in case["id"]:
        model = sp.Matching(
            spec["treatment"],
            spec["neighbours"],
            spec["estimand"],
            spec["metric"].replace(" ", "-"),
            spec["bias_adjusted"],
            variance_neighbors=spec["variance_neighbours"],
            formula=formula(spec, spec["covariates"]),
        )
    else:
        columns = spec["outcome_covariates"], spec["propensity_covariates"]
        method = case["id"].split(".")[1].split("_at")[0].replace("_", "")
        model = sp.TreatmentEffect(
            spec["treatment"],
            method,
            spec["estimand"],
            *columns,
            spec["link"] or "logit",
            formula=formula(spec, [*columns[0], *columns[1]]),
        )
    table = model.fit(reference_data(case)).summary().to_frame()
    check(case, table.rename({spec["treatment"]: "effect"}))


@pytest.mark.parametrize("case", reference_cases(["rdd"]))
def test_discontinuities(case):
    spec, frame = case["model"], reference_data(case)
    if "density" in case["id"]:
        test = density_test(frame[spec["running"]], spec["cutoff"], spec["h"])
        widths = test.densities["bandwidth"].add_prefix("h_")
        return check(
            case, test.densities, {"t": test.statistic, "p": test.pvalue, **widths}
        )
    cov = {"nn": "nn", "hc0": "robust"}.get(spec["vce"]) or Clustered(spec["cluster"])
    model = sp.RegressionDiscontinuity(
        spec["running"],
        spec["cutoff"],
        spec["treatment"],
        spec.get("h", "mse"),
        spec.get("b"),
        cov,
        formula=formula(spec, None),
    ).fit(frame)
    statistics = {
        "h": model.bandwidth_,
        "b": model.bias_bandwidth_,
        "n_left": model.n_left_,
        "n_right": model.n_right_,
    }
    check(
        case,
        model.summary().to_frame().set_axis(["conventional", "robust"]),
        statistics,
    )


@pytest.mark.parametrize(
    "case", reference_cases(["selection"], lambda c: "catholic" not in c["id"])
)
def test_switching(case):
    spec, regimes = case["model"], "separate" if "switching" in case["id"] else "common"
    model = sp.SwitchingRegression(
        spec["treatment"],
        "parcath",
        regimes,
        formula=formula(spec, spec["regressors"]),
        cov="iid",
    )
    model.fit(reference_data(case))
    check(case, model.summary().to_frame(), {"loglik": model.log_likelihood_})
    assert (
        model.effect_std_error_ == model.summary().to_frame().loc["cathhs", "std_error"]
    )
