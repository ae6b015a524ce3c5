from itertools import combinations

import numpy as np
import pytest
from helpers import COLUMNS, IDS, dummies, few_clusters, indexed, messy_panel, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import milp, minimize
from scipy.special import expit, logsumexp
from sklearn.exceptions import ConvergenceWarning

import skpanel as sp
from skpanel.exceptions import CollinearityWarning, InferenceWarning


def outcomes(seed=0, **options):
    frame = messy_panel(seed, shock=0.3, **options).reset_index(drop=True)
    random = np.random.default_rng(seed)
    return frame.assign(
        count=random.poisson(np.exp(frame["y"] / 3 - 1)),
        flag=(random.random(len(frame)) < expit(frame["y"] / 2)) * 1,
    )


@pytest.mark.parametrize("family", ["poisson", "logit", "probit"])
@settings(max_examples=5)
@given(seed=seeds)
@pytest.mark.filterwarnings("ignore:.*incidental", "ignore::DeprecationWarning")
@pytest.mark.slow
def test_equals_glm_on_dummies(family, seed):
    api, frame = pytest.importorskip("statsmodels.api"), outcomes(seed, n_years=10)
    if family == "poisson":
        model, y = sp.FixedEffectsPoisson(True, True, **IDS, cov="iid"), frame["count"]
        peer_family = api.families.Poisson()
    else:
        model = sp.FixedEffectsClassifier(
            family,
            entity_effects=True,
            time_effects=True,
            information="expected",
            **IDS,
            cov="iid",
        )
        y, link = frame["flag"], getattr(api.families.links, family.capitalize())
        peer_family = api.families.Binomial(link())
    used = model.fit(frame[COLUMNS], y, frame["w"]).sample_mask_
    design = np.hstack(
        [frame.loc[used, ["x1", "x2"]], dummies(frame[used], ["firm", "year"])[:, :-1]]
    )
    peer = api.GLM(y[used], design, peer_family, var_weights=frame["w"][used]).fit(
        tol=1e-13
    )
    assert_allclose(model.coef_, peer.params[:2], rtol=1e-5)
    assert_allclose(model.std_errors_, peer.bse[:2], rtol=1e-5)
    means = (
        model.predict(frame[COLUMNS])
        if family == "poisson"
        else model.predict_proba(frame[COLUMNS])[:, 1]
    )
    assert_allclose(means[used], peer.mu, atol=1e-5)
    assert_allclose(means[~used], y[~used], atol=1e-9)


def test_entity_effects_on_two_periods_double_the_slope_and_warn():
    X, y = indexed(outcomes(n_firms=400, n_years=2, missing=0.0), outcome="flag")
    with pytest.warns(InferenceWarning, match="incidental"):
        model = sp.FixedEffectsClassifier(entity_effects=True).fit(X, y)
    assert_allclose(model.coef_, 2 * sp.ConditionalLogit().fit(X, y).coef_)
    assert (
        sum(model.n_dropped_.values()) == 2 * (y.groupby("firm").nunique() == 1).sum()
    )


def test_conditional_logit_equals_enumeration():
    frame = outcomes()
    firms = [
        (p[["x1", "x2"]].to_numpy(), p["flag"].to_numpy(), 1 + p["industry"].iloc[0])
        for _, p in frame.groupby("firm")
    ]

    def loss(coef):
        return sum(
            w
            * (
                logsumexp([sum(c) for c in combinations(x @ coef, y.sum())])
                - y @ x @ coef
            )
            for x, y, w in firms
        )

    model = sp.ConditionalLogit(**IDS).fit(
        frame[COLUMNS], frame["flag"], 1 + frame["industry"]
    )
    assert_allclose(model.coef_, minimize(loss, [0, 0]).x, rtol=1e-4)
    assert_allclose(model.log_likelihood_, -loss(model.coef_))


def test_conditional_logit_on_long_panels():
    frame = outcomes(n_firms=50, n_years=200, missing=0.0)
    X, y = indexed(frame, outcome="flag")
    plain = sp.FixedEffectsClassifier(entity_effects=True).fit(X, y)
    assert_allclose(
        sp.ConditionalLogit().fit(X, y).coef_, plain.coef_ * 199 / 200, rtol=2e-3
    )


@pytest.mark.parametrize(
    ("model", "outcome"),
    [
        (sp.FixedEffectsPoisson(), "count"),
        (sp.FixedEffectsClassifier(), "flag"),
        (sp.FixedEffectsClassifier("probit", time_effects=True), "flag"),
        (sp.ConditionalLogit(), "flag"),
    ],
    ids=repr,
)
def test_separated_rows_are_left_out_and_counted(model, outcome):
    frame = outcomes(n_firms=80, n_years=12)
    separated = ((frame[outcome] == 0) & (frame["region"] == 0)).to_numpy()
    X, y = indexed(
        frame.assign(x3=frame["x1"] + separated), ["x1", "x2", "x3"], outcome
    )
    expected = model.fit(X[~separated][["x1", "x2"]], y[~separated]).coef_
    with pytest.warns(CollinearityWarning, match="'x3'"):
        model.fit(X, y)
    assert_allclose(model.coef_, [*expected, 0], rtol=1e-6)
    assert not model.sample_mask_[separated].any()
    assert model.n_dropped_["separated"] > 0


def test_perfect_separation_gives_no_errors():
    X, _ = indexed(outcomes())
    with (
        pytest.warns(InferenceWarning),
        pytest.warns(ConvergenceWarning, match="perfectly"),
    ):
        model = sp.FixedEffectsClassifier().fit(X, X["x1"] > 0)
    assert np.isnan(model.std_errors_).all()


def test_mundlak_adds_the_means():
    X, y = indexed(outcomes(), outcome="flag")
    model, wide = (
        sp.FixedEffectsClassifier(mundlak=True).fit(X, y),
        sp.MundlakTransformer().fit_transform(X),
    )
    expected = sp.FixedEffectsClassifier().fit(wide, y)
    assert_allclose(model.predict_proba(X), expected.predict_proba(wide))
    assert_allclose(model.marginal_effects(), expected.marginal_effects()[:2])


def test_poisson_scores_a_new_entity_from_its_other_rows():
    X, y = indexed(outcomes(), outcome="count")
    y, new = y + 1, X.index.get_level_values(0) >= "f030"
    model = sp.FixedEffectsPoisson().fit(X[~new], y[~new])
    rates = np.exp(X[new] @ model.coef_)
    others = [v.groupby("firm").transform("sum") - v for v in (y[new], rates)]
    assert_allclose(
        model.predict_cross_fitted(X[new], y[new]), rates * others[0] / others[1]
    )


def test_bad_outcomes_and_settings():
    frame = outcomes()
    X = indexed(frame)[0]
    for model, table, y, message in [
        (sp.FixedEffectsPoisson(), X, frame["count"] - 1, "y is negative"),
        (
            sp.FixedEffectsPoisson(exposure="x2"),
            X,
            frame["count"],
            "'x2' is not positive",
        ),
        (sp.FixedEffectsClassifier(), X, frame["region"] % 3, "3 classes"),
        (
            sp.ConditionalLogit(),
            X,
            frame["industry"] > 1,
            "one class, within every firm",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(table, y.to_numpy())
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        sp.FixedEffectsPoisson(max_iter=1).fit(X, frame["count"].to_numpy())


@pytest.mark.parametrize("spread", [0, 3])
@few_clusters
def test_the_units_of_an_amount_make_no_row_look_separated(spread):
    frame = outcomes()
    X, y = indexed(frame, outcome="count")
    y = y * 10.0 ** (spread * frame["industry"].to_numpy())
    plain, tiny = (sp.FixedEffectsPoisson().fit(X, y * unit) for unit in (1, 1e-9))
    assert_allclose(tiny.coef_, plain.coef_)
    assert "separated" not in plain.n_dropped_ | tiny.n_dropped_


@pytest.mark.parametrize("outcome", ["count", "flag"])
@given(seed=st.integers(0, 39))
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
def test_separation_equals_a_linear_program(outcome, seed):
    frame = outcomes(seed, n_firms=20, n_years=5, missing=0.3)
    frame["rare"] = (frame["region"] == 0) * (frame["x2"] > 0) * 1.0
    X, y = indexed(frame, ["x1", "x2", "rare"], outcome)
    design = np.hstack([X, dummies(frame, ["firm", "year"])])
    # Move as many rows as can be towards their limits, and no row away from its y.
    signs, n = np.where(y == 0, -1, outcome == "flag"), len(y)
    moves = np.hstack([design * np.where(signs, signs, 1)[:, None], -np.eye(n)])
    best = milp(
        np.r_[np.zeros(design.shape[1]), -np.ones(n)],
        bounds=(
            np.r_[np.full(design.shape[1], -np.inf), np.zeros(n)],
            np.r_[np.full(design.shape[1], np.inf), abs(signs)],
        ),
        constraints=(moves, 0, np.where(signs, np.inf, 0)),
    )
    model = (
        sp.FixedEffectsClassifier() if outcome == "flag" else sp.FixedEffectsPoisson()
    )
    model.set_params(entity_effects=True, time_effects=True).fit(X, y)
    assert (model.sample_mask_ == (best.x[-n:] < 0.5)).all()
