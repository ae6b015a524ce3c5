"""Lags, levels, slopes for each entity, marginal effects, and bad formulas."""

import numpy as np
import pandas as pd
import pytest
from helpers import IDS, dummies, few_clusters, messy_panel, seeds
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.special import expit

import skpanel as sp
from skpanel._numerics.absorb import varying_slopes
from skpanel.covariance import Clustered
from skpanel.exceptions import PanelStructureWarning, UnseenLevelWarning
from skpanel.inference import wild_cluster_bootstrap, wooldridge_test

FRAME = messy_panel(n_firms=50).reset_index(drop=True)
FRAME["kind"] = np.array(list("abc"))[np.arange(len(FRAME)) % 3]


def fit(formula, frame=FRAME, kind=sp.FixedEffects, **settings):
    return kind(formula=formula, **IDS, **settings).fit(frame)


def shift(frame, name, k):
    other = frame[["firm", "year", name]].assign(year=frame["year"] + k)
    return frame[["firm", "year"]].merge(other, how="left")[name].to_numpy()


@given(seeds)
@few_clusters
def test_lags_cross_neither_entities_nor_gaps_in_fit_or_later(seed):
    frame = messy_panel(seed, n_years=9).reset_index(drop=True)
    frame.loc[::17, "x1"] = np.nan
    X = frame[["firm", "year"]].assign(
        a=shift(frame, "y", 1),
        b=np.exp(shift(frame, "x1", 2)),
        c=frame["x2"] - shift(frame, "x2", 1),
    )
    early = frame["year"] < 2007
    model = fit("y ~ lag(y) + lag(exp(x1), 2) + diff(x2)", frame[early])
    plain = sp.FixedEffects(**IDS).fit(X[early], frame["y"][early])
    assert_allclose(model.coef_, plain.coef_)
    known = frame["firm"].isin(plain.entity_effects_.index)
    later = ~early & known
    assert_allclose(model.predict(frame[later]), plain.predict(X[later]))
    # With no outcome, only the first new period has its lag.
    expected = np.where(frame["year"][later] == 2007, plain.predict(X[later]), np.nan)
    assert_allclose(model.predict(frame[later].drop(columns="y")), expected)


def test_leads_several_lags_and_lags_of_text():
    model = fit("y ~ lead(x1) + lag(x2, [1, 2]) + lag(kind)", kind=sp.PooledOLS)
    kinds = pd.Series(shift(FRAME, "kind", 1))
    X = FRAME[["firm", "year"]].assign(
        a=shift(FRAME, "x1", -1),
        b=shift(FRAME, "x2", 1),
        c=shift(FRAME, "x2", 2),
        d=kinds,
    )
    assert_allclose(model.coef_, sp.PooledOLS(**IDS).fit(X, FRAME["y"]).coef_)


def test_transforms_are_learnt_once():
    frame = FRAME.assign(x1=FRAME["x1"].mask(FRAME.index == 5))
    model = fit("y ~ center(x1) + poly(x2, 2) + bs(w, df=4) + kind", frame)
    rows = [0, 3, 9]
    assert_allclose(model.predict(frame.iloc[rows]), model.predict(frame)[rows])
    assert model.n_dropped_ == {"missing center(x1)": 1}


def test_an_unseen_level_follows_the_policy():
    new = FRAME.iloc[:1].assign(kind="z")
    model = fit("y ~ kind * x1")
    shares = FRAME["kind"][model.sample_mask_].value_counts(normalize=True)
    mean = sum(share * model.predict(new.assign(kind=k)) for k, share in shares.items())
    with pytest.warns(UnseenLevelWarning, match="'kind'.*'z'"):
        assert_allclose(model.predict(new), mean)
    assert np.isnan(model.set_params(unseen="nan", missing="raise").predict(new)).all()
    with pytest.raises(ValueError, match="'z'"):
        model.set_params(unseen="raise").predict(new)


def test_levels_come_from_the_complete_rows_in_the_categoricals_order():
    frame = FRAME.assign(y=FRAME["y"].mask(FRAME["kind"] == "a"))
    assert fit("y ~ kind", frame).coef_names_.tolist() == ["kind[T.c]"]
    frame = FRAME.assign(kind=pd.Categorical(FRAME["kind"], list("zcab")))
    assert fit("y ~ kind", frame).coef_names_.tolist() == ["kind[T.a]", "kind[T.b]"]


def test_what_r_would_mean():
    frame = FRAME.assign(
        k=np.arange(len(FRAME)).astype(np.int8), x2=FRAME["x2"].mask(FRAME.index < 9)
    )
    X = frame[["firm", "year"]].assign(
        a=frame["x1"] ** 2,
        b=2 * frame["k"].astype(float) ** 2,
        c=(frame["x2"] > 0).mask(frame["x2"].isna()),
    )
    expected = sp.FixedEffects(**IDS).fit(X, frame["y"] / frame["w"])
    model = fit("y / w ~ x1^2 + I(2 * k^2) + I(x2 > 0)", frame)
    assert_allclose(model.coef_, expected.coef_)
    columns = ["firm", "year", "y", "x1", "x2"]
    assert fit("y ~ .", FRAME[columns]).coef_names_.tolist() == ["x1", "x2"]


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("I((x1 - 5)^2)", lambda f: (f["x1"] - 5) ** 2),
        ("log((w + 1)^(1/2))", lambda f: np.log(f["w"] + 1) / 2),
        (
            "I((x1 > 0) + (w > 1))",
            lambda f: (1.0 * (f["x1"] > 0) + (f["w"] > 1)) + 0 * f["x1"],
        ),
        ("x1.between(0, 1)", lambda f: f["x1"].between(0, 1) + 0 * f["x1"]),
        ("x1.fillna(0)", lambda f: f["x1"].fillna(0)),
        ("i(date, ref='2000-01-01')", lambda f: f["year"] % 2),
    ],
)
def test_arithmetic_and_missing_values(term, by_hand):
    date = pd.to_datetime((2000 + FRAME["year"] % 2).astype(str))
    frame = FRAME.assign(x1=FRAME["x1"].mask(FRAME.index < 20), date=date)
    expected = fit("y ~ z", frame.assign(z=by_hand(frame)))
    assert_allclose(fit(f"y ~ {term}", frame).coef_, expected.coef_)


@few_clusters
def test_names_and_values_are_never_evaluated():
    code = "__import__('sys').exit()"
    frame = FRAME.rename(columns={"x1": "exp", "x2": "a b", "w": "C", "region": code})
    frame["kind"] = frame["kind"].map({"a": code, "b": "__b", "c": "{0}"})
    model = fit(
        "y ~ exp(exp) + abs(`a b`) + C + C(kind) + i(kind, C, ref='__b')", frame
    )
    expected = fit("y ~ exp(x1) + abs(x2) + w + C(kind) + i(kind, w, ref='b')")
    assert_allclose(model.predict(frame), expected.predict(FRAME))
    X = frame[["firm", "year", code, "kind"]]
    names = sp.FixedEffects(**IDS).fit(X, frame["y"]).coef_names_.tolist()
    assert names == [code, f"kind[T.{code}]", "kind[T.{0}]"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ knid", "'knid'.*Did you mean 'kind'"),
        ("y ~ log(X1)", "Did you mean 'x1'"),
        ("yy ~ x1", "Did you mean 'y'"),
        ("y ~ x1 | frim", "Did you mean 'firm'"),
        ("y ~ I(x1 * IDS)", "'IDS' in the formula is not a column"),
        ("y ~ open(x1)", "not among its functions"),
        ("y ~ I(x1.__class__)", "cannot hold"),
        ("y ~ I(x1 - x1.mean())", "depends on the other rows"),
        ("y ~ I(x1.shift())", "depends on the other rows"),
        ("y ~ I(year - year.min())", "depends on the other rows"),
        ("y ~ I(lag(x1) / np.mean(x1))", "depends on the other rows"),
        ("y ~ (x1 - 5)^2", "For arithmetic"),
        ("y ~ (x1 + 1)^2", "For arithmetic"),
        ("y ~ log(kind)", "'kind' holds text"),
        ("y ~ log(x1", "brackets"),
        ("y ~ x1 +* x2", "Cannot read"),
        ("y ~ x1 | firm | year | region", "not of the form"),
        ("y + w ~ x1", "fit_many"),
        ("y ~ x1 | firm | x2 ~ w", "FixedEffectsIV"),
        ("y ~ x1 - 1 | 0", "always has an intercept"),
        ("y ~ i(kind, ref='q')", "base 'q'"),
        ("y ~ I(1 / region)", "infinity"),
        ("y ~ firm", "looks like another id"),
        ("y ~ C(x1):C(x2)", "the limit is"),
        ("y ~ x1 | firm[kind]", "needs numbers"),
        ("x1 + x2", "requires y"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message), np.errstate(all="ignore"):
        fit(formula)


def test_conflicts_with_parameters():
    with pytest.raises(ValueError, match="absorb= is set too"):
        fit("y ~ x1 | firm", absorb="region")
    with pytest.raises(ValueError, match=r"cannot absorb.*C\(region\)"):
        fit("y ~ x1 | region", kind=sp.RandomEffects)
    with pytest.raises(ValueError, match="cannot absorb the slopes"):
        fit("y ~ x1 | firm[year]", kind=sp.GroupFixedEffects)
    with pytest.raises(ValueError, match="y differs"):
        sp.FixedEffects(formula="exp(y) ~ x1", **IDS).fit(FRAME, FRAME["y"])
    with pytest.raises(ValueError, match="lags need the entity and the time"):
        sp.FixedEffects(formula="y ~ lag(x1) | firm + year").fit(FRAME)
    with pytest.warns(PanelStructureWarning, match=r"log\(x1\) is undefined"):
        fit("y ~ log(x1)")
    with pytest.warns(PanelStructureWarning, match=r"C\(region\)"):
        fit("y ~ region", FRAME.astype({"region": "category"}))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda k: np.where(k % 9, k % 4, "B"), "'B', which is not a number"),
        (lambda k: [f"{n % 5},000" for n in k], "thousands="),
        (lambda k: [f"{n % 3}%" for n in k], "not a number"),
        (lambda k: np.where(k % 9, k % 4, "(2.5)"), "str.replace"),
        (lambda k: np.where(k % 9, k % 4, "\N{MINUS SIGN}2.5"), "str.replace"),
        (lambda k: np.where(k % 9, k % 4, "#DIV/0!"), "coerce"),
        (lambda k: [f"row{n}" for n in k], "looks like an id"),
        (lambda k: [f"2001-0{1 + n % 3}-28" for n in k], "looks like dates"),
        (lambda k: "Firm " + FRAME["firm"], "another id of 'firm'"),
    ],
)
def test_text_that_is_no_category(values, message):
    X = FRAME[["firm", "year"]].assign(odd=values(np.arange(len(FRAME))))
    with pytest.raises(ValueError, match=f"'odd'.*{message}"):
        sp.PooledOLS(**IDS).fit(X, FRAME["y"])


def test_endog_names_every_column_that_holds_the_variable():
    frame = FRAME.assign(
        z=FRAME["x1"] + np.sin(FRAME.index), q=FRAME["x1"] ** 2 + FRAME["w"]
    )
    named = fit(
        "y ~ x1 + x1^2 + x2",
        frame,
        sp.FixedEffectsIV,
        endog="x1",
        instruments=["z", "q"],
    )
    written = fit("y ~ x2 | x1 + x1^2 ~ z + q", frame, sp.FixedEffectsIV)
    assert len(named.first_stage_) == 2
    assert_allclose(named.cov_, written.cov_)


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize(
    ("effects", "levels", "slopes"),
    [
        ("firm[year]", ["firm"], [("firm", "year")]),
        ("firm[year] + year", ["firm", "year"], [("firm", "year")]),
        (
            "firm[year, x2] + region",
            ["firm", "region"],
            [("firm", "year"), ("firm", "x2")],
        ),
        ("firm + year + industry[[x2]]", ["firm", "year"], [("industry", "x2")]),
        (
            "firm[year] + region[x2]",
            ["firm", "region"],
            [("firm", "year"), ("region", "x2")],
        ),
    ],
)
def test_slopes_by_level_equal_dummy_ols(effects, levels, slopes, dense, monkeypatch):
    monkeypatch.setattr(varying_slopes, "_MOST_DENSE", 1500 * dense)
    frame = messy_panel(n_firms=30, n_years=8, missing=0.45).reset_index(drop=True)
    model = sp.FixedEffects(
        formula=f"y ~ x1 | {effects}", cov="iid", drop_singletons=False, **IDS
    )
    model.fit(frame, sample_weight="w")
    centred = frame.assign(year=frame["year"] - 2000.0)
    parts = [dummies(frame, [term]) * centred[[x]].to_numpy() for term, x in slopes]
    root = np.sqrt(frame["w"].to_numpy())
    design = np.hstack([frame[["x1"]], dummies(frame, levels), *parts]) * root[:, None]
    inverse = np.linalg.pinv(design, 1e-10)
    fitted = design @ inverse @ (frame["y"] * root)
    spare = len(frame) - np.linalg.matrix_rank(design, 1e-9)
    variance = np.sum((frame["y"] * root - fitted) ** 2) / spare
    assert_allclose(model.coef_, inverse[0] @ (frame["y"] * root))
    assert_allclose(model.std_errors_**2, variance * inverse[0] @ inverse[0])
    assert_allclose(model.predict(frame), fitted / root, atol=1e-7)
    cov = np.cov(frame["y"], frame["x1"], aweights=frame["w"])
    assert_allclose(model.r2_overall_, cov[0, 1] ** 2 / cov[0, 0] / cov[1, 1])


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
def test_inference_beside_slopes_by_level():
    frame = messy_panel(n_firms=12, missing=0.1).assign(t=lambda f: f["year"] - 2000)
    absorbed = fit("y ~ x1 | firm[t] + year", frame)
    written = fit("y ~ x1 + C(firm):t | firm + year", frame)
    found, expected = (
        wild_cluster_bootstrap(
            m, frame, coefs="x1", value=0.9, n_boot=199, random_state=0
        )
        for m in (absorbed, written)
    )
    assert_allclose(found.pvalues, expected.pvalues)
    cov = Clustered(kind="CR2")
    assert_allclose(
        fit("y ~ x1 + C(region) | firm[t]", frame, cov=cov).std_errors_[0],
        fit("y ~ x1 + C(region) + C(firm):t | firm", frame, cov=cov).std_errors_[0],
    )
    with pytest.raises(ValueError, match="absorbed slopes"):
        fit("y ~ x1 | firm[t] + year", frame, cov=cov)
    with pytest.raises(ValueError, match="absorbed slopes"):
        wooldridge_test(absorbed, frame)


@pytest.mark.slow
def test_a_hundred_thousand_firms_with_trends():
    random, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(800_000), 8)
    trend = random.normal(size=100_000)[firm] * year
    x = trend + random.normal(size=len(firm))
    frame = pd.DataFrame(
        {"firm": firm, "year": year, "x": x, "y": 2 * x + trend + np.sin(year)}
    )
    assert_allclose(fit("y ~ x | firm[year] + year", frame.sample(frac=0.9)).coef_, 2)


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
def test_marginal_effects_know_the_terms():
    frame = messy_panel(n_firms=200).reset_index(drop=True)
    frame = frame.assign(
        kind=np.array(list("abc"))[frame["region"] % 3],
        d=frame["industry"] % 2,
        y=frame["y"] > 0,
    )
    formula = "y ~ x1 + I(x1**2) + kind * x2 + d + d:x1 + log(w)"
    model = fit(formula, frame, sp.FixedEffectsClassifier)
    table = model.marginal_effects()
    changes = {
        name: ({name: frame[name] - 1e-5}, {name: frame[name] + 1e-5}, 2e-5)
        for name in ("x1", "x2", "w")
    }
    changes["d"] = {"d": 0}, {"d": 1}, 1
    changes |= {f"kind[T.{k}]": ({"kind": "a"}, {"kind": k}, 1) for k in "bc"}
    assert set(table.index) == set(changes)
    theta = np.append(model.coef_, model.intercept_)
    for name, (low, high, step) in changes.items():
        off, on = (
            np.vstack([model._read_new(frame.assign(**new)).x, np.ones(len(frame))])
            for new in (low, high)
        )
        p0, p1 = expit(theta @ off), expit(theta @ on)
        gradient = (on * p1 * (1 - p1) - off * p0 * (1 - p0)).mean(axis=1) / step
        expected = (p1 - p0).mean() / step, np.sqrt(gradient @ model._cov @ gradient)
        assert_allclose(table.loc[name].iloc[:2], expected, 1e-5, err_msg=name)
    # A comparison is a dummy, and a main effect equals its hand-made dummies.
    short = fit(
        "y ~ kind + I(x1 > 0)", frame, sp.FixedEffectsClassifier
    ).marginal_effects()
    truth = frame.assign(up=frame["x1"] > 0)
    again = fit("y ~ i(kind) + C(up) + 1", truth, sp.FixedEffectsClassifier)
    assert_allclose(short, again.marginal_effects())
    linear = fit("y ~ x1 + x1^2", frame, sp.GroupFixedEffectsClassifier, link="linear")
    slope = linear.coef_ @ [1, 2 * frame["x1"].mean()]
    assert_allclose(linear.marginal_effects()["coef"], slope, 1e-6)
