"""Tests on residuals allow for all that the estimator removes."""

from itertools import combinations

import numpy as np
import pytest
from helpers import COLUMNS, IDS, dummies, dummy_ols, indexed, messy_panel
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel import inference
from skpanel._numerics import correlation
from skpanel.covariance import Clustered
from skpanel.exceptions import InferenceWarning

FRAME = messy_panel(n_firms=60, n_years=8, missing=0.15)
FRAME["pair"] = FRAME["firm"].str[1:].astype(int) // 2
X, Y = FRAME[COLUMNS], FRAME["y"]


def drukker(frame, outcome, regressors, by="firm"):
    """Return the F statistic, by merging each row with the one before."""

    def with_lag(table, columns):
        past = table[["firm", "year", *columns]].assign(year=table["year"] + 1)
        return table.merge(past, on=["firm", "year"], suffixes=("", "_"))

    frame = with_lag(frame.assign(v=outcome), ["v", *regressors])
    for name in ["v", *regressors]:
        frame[name] -= frame[f"{name}_"]
    frame["e"] = frame["v"] - dummy_ols(frame, regressors, [], outcome="v").fitted
    frame = with_lag(frame, ["e"])
    slope = frame["e"] @ frame["e_"] / (frame["e_"] @ frame["e_"])
    sums = (frame["e_"] * (frame["e"] - slope * frame["e_"])).groupby(frame[by]).sum()
    variance = sums @ sums / (frame["e_"] @ frame["e_"]) ** 2
    return (slope + 0.5) ** 2 / variance * (len(sums) - 1) / len(sums)


def interacted(frame, by):
    added = {
        f"{x}*{v}": frame[x] * (frame[by] == v)
        for x in ("x1", "x2")
        for v in frame[by].unique()
    }
    return frame.assign(**added), list(added)


def test_wooldridge_takes_out_each_periods_regression():
    frame, names = interacted(FRAME, "year")
    left = Y - dummy_ols(frame, names, ["firm", "year"]).fitted
    assert_allclose(
        inference.wooldridge_test(sp.FamaMacBeth(**IDS), X, Y).statistic,
        drukker(FRAME, left, ["x1", "x2"]),
        rtol=1e-6,
    )


def test_wooldridge_takes_out_each_groups_slopes():
    frame = FRAME.assign(y=Y + 3 * FRAME["group"] * FRAME["x2"])
    model = sp.GroupFixedEffects(3, slopes="group", **IDS, n_init=2, random_state=0)
    frame["label"] = frame["firm"].map(model.fit(X, frame["y"]).labels_)
    frame, names = interacted(frame, "label")
    left = frame["y"] - dummy_ols(frame, names, ["firm", ("label", "year")]).fitted
    assert_allclose(
        inference.wooldridge_test(model, X, frame["y"]).statistic,
        drukker(frame, left, names),
    )


def test_wooldridge_fits_period_effects_beside_entity_effects():
    found, expected = (
        inference.wooldridge_test(sp.FixedEffects(flag, True, **IDS), X, Y).statistic
        for flag in (False, True)
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize("by", [("pair",), ("year", "pair")])
@pytest.mark.filterwarnings("ignore:The multiway")
def test_wooldridge_follows_clusters_of_whole_entities(by):
    model = sp.FixedEffects(**IDS, cov=Clustered(*by))
    test = inference.wooldridge_test(model, FRAME[[*COLUMNS, "pair"]], Y)
    runs = FRAME.sort_values("year", ignore_index=True).assign(
        span=lambda f: f.groupby("firm")["year"].diff(2)
    )
    assert test.df == (1, runs.query("span == 2")["pair"].nunique() - 1)
    assert_allclose(test.statistic, drukker(FRAME, Y, ["x1", "x2"], "pair"))


def test_wooldridge_clusters_small_cells_or_warns():
    frame = messy_panel(n_firms=60, missing=0.0)
    frame["pair"] = frame["firm"].str[1:].astype(int) // 2
    model = sp.FixedEffects(absorb=[("pair", "year")], **IDS)
    test = inference.wooldridge_test(model, frame[[*COLUMNS, "pair"]], frame["y"])
    left = (
        frame["y"] - dummy_ols(frame, ["x1", "x2"], ["firm", ("pair", "year")]).fitted
    )
    assert_allclose(test.statistic, drukker(frame, left, ["x1", "x2"], "pair"))
    few = frame[frame["pair"] < 4]
    with pytest.warns(InferenceWarning, match="pair x year.*too often"):
        inference.wooldridge_test(model, few[[*COLUMNS, "pair"]], few["y"])


def test_breusch_pagan_takes_out_period_effects():
    periods = {f"t{t}": 1.0 * (FRAME["year"] == t) for t in range(2001, 2008)}
    found, expected = (
        inference.breusch_pagan_test(model, table, Y).statistic
        for model, table in (
            (sp.FixedEffects(time_effects=True, **IDS), X),
            (sp.PooledOLS(**IDS), X.assign(**periods)),
        )
    )
    assert_allclose(found, expected)
    shocked = Y + np.sin(FRAME["year"]) * (5 + FRAME["x1"])
    tests = [
        inference.breusch_pagan_test(sp.FamaMacBeth(**IDS), X, y) for y in (Y, shocked)
    ]
    assert_allclose(tests[0].statistic, tests[1].statistic)


@pytest.mark.parametrize("term", ["pair", ("pair", "year")])
def test_breusch_pagan_is_standardised_under_small_cells(term):
    cells, firms = dummies(FRAME, [term]), dummies(FRAME, ["firm"])
    a = firms.T @ (firms - cells @ np.linalg.pinv(cells) @ firms)
    df = len(FRAME) - cells.shape[1]
    errors = Y.to_numpy() - dummy_ols(FRAME, ["x1", "x2"], [term]).fitted
    gap = np.sum((errors @ firms) ** 2) / (errors @ errors) - np.trace(a) / df
    variance = 2 * (df * np.sum(a**2) - np.trace(a) ** 2) / (df**2 * (df + 2))
    model = sp.FixedEffects(absorb=[term], **IDS)
    test = inference.breusch_pagan_test(model, FRAME[[*COLUMNS, "pair"]], Y)
    assert_allclose(test.statistic, gap**2 / variance)


@pytest.mark.parametrize("entries", [100, 4_000_000])
def test_correlations_by_pattern_equal_those_by_pair(entries, monkeypatch):
    monkeypatch.setattr(correlation, "_ENTRIES", entries)
    random = np.random.default_rng(0)
    seen = (random.random((12, 6)) < 0.6)[random.integers(12, size=50)]
    seen[:, 0], seen[0] = True, True
    values = random.normal(size=seen.shape)
    values[3] = 1.0
    terms = [
        np.sqrt(both.sum()) * np.corrcoef(values[[i, j]][:, both])[0, 1]
        for i, j in combinations(np.delete(np.arange(50), 3), 2)
        if (both := seen[i] & seen[j]).sum() > 1
    ]
    patterns, codes = np.unique(seen, axis=0, return_inverse=True)
    table = correlation.sparse.csr_array
    found = correlation._sum_by_patterns(
        table(patterns * 1.0), table(values * seen),
        [np.flatnonzero(codes.ravel() == k) for k in range(len(patterns))],
    )  # fmt: skip
    assert_allclose(found, (sum(terms), len(terms)))


def test_pesaran_on_many_entities_uses_patterns_or_refuses(monkeypatch):
    data = indexed(messy_panel(n_firms=1500, n_years=4))
    by_pairs, results = correlation._sum_by_pairs, []
    monkeypatch.setattr(correlation, "_sum_by_pairs", None)
    results.append(inference.pesaran_cd_test(sp.FixedEffects(), *data).statistic)

    def pairwise(seen, values, members):
        ones = values.copy()
        ones.data = np.ones(len(ones.data))
        return by_pairs([ones, values])

    monkeypatch.setattr(correlation, "_sum_by_patterns", pairwise)
    results.append(inference.pesaran_cd_test(sp.FixedEffects(), *data).statistic)
    assert_allclose(*results)
    monkeypatch.setattr(correlation, "_MOST_WORK", 1e5)
    with pytest.raises(ValueError, match="random sample of at most"):
        inference.pesaran_cd_test(sp.FixedEffects(), *data)
