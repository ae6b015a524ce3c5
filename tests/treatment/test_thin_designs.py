"""Small cohorts, few controls, and the treatment estimators' options together."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from treatment.designs import staggered

import skpanel as sp
from skpanel.covariance import Clustered
from skpanel.exceptions import CollinearityWarning, FewClustersWarning, InferenceWarning
from skpanel.inference import entity_bootstrap

METHODS = ["callaway-santanna", "sun-abraham", "imputation", "twfe"]
IDS = {"entity": "firm", "time": "year"}


def adopting(first, n_years, seed=0):
    """Return random walks with no effect, for firms that adopt at the given dates."""
    firm, year = np.divmod(np.arange(len(first) * n_years), n_years)
    y = np.random.default_rng(seed).normal(size=(len(first), n_years)).cumsum(axis=1)
    on = year >= np.asarray(first)[firm]
    return pd.DataFrame({"firm": firm, "year": year, "on": on, "y": y.ravel()})


def did(method, formula="y ~ 1", **settings):
    return sp.DifferenceInDifferences("on", method, formula=formula, **IDS, **settings)


def quietly(model, frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        return model.fit(frame)


@pytest.mark.parametrize("method", METHODS[1:3])
def test_lone_cohorts_keep_their_noise(method):
    first = [*range(3, 15), *[99] * 38]
    fits = [quietly(did(method), adopting(first, 16, seed)) for seed in range(60)]
    assert np.mean([fit.pvalues_[0] < 0.05 for fit in fits]) < 0.12
    sampled = quietly(did(method, shares="sampled"), adopting(first, 16))
    assert fits[0].effect_std_error_ == sampled.effect_std_error_
    assert 'shares="sampled"' in str(fits[0].summary())
    with pytest.warns(FewClustersWarning) as seen:
        did(method, shares="fixed").fit(adopting(first, 16))
    assert "error of 'on'" in str(seen[0].message)


@pytest.mark.parametrize("method", METHODS)
def test_two_controls_warn_though_they_are_many_firms(method):
    frame = adopting([3] * 180 + [99] * 20, 6).eval("state = firm // 10")
    did(method).fit(frame)
    with pytest.warns(FewClustersWarning) as seen:
        did(method, cov=Clustered("state")).fit(frame)
    assert "'on' rests on about 2." in str(seen[0].message)


def test_a_thin_row_of_a_table_is_named_and_its_test_withheld():
    frame = adopting([4] * 30 + [9] + [99] * 30, 10)
    with pytest.warns(FewClustersWarning) as seen:
        model = did("sun-abraham").fit(frame)
    tables, test = (str(w.message) for w in seen)
    assert "event_study_ at -9" in tables and "cohort_effects_ at 9" in tables
    assert np.isnan(model.pretrend_test_.pvalue) and model.pretrend_test_.notes == (
        test,
    )
    assert np.isfinite(
        quietly(did("sun-abraham", window=(-3, 3)), frame).pretrend_test_.pvalue
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("first", "window"),
    [
        (np.repeat([5, 6, 7, 8, 9, 99], [1, 13, 4, 2, 1, 29]), (-3, 3)),  # castle laws
        (np.repeat([8, 99], [20, 150]), None),
    ],
)
def test_the_test_of_earlier_trends_holds_its_size(method, first, window):
    model = did(method, window=window)
    pvalues = [
        quietly(model, adopting(first, 11, seed)).pretrend_test_.pvalue
        for seed in range(200)
    ]
    assert np.isfinite(pvalues).all() and np.mean(np.less(pvalues, 0.05)) < 0.12


def test_leads_that_repeat_others_are_tested_once():
    frame = adopting(np.tile([2, 4, 6], 60), 8)
    test = quietly(did(METHODS[0], control="not-yet"), frame).pretrend_test_
    assert test.df[0] == 4 and 0 < test.pvalue < 1 and "4 are distinct" in test.notes[0]


def test_resampled_leads_have_the_degrees_of_freedom_of_the_draws():
    model = did("imputation", model=sp.FixedEffects(time_effects=True), n_boot=19)
    model.set_params(random_state=0).fit(adopting(np.tile([6, 8, 99], 60), 10))
    assert model.pretrend_test_.df == (5, 14) and model.inference_df_ == 18


def test_two_way_effects_leave_anticipation_out_of_the_baseline():
    frame = adopting([4] * 25 + [99] * 35, 8)
    found = did("twfe", anticipation=2).fit(frame)
    settled = frame[(frame["firm"] >= 25) | ~frame["year"].isin([2, 3])]
    plain = sp.FixedEffects(formula="y ~ on | firm + year").fit(settled)
    assert_allclose(
        [found.effect_, found.effect_std_error_], [*plain.coef_, *plain.std_errors_]
    )


@pytest.mark.parametrize("cov", ["cluster", Clustered("state")])
def test_sparse_event_dummies_equal_dense_ones(cov, monkeypatch):
    frame = staggered(0, missing=0.2)
    fits = []
    for limit in (1e9, 0):
        monkeypatch.setattr("skpanel.treatment._two_way_events._MOST_DENSE", limit)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InferenceWarning)
            fits.append(did("twfe", "y ~ x", cov=cov).fit(frame, sample_weight="w"))
    assert_allclose(fits[1].event_study_, fits[0].event_study_, 1e-7)
    assert_allclose(fits[1].event_study_cov_, fits[0].event_study_cov_, 1e-7, 1e-12)


def test_memory_is_linear_in_the_periods():
    peaks = []
    for n_years in (200, 200, 800):
        frame = adopting(np.tile([n_years // 4, n_years - 1, 9999], 10), n_years)
        tracemalloc.start()
        model = quietly(did(METHODS[0]), frame)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 6 * peaks[1]
    assert_allclose(
        np.diag(model.event_study_cov_), model.event_study_["std_error"] ** 2
    )


@pytest.mark.parametrize("method", METHODS[1:])
def test_an_absorbed_covariate_is_named(method):
    frame = adopting(np.tile([4, 99], 30), 8).eval("z = firm % 7")
    with pytest.warns(CollinearityWarning, match="'z': absorbed"):
        did(method, "y ~ z").fit(frame)


@pytest.mark.parametrize("method", METHODS[:3])
def test_iid_is_labelled_as_what_it_is(method):
    model = did(method, cov="iid").fit(adopting(np.tile([4, 99], 30), 8))
    assert "robust (HC0), by firm" in str(model.summary())


@pytest.mark.parametrize("method", METHODS)
def test_one_cluster_and_a_constant_outcome_give_no_test(method):
    frame = adopting(np.tile([4, 99], 30), 8).assign(state=1)
    with pytest.warns(InferenceWarning, match="only one cluster"):
        assert np.isnan(did(method, cov=Clustered("state")).fit(frame).pvalues_[0])
    with pytest.warns(InferenceWarning, match="is constant"):
        assert np.isnan(did(method).fit(frame.assign(y=0.1)).pvalues_[0])


@pytest.mark.parametrize("term", ["on * x", "lag(on)", "I(x * (on == 1))"])
@pytest.mark.parametrize(
    "kind", [sp.DifferenceInDifferences, sp.Matching, sp.TreatmentEffect]
)
def test_a_term_made_from_the_treatment_is_refused(kind, term):
    with pytest.raises(ValueError, match="is made from 'on'"):
        kind("on", formula=f"y ~ {term}", **IDS).fit(staggered(0))


def test_period_averages_cannot_impute():
    with pytest.raises(ValueError, match="InteractiveFixedEffects"):
        did("imputation", model=sp.CommonCorrelatedEffects()).fit(staggered(0))


def cross_section(count=600):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.integers(200, 400, count) / 10})
    frame["cell"], frame["w"] = random.integers(1, 5, (2, count))
    frame["d"] = random.random(count) < 0.4
    return frame.assign(
        y=frame["w"] + frame["d"] + random.normal(size=count), firm=frame.index
    )


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_matching_weights_equal_repeated_rows(estimand):
    frame, model = (
        cross_section(),
        sp.Matching("d", estimand=estimand, formula="y ~ cell"),
    )
    repeated = model.fit(frame.loc[frame.index.repeat(frame["w"])]).effect_
    assert model.fit(frame, sample_weight="w").effect_ == pytest.approx(repeated)


@pytest.mark.parametrize("metric", ["mahalanobis", "inverse-variance"])
def test_matching_keeps_its_ties_in_single_precision(metric):
    frame, model = cross_section(200), sp.Matching("d", metric=metric, formula="y ~ x")
    double = model.fit(frame).effect_
    assert model.fit(frame.astype({"x": "float32"})).effect_ == pytest.approx(double)


def test_one_matched_row_has_the_noise_of_two_rows():
    x, y = np.random.default_rng(0).normal(size=(2, 2000))
    frame = pd.DataFrame({"x": x, "y": y, "d": np.arange(2000) == 5})
    with pytest.warns(InferenceWarning) as seen:
        model = sp.Matching("d", formula="y ~ x").fit(frame)
    assert any(w.category is FewClustersWarning for w in seen)
    assert model.effect_std_error_ == pytest.approx(2**0.5, rel=0.1)


def test_the_bootstrap_of_matching_warns():
    model = sp.Matching("d", formula="y ~ x", entity="firm")
    with pytest.warns(InferenceWarning, match="not valid for Matching"):
        entity_bootstrap(model, cross_section(), n_boot=3, random_state=0)


def test_a_probit_beside_a_learner_is_a_probit():
    from skpanel.treatment._learners import _Probit

    frame = cross_section()
    X = frame[["x", "cell"]].to_numpy()
    plain = sp.FixedEffectsClassifier(link="probit", formula="d ~ x + cell")
    with pytest.warns(UserWarning, match="no entity"):
        expected = plain.fit(frame).predict_proba(frame)
    assert_allclose(
        _Probit().fit(X, 1.0 * frame["d"].to_numpy()).predict_proba(X), expected, 1e-6
    )
    model = sp.TreatmentEffect("d", outcome_model=LinearRegression(), formula="y ~ x")
    effects = {
        model.set_params(link=k, random_state=0).fit(frame).effect_
        for k in ("logit", "probit")
    }
    assert len(effects) == 2


def test_a_discontinuity_notices_firms_that_keep_their_side():
    frame = adopting([99] * 300, 4)
    model = sp.RegressionDiscontinuity("score", bandwidth=0.5, formula="y ~ 1", **IDS)
    scores = np.random.default_rng(0).uniform(-1, 1, len(frame))
    model.fit(frame.assign(score=scores))
    with pytest.warns(InferenceWarning, match='Set cov="cluster"'):
        model.fit(frame.assign(score=scores[frame["firm"]]))
    with pytest.raises(ValueError, match="'y' is constant"):
        model.fit(frame.assign(score=scores, y=0.1))
