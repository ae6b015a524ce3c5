"""The count of clusters behind each estimate, against brute force and simulation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import dummies, messy_panel
from numpy.testing import assert_allclose
from registry.case import checking
from registry.cases import ESTIMATORS, FIRST
from registry.hard import DESIGNS, trial

import skpanel as sp
from skpanel.covariance import Clustered, DriscollKraay
from skpanel.covariance._support import JointLaw, Units, cluster_support
from skpanel.exceptions import FewClustersWarning, InferenceWarning
from skpanel.inference import entity_bootstrap, wald_test, wild_cluster_bootstrap

IDS = {"entity": "firm", "time": "year"}
CLUSTERED = [c for c in ESTIMATORS if getattr(c.build(), "cov", None) == "cluster"]


def is_deterministic(case):
    return "random_state" not in case.settings and hasattr(case.build(), "summary")


def law(n_treated, n_firms=50, n_years=6, seed=0):
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    x, y = np.random.default_rng(seed).normal(size=(2, len(firm)))
    on = 1.0 * ((firm < n_treated) & (year >= n_years // 2))
    return pd.DataFrame({"firm": firm, "year": year, "law": on, "x": x, "y": y})


def two_way(**settings):
    return sp.FixedEffects(formula="y ~ law + x | firm + year", **IDS, **settings)


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.FewClustersWarning")
@pytest.mark.parametrize("by", ["firm", "region"])
def test_the_count_is_the_inverse_sum_of_squared_partial_leverages(by):
    frame = messy_panel(1)
    frame = frame[frame.groupby("firm")["y"].transform("size") > 1]
    noise = np.random.default_rng(0).normal(size=len(frame)) / np.sqrt(frame["w"])
    model = sp.FixedEffects(formula="y ~ x1 + x2 | firm + year", cov=Clustered(by))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)  # the regions are few
        model.fit(frame.assign(y=frame["x1"] + noise), sample_weight="w")
    design = np.hstack([frame[["x1", "x2"]], dummies(frame, ["firm", "year"])])
    moves = np.linalg.pinv(design * np.sqrt(frame[["w"]].to_numpy()))[:2]
    shares = pd.DataFrame(moves.T**2).groupby(frame[by].to_numpy()).sum()
    assert_allclose(model.effective_clusters_, shares.sum() ** 2 / (shares**2).sum())


@pytest.mark.parametrize("power", [0, 0.5, 1])
@pytest.mark.parametrize("top", [[0.6], [0.3, 0.3], [0.2] * 4])
def test_the_predicted_coverage_is_that_of_a_weighted_mean(top, power):
    shares = np.append(top, np.full(20, (1 - sum(top)) / 20))
    noise = np.random.default_rng(0).normal(size=(100_000, len(shares))) * shares**0.5
    error = noise.sum(axis=1)
    scores = (noise - shares * error[:, None]) / (1 - shares) ** power
    variances = np.square(scores).sum(axis=1)
    units = Units(None, len(shares), "rows", power)
    found = cluster_support(shares[None], shares[None], units, 1.0, np.inf)
    assert found.coverage == pytest.approx(
        np.mean(error**2 < 3.8415 * variances), abs=0.005
    )
    assert found.kept == pytest.approx(variances.mean(), rel=0.02)
    assert found.df == pytest.approx(
        2 * variances.mean() ** 2 / variances.var(), rel=0.1
    )


@pytest.mark.parametrize("n_treated", [1, 3, 47, 49])
def test_few_treated_or_untreated_warn_and_name_the_slope(n_treated):
    with pytest.warns(FewClustersWarning, match="error of 'law' rests on") as seen:
        model = two_way().fit(law(n_treated))
    assert str(seen[0].message) in model.summary().notes
    assert model.effective_clusters_[0] < 4 < 25 < model.effective_clusters_[1]


def test_the_remedy_is_quiet_and_covers():
    with pytest.warns(FewClustersWarning, match='kind="CR2", satterthwaite=True'):
        two_way().fit(law(3))
    model = two_way(cov=Clustered(kind="CR2", satterthwaite=True))
    pvalues = [model.fit(law(3, seed=seed)).pvalues_[0] for seed in range(100)]
    assert np.mean(np.less(pvalues, 0.05)) <= 0.1
    with pytest.warns(FewClustersWarning, match="No clustered standard error"):
        model.fit(law(1))


def test_regressors_of_the_cluster_take_its_noise():
    frame = law(10, n_firms=20)
    traits = np.random.default_rng(1).choice([-1.0, 1.0], (20, 11))[frame["firm"]]
    frame = frame.join(pd.DataFrame(traits).add_prefix("k"))
    sp.PooledOLS(formula="y ~ k0", **IDS).fit(frame)
    with pytest.warns(FewClustersWarning, match="'k0'"):
        sp.PooledOLS(formula="y ~ . - law - x", **IDS).fit(frame)


@pytest.mark.parametrize("cov", ["cluster", "robust"])
def test_a_large_panel_hides_no_small_group_from_the_sample(cov):
    frame = law(1, n_firms=20_000, n_years=4)
    with pytest.warns(FewClustersWarning, match="error of 'law' rests on"):
        model = two_way(cov=cov).fit(frame)
    assert model.effective_clusters_[1] > 1000


def test_rare_events_count_by_their_clusters():
    frame = law(25, n_firms=300, n_years=10)
    model = sp.FixedEffectsClassifier(formula="y ~ x", **IDS)
    model.fit(frame.assign(y=frame.index % 75 == 0))  # 40 events in 40 firms
    with pytest.warns(FewClustersWarning, match="4.0 events"):
        model.fit(frame.assign(y=frame["firm"] < 4))


def test_driscoll_kraay_counts_stretches_of_time():
    two_way(cov=DriscollKraay(2)).fit(law(25, n_years=60))
    with pytest.warns(FewClustersWarning, match="stretches of time"):
        two_way(cov=DriscollKraay(3)).fit(law(25, n_years=8))


def test_the_wild_bootstrap_is_quiet_and_the_entity_bootstrap_is_not():
    wild_cluster_bootstrap(two_way(), law(5), n_boot=19, random_state=0)
    with pytest.warns(FewClustersWarning, match="Resampling does not mend"):
        entity_bootstrap(two_way(), law(5), n_boot=9, random_state=0)


def test_equal_clusters_give_hotellings_law():
    found = JointLaw.of(np.ones(4), np.full(4, 19.0))
    assert (found.df, found.spare) == pytest.approx((19, 16))


def test_a_wald_test_of_too_many_restrictions_warns_and_then_is_withheld():
    frame = law(15, n_firms=30, n_years=24)
    formula = "y ~ i(year, treated, ref=0) | firm + year"
    model = sp.FixedEffects(formula=formula).fit(
        frame.assign(treated=frame["firm"] < 15)
    )
    names = list(model.coef_names_)
    assert not wald_test(model, names[:2]).notes
    with pytest.warns(FewClustersWarning, match="effective degrees of freedom"):
        assert np.isfinite(wald_test(model, names[:8]).pvalue)
    with pytest.warns(FewClustersWarning, match="withheld"):
        assert np.isnan(wald_test(model).pvalue)


@pytest.mark.parametrize("value", [0.1, 5.0])
@pytest.mark.parametrize("kind", [sp.PooledOLS, sp.FixedEffects, sp.FamaMacBeth])
def test_a_constant_outcome_earns_no_stars(kind, value):
    with pytest.warns(InferenceWarning, match="is constant"):
        model = kind(formula="y ~ x", **IDS).fit(law(25).assign(y=value))
    assert np.isnan(model.pvalues_).all()


def test_a_constant_outcome_has_no_risk_premia():
    case = FIRST["TwoPassFamaMacBeth"]
    X, y = case.data()
    with pytest.warns(InferenceWarning, match="is constant"):
        assert np.isnan(case.build().fit(X, 0 * y + 0.1).pvalues_).all()


def test_an_exact_fit_gives_no_test_of_a_slope_that_is_only_rounding():
    frame = law(25).eval("y = 2 * x + firm / 7")
    sp.FixedEffects(formula="y ~ x | firm").fit(frame)
    model = two_way().fit(frame)
    assert np.isnan(model.pvalues_).tolist() == [True, False]
    assert "estimate of 'law' is zero but for" in " ".join(model.summary().notes)


@pytest.mark.slow
@checking("support", CLUSTERED)
def test_every_clustered_estimator_speaks_up_with_one_treated_firm(case, monkeypatch):
    monkeypatch.setitem(DESIGNS, "one", {"n_treated": 1})
    found = trial(case, "one", 0)
    # A noisy instrument spreads the estimate over all firms, and its interval holds.
    assert found["warns"] or ("instruments" in case.settings and found["covers"])


def test_weights_that_are_no_precisions_count_twice():
    frame = law(25, n_years=10)
    weights = np.where(frame["firm"] % 25 < 2, 30, 1)
    two_way().fit(frame.assign(y=frame["y"] / weights**0.5), sample_weight=weights)
    with pytest.warns(FewClustersWarning, match="'law'"):
        two_way().fit(frame, sample_weight=weights)


def test_overdispersed_counts_rest_on_the_largest_entities():
    frame, random = law(25, n_years=10), np.random.default_rng(0)
    mean = np.where(frame["firm"] % 25 < 2, 600, 20)
    model = sp.FixedEffectsPoisson(formula="y ~ law | firm + year")
    model.fit(frame.assign(y=random.poisson(mean)))
    with pytest.warns(FewClustersWarning, match="'law'"):
        model.fit(frame.assign(y=random.poisson(mean * random.gamma(4, 0.25, 500))))


def test_many_rows_of_two_firms_are_two_clusters():
    frame = law(2, n_years=10).eval("treated = firm < 2")
    with pytest.warns(FewClustersWarning):
        sp.Matching("treated", formula="y ~ x", **IDS).fit(frame)


def test_dummies_for_the_ids_get_a_note_and_no_warning():
    model = sp.PooledOLS(formula="y ~ law + C(firm) + C(year)", **IDS).fit(law(25))
    assert "Absorb such effects" in " ".join(model.summary().notes)


@pytest.mark.parametrize(
    "model",
    [
        sp.GroupFixedEffects(3, random_state=0),
        sp.InteractiveFixedEffects(2, random_state=0),
        sp.FeasibleGLS("unstructured"),
    ],
    ids=str,
)
def test_what_is_estimated_across_entities_needs_enough_of_them(model):
    with pytest.warns(InferenceWarning) as seen:
        model.set_params(formula="y ~ x", **IDS).fit(law(6, n_firms=12, n_years=8))
    assert any(w.category is FewClustersWarning for w in seen)


def test_a_remedy_is_one_that_the_estimator_takes():
    frame = law(3, n_years=12).eval("thin = x * law")
    with pytest.warns(FewClustersWarning, match="clusters.$"):
        sp.CommonCorrelatedEffects(formula="y ~ thin", **IDS).fit(frame)
    with pytest.warns(FewClustersWarning, match="wild_cluster_bootstrap"):
        sp.FixedEffects(formula="y ~ law | firm[year] + year", **IDS).fit(frame)


@pytest.mark.parametrize("n_firms", [90, 9000])
def test_a_state_with_half_of_the_firms_warns(n_firms):
    frame = law(n_firms // 2, n_firms, n_years=8)
    model = sp.FixedEffects(formula="y ~ x", cov=Clustered("state"), **IDS)
    model.fit(frame.assign(state=frame["firm"] % 30))
    state = (frame["firm"] % 30).where(frame["firm"] < n_firms / 2, -1)
    with pytest.warns(FewClustersWarning, match="clusters of state"):
        model.fit(frame.assign(state=state))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
@checking("support", [case for case in CLUSTERED if is_deterministic(case)])
def test_the_count_has_no_unit_level_or_order(case):
    X, y = case.data()
    expected = case.build().fit(X, y, case.weights).effective_clusters_
    changed = X.assign(x1=1e5 * X["x1"], x2=X["x2"] + 1e3)
    model = case.build().fit(changed[::-1], y[::-1], 1e4 * case.weights[::-1])
    assert_allclose(model.effective_clusters_, expected, 1e-3)
