"""Groups and slopes under persistent errors equal dense generalised least squares."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from dense_gls import covariance, dense_gls, persistent_panel
from helpers import COLUMNS, IDS, messy_panel, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import skpanel as sp
from skpanel._numerics.groups.problems.generalised_squares import SystemProblem
from skpanel.covariance import Clustered, DriscollKraay, NeweyWest
from skpanel.datasets import load_gapminder, make_grouped_panel
from skpanel.exceptions import InferenceWarning
from skpanel.inference import block_bootstrap, entity_bootstrap, wild_cluster_bootstrap
from skpanel.metrics import misclassification_rate

SETTINGS = {**IDS, "errors": "auto", "debias": False, "n_init": 2, "random_state": 0}
VARIANTS = {
    "plain": {},
    "ar1": {"errors": "ar1"},
    "no entity effects": {"entity_effects": False},
    "industry by year": {"absorb": [("industry", "year")]},
    "region": {"absorb": ["region"]},
    "group slopes": {"slopes": "group"},
    "group slopes, region": {"slopes": "group", "absorb": ["region"]},
    "instruments": {"endog": "x1", "instruments": "z"},
}
every_variant = pytest.mark.parametrize("variant", VARIANTS)
quiet = pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")


def fit(frame, variant="plain", n_groups=2, **options):
    options = {**SETTINGS, **VARIANTS[variant], **options}
    kind = sp.GroupFixedEffectsIV if "endog" in options else sp.GroupFixedEffects
    columns = [*COLUMNS, *["z"] * ("endog" in options)]
    columns += [c for c in ("industry", "region") if c in str(options.get("absorb"))]
    return kind(n_groups, **options).fit(frame[columns], frame["y"], frame["w"])


def balanced(frame):
    return frame.assign(w=frame.groupby("firm")["w"].transform("first"))


@quiet
@every_variant
@settings(max_examples=4)
@given(seeds, st.sampled_from([0.0, 0.3]))
@pytest.mark.slow
def test_slopes_equal_dense_gls(variant, seed, missing):
    frame = persistent_panel(seed, missing=missing)
    frame = frame if missing else balanced(frame)
    model = fit(frame, variant)
    assert_allclose(model.coef_.ravel(), dense_gls(frame, model).coef, atol=1e-7)


@quiet
@pytest.mark.parametrize("variant", ["plain", "no entity effects"])
def test_long_panels_take_another_route_to_the_same_groups(variant, monkeypatch):
    frame = persistent_panel(1)
    expected = fit(frame, variant)
    monkeypatch.setattr(SystemProblem, "suits", lambda *_: False)
    model = fit(frame, variant)
    assert_array_equal(model.labels_, expected.labels_)
    assert_allclose(model.coef_, dense_gls(frame, model).coef, atol=1e-7)


def test_a_year_that_no_firm_has_is_a_gap():
    frame = persistent_panel(2, n_years=11, missing=0.0).query("year != 2004")
    model = fit(balanced(frame))
    assert_allclose(model.coef_, dense_gls(balanced(frame), model).coef, atol=1e-8)


@quiet
@pytest.mark.parametrize("variant", ["plain", "no entity effects", "group slopes"])
@settings(max_examples=3)
@given(seeds, st.sampled_from([0.0, 0.15]))
@pytest.mark.slow
def test_search_equals_enumeration(variant, seed, missing):
    frame = persistent_panel(seed, n_firms=7, missing=missing, shock=0.7)
    frame = frame if missing else balanced(frame)
    model = fit(frame, variant, n_init="auto")
    splits = [(0, *rest) for rest in itertools.product((0, 1), repeat=6)]
    best = min(
        dense_gls(frame, model, pd.Series(labels, model.labels_.index)).ssr
        for labels in splits
        if 2 <= sum(labels) <= 5
    )
    assert_allclose(dense_gls(frame, model).ssr, best, 1e-7)


def test_the_error_model_maximises_the_likelihood_of_differences():
    frame = persistent_panel(4, n_firms=60, shock=0.0).sort_values(["firm", "year"])
    frame["y"] -= frame["x1"] - 0.5 * frame["x2"]
    options = {**SETTINGS, "n_groups": 1}
    model = sp.GroupFixedEffects(**options).fit(frame[COLUMNS], frame["y"], frame["w"])
    firms = frame.assign(e=frame["y"] - model.predict(frame[COLUMNS])).groupby("firm")
    firms = [(f, null_space(np.ones((1, len(f))))) for _, f in firms if len(f) > 1]

    def loss(point):
        values = dict(zip(["nugget", "rho", "trend"], point, strict=True), scale=1)
        size = squares = count = 0
        for f, D in firms:
            matrix, e = D.T @ covariance(f["year"], f["w"], values) @ D, f["e"] @ D
            size += np.linalg.slogdet(matrix)[1]
            squares, count = squares + e @ np.linalg.solve(matrix, e), count + len(e)
        return size / count + np.log(squares)

    found = model.error_model_.to_numpy()[:3]
    bounds = [(0, 100), (0, 0.999), (0, 100)]
    assert loss(found) < minimize(loss, [1, 0.5, 0.1], bounds=bounds).fun + 1e-6


@pytest.mark.parametrize(
    ("errors", "nugget", "rho", "trend"),
    [("auto", 0.5, 0.8, 0.0), ("auto", 0.0, 0.5, 0.2), ("ar1", 0.0, -0.5, 0.0)],
)
def test_the_variogram_is_recovered(errors, nugget, rho, trend):
    random = np.random.default_rng(0)
    white, shocks, slopes = random.normal(size=(3, 3000, 70))
    e = np.sqrt(1 + rho) * lfilter([1], [1, -rho], shocks) + np.sqrt(nugget) * white
    e = 3 * (e + np.sqrt(trend) * slopes[:, :1] * np.arange(70))[:, 55:]
    index = pd.MultiIndex.from_product([range(3000), range(15)])
    y = pd.Series(e.ravel(), index).sample(frac=0.8, random_state=0)
    X = pd.DataFrame({"x": random.normal(size=len(y))}, y.index)
    found = sp.GroupFixedEffects(1, errors=errors).fit(X, y).error_model_
    h = np.arange(1, 12)

    def variogram(nugget, rho, trend, scale):
        return scale * (nugget + (1 - rho**h) / (1 - rho) + trend * h**2 / 2)

    assert_allclose(variogram(*found), variogram(nugget, rho, trend, 9), 0.06)


@quiet
@every_variant
@pytest.mark.parametrize("missing", [0.0, 0.15])
@pytest.mark.slow
def test_debiased_slopes_equal_a_dense_fit_with_loadings(variant, missing):
    frame = persistent_panel(5, missing=missing)
    # With instruments the groups are held, since debiasing would search again.
    held = {"init": frame.groupby("firm")["group"].first() % 2, "max_iter": 0}
    held = held if variant == "instruments" else {}
    plain, model = (fit(frame, variant, debias=d, **held) for d in (False, "auto"))
    assert model.debiased_ and not plain.debiased_
    assert_array_equal(model.labels_, plain.labels_)
    paths = plain.group_effects_
    if plain.coef_.ndim == 2:  # the paths at the mean of x
        mean = np.average(frame[["x1", "x2"]], axis=0, weights=frame["w"])
        paths = paths.add(plain.coef_ @ mean, axis=0)
    dense = dense_gls(frame, model, loadings=paths)
    assert_allclose(model.coef_.ravel(), dense.coef, atol=1e-6)
    # What differs is the small-sample factor, which is one number.
    factor = model.cov_[0, 0] / dense.sandwich[0, 0]
    assert_allclose(model.cov_, factor * dense.sandwich, 1e-4, 1e-10)
    assert 1 < factor < 1.35


@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("errors", ["iid", "auto"])
@quiet
def test_classical_errors_count_the_loadings(errors, debias):
    frame = persistent_panel(6, n_firms=90, missing=0.1)
    plain = fit(frame, errors=errors)
    model = fit(frame, errors=errors, debias=debias, cov="iid")
    dense = dense_gls(frame, model, loadings=debias and plain.group_effects_)
    # A loading and a level make one or two of a group's cells redundant.
    assert_allclose(model.cov_, dense.bread * dense.ssr / dense.spare, 0.006)


@pytest.mark.slow
def test_too_few_periods_to_debias():
    frame = persistent_panel(0, n_firms=90, n_years=4, missing=0.0)
    with pytest.warns(InferenceWarning, match="not debiased.*entity_bootstrap"):
        model = fit(frame, n_groups=3, debias="auto")
    assert_allclose(model.coef_, fit(frame, n_groups=3).coef_)
    with pytest.raises(ValueError, match="Lower n_groups"):
        fit(frame, n_groups=4, debias=True)


@quiet
@pytest.mark.parametrize(
    "cov",
    [
        "robust",
        Clustered("firm", "year"),
        Clustered(kind="CR2"),
        Clustered(kind="CR3"),
        DriscollKraay(),
        NeweyWest(),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_every_covariance_is_near_the_classical_one_when_the_model_holds(cov):
    frame = persistent_panel(7, n_firms=150, n_years=40).assign(w=1.0)
    errors = [
        fit(frame, n_groups=3, debias=True, cov=c).std_errors_ for c in (cov, "iid")
    ]
    assert_allclose(*errors, 0.35)


@quiet
@pytest.mark.slow
def test_the_bootstraps_agree_with_the_errors():
    frame = persistent_panel(8, n_firms=120, n_years=24, missing=0.1).assign(w=1.0)
    X, y = frame[COLUMNS], frame["y"]
    model = fit(frame, n_groups=3, debias=True, n_init=1)
    by_period = clone(model).set_params(cov=Clustered("year"))
    width = np.diff(model.conf_int()).ravel()
    for result in (
        entity_bootstrap(model, X, y, n_boot=60, random_state=0),
        wild_cluster_bootstrap(model, X, y, random_state=0),
        block_bootstrap(by_period, X, y, block_length=1, random_state=0),
    ):
        table = result.summary().to_frame()
        assert_allclose(table["coef"], model.coef_, 1e-6)
        assert_allclose(table["upper"] - table["lower"], width, 0.4)


@quiet
@every_variant
@pytest.mark.slow
def test_predictions_and_groups_agree_with_the_fit(variant):
    frame = persistent_panel(9)
    model = fit(frame, variant)
    X = frame[model.feature_names_in_]
    twins = X.assign(firm=X["firm"] + "+")
    placed = model.predict_group(twins, frame["y"], frame["w"])
    assert_array_equal(model.membership_proba_.idxmax(axis=1), placed)
    assert_allclose(model.membership_proba_.sum(axis=1), 1)
    if variant != "instruments":  # whose search is on fitted regressors
        assert_array_equal(placed, model.labels_)
    # But for a firm's level, the residuals hold no effect that GLS could remove.
    left, squares = frame.assign(e=frame["y"] - model.predict(X)), 0.0
    for _, f in left.groupby("firm"):
        matrix = covariance(f["year"], f["w"], model.error_model_)
        squares += f["e"] @ np.linalg.solve(matrix + 1e8 * model.entity_effects, f["e"])
        assert abs(f["e"] @ f["w"]) < 1e-8 or not model.entity_effects
    assert_allclose(squares, dense_gls(frame, model).ssr, 1e-6)


@pytest.mark.parametrize(
    ("errors", "rho", "damping"), [("iid", 0, 5), ("auto", 0.8, 9)]
)
def test_chances_are_calibrated(errors, rho, damping):
    data = make_grouped_panel(
        4000, 12, 2, c_theta=damping, autocorrelation=rho, random_state=3
    )
    model = sp.GroupFixedEffects(2, errors=errors, random_state=0).fit(data.X, data.y)
    wrong = misclassification_rate(data.labels, model.labels_)
    expected = 1 - model.membership_proba_.max(axis=1).mean()
    assert wrong > 0.03
    assert_allclose(expected, wrong, 0.25)


def test_the_wrapper_finds_the_groups_that_least_squares_misses():
    data = make_grouped_panel(300, 20, 3, autocorrelation=0.95, random_state=0)
    model = sp.GroupEffectsRegressor(LinearRegression(), 3, random_state=0)
    with pytest.warns(InferenceWarning, match="persistent"):
        plain = misclassification_rate(data.labels, model.fit(data.X, data.y).labels_)
    model.set_params(errors="auto").fit(data.X, data.y)
    assert misclassification_rate(data.labels, model.labels_) < plain / 3


@pytest.mark.parametrize(
    "model", [sp.GroupFixedEffects(4), sp.GroupFixedEffectsCV((1, 2, 3), cv=2)]
)
def test_persistent_residuals_warn_once(model):
    data = load_gapminder()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.set_params(random_state=0).fit(data.X, data.y)
    (text,) = [str(w.message) for w in caught if "persistent" in str(w.message)]
    assert 'errors="auto"' in text and "autocorrelation of 0." in text


@settings(max_examples=12)
@given(seeds, st.sampled_from([5, 10, 20]), st.sampled_from([2, 5, 8]))
def test_the_papers_designs_are_quiet(seed, n_periods, n_groups):
    data = make_grouped_panel(200, n_periods, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", InferenceWarning)
        model = sp.GroupFixedEffects(n_groups, n_init=1, random_state=0)
        assert "persistent" not in str(model.fit(data.X, data.y).summary())


def test_the_summary_shows_the_error_model_and_tiny_groups():
    data = load_gapminder()
    model = sp.GroupFixedEffects(4, errors="auto", random_state=0)
    with pytest.warns(InferenceWarning, match="LatentGroupRegressor"):
        model.fit(data.X, data.y)
    text = " ".join(str(model.summary()).split())
    assert f"rho {model.error_model_['rho']:.4g}" in text
    assert "are tiny, with 2, 2 entities" in text


@pytest.mark.parametrize("options", [{"errors": "AR1"}, {"debias": "yes"}])
def test_bad_settings(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit(persistent_panel(), **options)


@quiet
def test_instruments_debias_with_the_groups_of_the_structural_residuals():
    frame = persistent_panel(10, 60, missing=0.1)
    plain, model = (
        fit(frame, "instruments", 3, errors="iid", debias=debias, n_init=6)
        for debias in (False, True)
    )
    left = frame["y"] - frame[["x1", "x2"]] @ plain.coef_
    groups = sp.GroupFixedEffects(3, **IDS, random_state=0)
    groups.fit(frame[["firm", "year"]], left, frame["w"])
    assert (groups.labels_ != plain.labels_).any()
    assert_array_equal(model.labels_, plain.labels_)
    dense = dense_gls(frame, model, loadings=groups.group_effects_)
    assert_allclose(model.coef_, dense.coef, atol=1e-7)


@pytest.mark.parametrize("debias", [False, True])
def test_the_adjusted_r2_counts_the_levels_paths_and_slopes(debias):
    frame = messy_panel(n_firms=60, n_years=10, missing=0.1)
    X, y = frame[COLUMNS], frame["y"]
    model = sp.GroupFixedEffects(3, errors="ar1", debias=debias, random_state=0, **IDS)
    errors = y - model.fit(X, y).predict(X)
    spare = len(y) - (60 + 3 * 10 - 1 + 2)
    expected = 1 - (errors**2).sum() / spare / y.var()
    assert model.r2_adjusted_ == pytest.approx(expected)
