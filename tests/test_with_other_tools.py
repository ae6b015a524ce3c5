"""What scikit-learn's tools, other libraries and our own procedures make of a fit."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import messy_panel, shared
from numpy.testing import assert_allclose
from registry.cases import FIRST
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import RFE, RFECV, SelectFromModel
from sklearn.metrics import get_scorer

import skpanel as sp
from skpanel.covariance import Clustered, DriscollKraay
from skpanel.exceptions import InferenceWarning
from skpanel.inference import entity_bootstrap, hausman_test, wild_cluster_bootstrap
from skpanel.metrics import cross_fitted_r2

IDS = {"entity": "firm", "time": "year"}
FRAME = messy_panel(0, n_firms=90).reset_index(drop=True)
X, Y = FRAME[["firm", "year", "x1", "x2"]], FRAME["y"]
BINARY = [c for c in FIRST.values() if c.outcome in ("binary", "chosen")]


@pytest.mark.parametrize("case", BINARY, ids=str)
def test_ordered_classes_keep_their_slopes_and_suit_the_scorers(case):
    rows, flags = case.data()
    ordered = flags.map({False: "low", True: "high"}).astype(
        pd.CategoricalDtype(["low", "high"], ordered=True)
    )
    plain, ranked = case.build().fit(rows, flags), case.build().fit(rows, ordered)
    assert ranked.classes_.tolist() == ["high", "low"]
    assert_allclose(ranked.coef_, plain.coef_)
    assert_allclose(ranked.decision_function(rows), -plain.decision_function(rows))
    assert ((ranked.predict(rows) == "high") == plain.predict(rows)).all()
    scorer = get_scorer("neg_log_loss")
    assert scorer(ranked, rows, ordered) == pytest.approx(scorer(plain, rows, flags))


@pytest.mark.parametrize("selector", [RFE, RFECV, SelectFromModel])
def test_a_selector_that_would_misread_the_slopes_is_told_what_to_type(selector):
    rows = X.assign(firm=pd.factorize(X["firm"])[0])
    with pytest.raises(ValueError, match=r"np.r_\[\[1e99\] \* 2, m.coef_\]"):
        selector(sp.FixedEffects(entity=0, time=1)).fit(rows, Y)


def test_what_it_is_told_to_type_works():
    rows = X.assign(firm=pd.factorize(X["firm"])[0], idle=np.sin(FRAME.index))
    selector = RFE(
        sp.FixedEffects(entity=0, time=1),
        n_features_to_select=4,
        importance_getter=lambda m: np.r_[[1e99] * 2, m.coef_],
    )
    assert selector.fit(rows, Y).get_feature_names_out().tolist() == list(X)


def test_the_scorer_reaches_through_a_transformed_target():
    old = FRAME["firm"].isin(FRAME["firm"].unique()[:60])
    bare = sp.GroupFixedEffects(3, n_init=2, random_state=0, **IDS)
    wrapped = TransformedTargetRegressor(
        bare, func=lambda y: y / 2, inverse_func=lambda y: 2 * y
    )
    scores = [
        cross_fitted_r2(m.fit(X[old], Y[old]), X[~old], Y[~old])
        for m in (wrapped, bare)
    ]
    assert scores[0] == pytest.approx(scores[1])


def test_maketables_gets_plain_lags_and_fixests_effects():
    model = sp.FixedEffects(formula="y ~ lag(x1, [1, 2]) | region^year", **IDS).fit(
        FRAME
    )
    assert list(model.__maketables_coef_table__.index) == ["lag(x1, 1)", "lag(x1, 2)"]
    assert model.__maketables_fixef_string__ == "region^year"


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.FewClustersWarning")
@pytest.mark.parametrize(
    "cov", [Clustered("state"), Clustered("firm", "year"), DriscollKraay(0)]
)
def test_resampling_entities_warns_under_a_wider_covariance(cov):
    frame = FRAME.assign(state=pd.factorize(FRAME["firm"])[0] % 30)
    model = sp.FixedEffects(formula="y ~ x1", cov=cov, **IDS)
    with pytest.warns(InferenceWarning, match="dependence across entities"):
        entity_bootstrap(model, frame, n_boot=3, random_state=0)


@pytest.mark.parametrize("name", ["SeeminglyUnrelated", "TwoPassFamaMacBeth"])
def test_the_wild_bootstrap_advises_what_works(name):
    with pytest.raises(ValueError, match="Use block_bootstrap"):
        wild_cluster_bootstrap(FIRST[name].build(), *FIRST[name].data())


def test_a_bootstrap_says_when_wild_draws_set_its_spread():
    frame = messy_panel(2, n_firms=100, n_years=8, missing=0.1)
    model = sp.CommonCorrelatedEffects(pooled=False, formula="y ~ x1 + x2", **IDS)
    with pytest.warns(InferenceWarning) as seen:
        entity_bootstrap(model, frame, n_boot=60, random_state=0)
    assert any("wild resamples" in str(w.message) for w in seen)


@pytest.mark.filterwarnings("ignore:The (best starts|residuals)")
def test_hausmans_scores_warn_beside_a_lagged_outcome():
    settings = {"formula": "y ~ lag(y) + x1", "n_init": 2, "random_state": 0, **IDS}
    models = sp.GroupFixedEffects(3, **settings), sp.GroupFixedEffects(1, **settings)
    with pytest.warns(InferenceWarning, match="lag of the outcome"):
        assert "spurious" in hausman_test(*models, FRAME, method="scores").notes[-1]


@pytest.mark.parametrize(
    "model",
    [
        sp.MeasurementErrorIV("x1", formula="y ~ x1", **IDS),
        sp.FirstDifferenceIV(
            "x1", "z", difference_instruments=False, formula="y ~ x1", **IDS
        ),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The instruments are weak")
def test_the_level_of_an_instrument_does_not_matter(model):
    frame = FRAME.eval("z = x1 + x2")
    expected = model.fit(frame).summary().to_frame()
    found = model.fit(frame.assign(x1=frame["x1"] + 10, z=frame["z"] + 10)).summary()
    assert_allclose(found.to_frame(), expected, 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_long_differences_need_memory_in_proportion_to_the_rows():
    peaks = []
    for n_years in (20, 125, 500):
        frame = messy_panel(0, n_firms=40, n_years=n_years, missing=0.05)
        tracemalloc.start()
        sp.LongDifference(formula="y ~ x1", max_iter=3, **IDS).fit(frame)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 6 * peaks[1]


@pytest.mark.filterwarnings("ignore")
def test_a_breakdown_names_the_wild_value(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("Matrix is not positive definite")

    monkeypatch.setattr(sp.MixtureGroupEffects, "_estimate", fail)
    with pytest.raises(ValueError, match=r"'y' holds 1e\+12 at position 13"):
        sp.MixtureGroupEffects(**IDS).fit(X, Y.mask(Y.index == 13, 1e12))


def test_an_error_model_that_does_not_converge_warns(monkeypatch):
    from skpanel._numerics.error_model import variogram

    real = variogram.minimize

    def failing(*arguments, **options):
        found = real(*arguments, **options)
        found.success = False
        return found

    monkeypatch.setattr(variogram, "minimize", failing)
    with pytest.warns(ConvergenceWarning, match="serial correlation did not converge"):
        sp.GroupFixedEffects(3, errors="auto", n_init=1, random_state=0, **IDS).fit(
            X, Y
        )


def test_the_linear_classifier_warns_of_persistence():
    drift = np.random.default_rng(0).normal(size=(100, 12)).cumsum(axis=1)
    firm, year = np.divmod(np.arange(drift.size), 12)
    rows = pd.DataFrame({"firm": firm, "year": year, "x": np.sin(firm + year**2)})
    model = sp.GroupFixedEffectsClassifier(link="linear", random_state=0, **IDS)
    with pytest.warns(InferenceWarning, match="persistent.*Fit GroupFixedEffects"):
        model.fit(rows, drift.ravel() > 0)


@pytest.mark.slow
def test_the_path_of_slopes_is_as_good_as_direct_fits():
    frame = shared("reference/data/countymurders.csv")
    settings = {"formula": "log1p(murders) ~ lpopul", "entity_effects": False}
    settings |= {"entity": "countyid", "time": "year", "random_state": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = sp.GroupFixedEffectsCV(range(1, 7), cv=2, **settings).fit(frame)
        direct = [sp.GroupFixedEffects(n, **settings).fit(frame) for n in range(1, 7)]
    assert (
        path.cv_results_["objective"] <= [1.0001 * m.objective_ for m in direct]
    ).all()


@pytest.mark.slow
def test_starts_that_disagree_say_so():
    formula = "log_output ~ log_labor + log_capital + log_materials"
    model = sp.GroupFixedEffects(
        5, errors="auto", formula=formula, entity="plant", time="year"
    )
    with pytest.warns(InferenceWarning) as seen:
        model.set_params(random_state=0).fit(shared("data/colombia_plants.csv"))
    assert any("depends on random_state" in str(w.message) for w in seen)
