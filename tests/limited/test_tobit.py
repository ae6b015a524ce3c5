"""The tobit against R, and against its likelihood written out and differenced."""

import numpy as np
import pytest
from helpers import (
    COLUMNS,
    IDS,
    check_case,
    few_clusters,
    messy_panel,
    reference_cases,
    reference_data,
    seeds,
)
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning

from skpanel import PooledOLS, Tobit, inference
from skpanel._numerics.likelihood.jets import Jet, variables
from skpanel.covariance import Clustered, DriscollKraay, NeweyWest
from skpanel.exceptions import (
    CollinearityWarning,
    InferenceWarning,
    PanelStructureWarning,
)
from skpanel.limited._normal import moments
from skpanel.reporting import compare

FRAME = messy_panel(n_firms=80)
X, Y, W = FRAME[COLUMNS], FRAME["y"].clip(-1, 3), FRAME["w"]


@pytest.mark.parametrize("case", reference_cases(["censored"], lambda c: "kind" in c))
def test_reference(case):
    spec, frame = case["model"], reference_data(case)
    ids = {"entity": spec["unit"], "time": spec["time"]}
    model = Tobit(**ids, cov="cluster" if "covariance" in spec else "iid")
    model.fit(frame[[*ids.values(), *spec["regressors"]]], frame[spec["y"]])
    named = {
        key: {k.replace("Log(scale)", "log_sigma"): v for k, v in case[key].items()}
        for key in ("coef", "se")
    }
    statistics = {
        "sigma": model.sigma_,
        "loglik": model.log_likelihood_,
        "n_censored": model.n_censored_,
    }
    check_case({**case, **named}, model, statistics)


def terms(theta, frame):
    law = norm(frame[["x1", "x2"]].to_numpy() @ theta[:2] + theta[2], np.exp(theta[3]))
    y = frame["y"].to_numpy()
    inside = np.where(y >= 3, law.logsf(3), law.logpdf(y))
    return frame["w"].to_numpy() * np.where(y <= -1, law.logcdf(-1), inside)


def derivative(function, theta):
    steps = 1e-4 * np.eye(len(theta))
    return np.array([(function(theta + h) - function(theta - h)) / 2e-4 for h in steps])


@settings(max_examples=5)
@given(seeds)
def test_maximum_and_errors_by_numerical_derivatives(seed):
    frame = messy_panel(seed)
    data = frame[COLUMNS], frame["y"].clip(-1, 3), frame["w"]
    model = Tobit(-1, 3, **IDS, cov="iid").fit(*data)
    table = model.summary().to_frame()
    assert table.index.tolist() == ["x1", "x2", "Intercept", "log_sigma"]
    theta = table["coef"].to_numpy()

    def scores(theta):
        return derivative(lambda point: terms(point, frame), theta)

    assert_allclose(model.log_likelihood_, terms(theta, frame).sum())
    assert_allclose(scores(theta).sum(axis=1), 0, atol=1e-4)
    bread = np.linalg.inv(-derivative(lambda point: scores(point).sum(axis=1), theta))
    assert_allclose(table["std_error"], np.sqrt(np.diag(bread)), rtol=1e-5)
    sums = frame.assign(**dict(zip("abcd", scores(theta), strict=True)))
    sums = sums.groupby("firm")[list("abcd")].sum().to_numpy() @ bread
    clustered = model.set_params(cov="cluster").fit(*data).summary().to_frame()
    expected = np.sqrt((sums**2).sum(axis=0) * len(sums) / (len(sums) - 1))
    assert_allclose(clustered["std_error"], expected, rtol=1e-5)


@pytest.mark.parametrize("cov", [NeweyWest(2), DriscollKraay(2)], ids=repr)
@few_clusters
def test_without_limits_it_is_least_squares(cov):
    tobit, ols = (
        m.set_params(**IDS, cov=cov).fit(X, Y, W) for m in (Tobit(None), PooledOLS())
    )
    assert_allclose(tobit.std_errors_, ols.std_errors_)
    assert_allclose(tobit.intercept_std_error_, ols.intercept_std_error_)
    assert_allclose(tobit.predict(X), ols.predict(X))


def test_cr3_is_near_the_jackknife():
    model = Tobit(-1, 3, **IDS, cov=Clustered(kind="CR3")).fit(X, Y, W)
    changes = [
        Tobit(-1, 3, **IDS).fit(X[rest], Y[rest], W[rest]).coef_ - model.coef_
        for firm in X["firm"].unique()
        for rest in [(X["firm"] != firm).to_numpy()]
    ]
    assert_allclose(model.std_errors_, np.linalg.norm(changes, axis=0), rtol=0.01)
    model.set_params(cov=Clustered(kind="CR2", satterthwaite=True)).fit(X, Y)
    assert ((model.inference_df_ > 20) & (model.inference_df_ < 80)).all()


def test_predict_is_the_mean_of_the_censored_outcome():
    model = Tobit(-1, 3, **IDS).fit(X, Y)
    errors = model.sigma_ * norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    index = X[["x1", "x2"]].to_numpy() @ model.coef_ + model.intercept_
    assert_allclose(
        model.predict(X), (index[:, None] + errors).clip(-1, 3).mean(axis=1), atol=1e-5
    )


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_unit_and_level_of_y(unit):
    model = Tobit(-1, 3, **IDS).fit(X, Y)
    moved = Tobit(unit * 999, unit * 1003, **IDS).fit(X, unit * (Y + 1000))
    assert_allclose(moved.coef_, unit * model.coef_)
    assert_allclose(moved.std_errors_, unit * model.std_errors_)


@pytest.mark.slow
def test_procedures_and_tables_take_it():
    model = Tobit(-1, 3, **IDS).fit(X, Y)
    boot = inference.entity_bootstrap(model, X, Y, n_boot=200, random_state=0)
    assert_allclose(boot.std_errors, model.std_errors_, rtol=0.15)
    wild = inference.wild_cluster_bootstrap(model, X, Y, random_state=0).conf_int()
    assert_allclose(wild, model.conf_int(), atol=0.4 * model.std_errors_.max())
    assert inference.wald_test(model, {"log_sigma": np.log(model.sigma_)}).pvalue > 0.99
    assert "log_sigma" in compare([model]).to_frame().index
    with pytest.raises(ValueError, match="no residuals"):
        inference.pesaran_cd_test(model, X, Y)


def test_a_cross_section_needs_no_ids():
    plain = Tobit(-1, 3).fit(X[["x1", "x2"]], Y)
    assert_allclose(
        plain.std_errors_, Tobit(-1, 3, **IDS, cov="robust").fit(X, Y).std_errors_
    )


def test_what_cannot_be_estimated_is_said():
    with pytest.raises(ValueError, match="No value of 'y' lies between"):
        Tobit(5, **IDS).fit(X, Y)
    with pytest.warns(PanelStructureWarning, match="count as censored"):
        beyond = Tobit(-1, 3, **IDS).fit(X, FRAME["y"])
    with pytest.warns(CollinearityWarning, match="'twin'"):
        twin = Tobit(-1, 3, **IDS).fit(X.assign(twin=2 * X["x1"]), Y)
    assert_allclose(twin.coef_, [*beyond.coef_, 0])
    always = (Y.to_numpy() == -1) & (X["x2"] > 0.5)
    with (
        pytest.warns(InferenceWarning),
        pytest.warns(ConvergenceWarning, match="no max"),
    ):
        model = Tobit(-1, 3, **IDS).fit(X.assign(always=always), Y)
    assert np.isnan(model.std_errors_).all()


def test_the_mean_far_beyond_a_limit_is_the_limit():
    index = Jet(-np.logspace(0, 12, 200))
    assert_allclose(moments(index, Jet(-10.0), (0.0, np.inf))["mean"].value, 0.0)


def integrated_mean(index, log_sd, bounds):
    """Return the truncated mean, and its derivatives in the index, by quadrature.

    Those are the variance over s², and the third central moment over s⁴.
    """
    sd = np.exp(log_sd)
    mode = np.clip(index, *bounds)
    z = (mode - index) / sd
    unit = sd / max(abs(z), 1.0)
    ends = np.clip((np.array(bounds) - mode) / unit, -60, 60)

    def integral(power, centre=0.0):
        def integrand(t):
            step = t * unit / sd
            return (t - centre) ** power * np.exp(-z * step - step**2 / 2)

        return quad(integrand, *ends, epsabs=0, epsrel=1e-13, full_output=True)[0]

    mean = integral(1) / integral(0)
    variance, third = (integral(k, mean) / integral(0) * unit**k for k in (2, 3))
    return mode + mean * unit, variance / sd**2, third / sd**4


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("width", [np.inf, 3.0, 0.02, 1e-3, 1e-7])
def test_the_truncated_mean_is_accurate_far_beyond_a_limit(sign, width):
    bounds, log_sd = tuple(sorted([0.0, sign * width])), np.log(2.0)
    index = -sign * np.array([-1, 0.5, 5, 11.9, 12.1, 30, 1e3, 1e5, 1e9, 1e14])
    found = moments(*variables([index, log_sd]), bounds)["conditional"]
    mean, slope, bend = np.transpose(
        [integrated_mean(one, log_sd, bounds) for one in index]
    )
    assert_allclose(found.value, mean, rtol=1e-9)
    assert_allclose(found.first[0], slope, rtol=1e-5)
    # The textbook formula, which serves the ordinary rows, has an absolute error.
    ordinary = np.abs(index) < 12
    assert_allclose(found.second[0, 0][ordinary], bend[ordinary], atol=1e-8)
    assert_allclose(
        found.second[0, 0][~ordinary], bend[~ordinary], rtol=1e-4, atol=1e-28
    )

    up, down = (
        moments(*variables([index, log_sd + step]), bounds)["conditional"]
        for step in (1e-3, -1e-3)
    )
    for exact, difference in [
        (found.first[1], up.value - down.value),
        (found.second[0, 1], up.first[0] - down.first[0]),
        (found.second[1, 1], up.first[1] - down.first[1]),
    ]:
        error = np.abs(exact - difference / 2e-3)
        assert (error < 1e-5 * np.abs(mean) + 1e-5 * np.abs(exact)).all()
