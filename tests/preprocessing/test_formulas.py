"""Each transformer equals its formula in plain pandas."""

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, dummy_ols, messy_panel, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import skpanel as sp

FEATURES = ["x1", "x2"]


def holed(seed):
    frame = messy_panel(seed, n_firms=15).reset_index(drop=True)
    random = np.random.default_rng(seed)
    frame[FEATURES] = frame[FEATURES].mask(random.random((len(frame), 2)) < [0.15, 0])
    return frame


def by_firm(frame, formula):
    """Apply a formula to each firm's observed values, in time order."""
    frame = frame.sort_values("year")
    columns = {
        name: frame[name].dropna().groupby(frame["firm"]).transform(formula)
        for name in FEATURES
    }
    return pd.DataFrame(columns).reindex(frame.index).sort_index()


def forward(x):
    return x - x[::-1].expanding().mean()


def orthogonal(x):
    later = np.arange(len(x))[::-1]
    future = x[::-1].expanding().mean().shift()[::-1]
    return ((x - future) * np.sqrt(later / (later + 1))).fillna(0.0)


def lag(frame, k):
    shifted = frame[COLUMNS].assign(year=frame["year"] + k)
    return frame[["firm", "year"]].merge(shifted, how="left")[FEATURES]


def means(frame):
    return frame.groupby("firm")[FEATURES].transform("mean")


def clip(x):
    return x.clip(x.quantile(0.1), x.quantile(0.8))


CASES = {
    "within": (sp.WithinTransformer(), lambda f: f[FEATURES] - means(f)),
    "time": (
        sp.WithinTransformer("time"),
        lambda f: f[FEATURES] - f.groupby("year")[FEATURES].transform("mean"),
    ),
    "between": (sp.BetweenTransformer(), means),
    "mundlak": (
        sp.MundlakTransformer(),
        lambda f: f[FEATURES].join(means(f).add_suffix("_mean")),
    ),
    "forward": (sp.ForwardDemeaner(), lambda f: by_firm(f, forward)),
    "orthogonal": (sp.ForwardDemeaner(True), lambda f: by_firm(f, orthogonal)),
    "backward": (
        sp.BackwardDemeaner(),
        lambda f: by_firm(f, lambda x: x - x.expanding().mean()),
    ),
    "difference": (sp.FirstDifferencer(), lambda f: f[FEATURES] - lag(f, 1)),
    "lags": (
        sp.Lagger([2, -1]),
        lambda f: lag(f, 2).add_suffix("_lag2").join(lag(f, -1).add_suffix("_lead1")),
    ),
    "winsor": (sp.Winsorizer(0.1, 0.8), lambda f: f[FEATURES].apply(clip)),
    "winsor by period": (
        sp.Winsorizer(0.1, 0.8, by_period=True),
        lambda f: f.groupby("year")[FEATURES].transform(clip),
    ),
}


@pytest.mark.parametrize("name", CASES)
@given(seed=seeds)
def test_equals_pandas(name, seed):
    transformer, formula = CASES[name]
    frame = holed(seed)
    expected = formula(frame)
    assert_frame_equal(
        transformer.set_params(**IDS).fit_transform(frame[COLUMNS]), expected
    )
    assert_frame_equal(transformer.transform(frame[COLUMNS]), expected)


@given(
    seeds,
    st.sampled_from(
        [["firm", "year"], ["firm", ("industry", "year")], ["region", "firm", "year"]]
    ),
    st.booleans(),
)
def test_within_equals_dummy_residuals(seed, effects, weighted):
    frame = holed(seed)
    X = frame[COLUMNS + [n for n in ("industry", "region") if n in str(effects)]]
    transformer = sp.WithinTransformer(effects, **IDS)
    result = transformer.fit_transform(
        X, sample_weight=frame["w"] if weighted else None
    )
    assert_allclose(transformer.transform(X), result, atol=1e-9)
    for name in FEATURES:
        part = frame.dropna(subset=name)
        fitted = dummy_ols(
            part, [], effects, part["w"] if weighted else None, name
        ).fitted
        assert_allclose(
            result[name], (part[name] - fitted).reindex(frame.index), atol=1e-8
        )


def test_table_1_of_sojli_et_al():
    index = pd.MultiIndex.from_product([[1, 2, 3, 4], [1, 2, 3]])
    X = pd.DataFrame({"total": [5, 6, 7, 7, 8, 9, 9, 12, 15, 11, 14, 17]}, index)
    result = sp.WithinTransformer("two-way").fit_transform(X)["total"]
    assert_allclose(result, [1, 0, -1, 1, 0, -1, -1, 0, 1, -1, 0, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("demeaner", "end"), [(sp.ForwardDemeaner, "max"), (sp.BackwardDemeaner, "min")]
)
def test_fill_value_marks_the_uninformative_row(demeaner, end):
    frame = messy_panel()
    result = demeaner(**IDS, fill_value=np.nan).fit_transform(frame[COLUMNS])
    at_end = frame["year"] == frame.groupby("firm")["year"].transform(end)
    assert (result["x1"].isna() == at_end).all()
