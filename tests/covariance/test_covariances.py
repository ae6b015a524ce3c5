"""Covariances against their definitions, with dense matrices."""

import numpy as np
import pytest
from helpers import COLUMNS, IDS, dummy_ols, few_clusters, indexed, messy_panel, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skpanel import FixedEffects, GroupFixedEffects, PooledOLS
from skpanel.covariance import Clustered, DriscollKraay, NeweyWest, TimeBlocks
from skpanel.exceptions import InferenceWarning

EFFECTS = ["firm", "year"]


def fit(frame, cov, extra=()):
    model = FixedEffects(time_effects=True, **IDS, cov=cov, drop_singletons=False)
    return model.fit(frame[[*COLUMNS, *extra]], frame["y"], frame["w"])


def whitened(frame):
    """Return the slopes' influence, the hat matrix and the residuals."""
    ols, root = (
        dummy_ols(frame, ["x1", "x2"], EFFECTS, frame["w"]),
        np.sqrt(frame["w"].to_numpy()),
    )
    design = ols.design * root[:, None]
    inverse = np.linalg.pinv(design, 1e-10)
    return inverse[:2], design @ inverse, (frame["y"].to_numpy() - ols.fitted) * root


@given(seeds, st.sampled_from(["firm", "year", "region"]))
def test_cr3_is_the_jackknife(seed, by):
    frame = messy_panel(seed, 20, missing=0.1)
    model = fit(frame, Clustered(by, kind="CR3"), ["region"] * (by == "region"))
    changes = [
        dummy_ols(rest, ["x1", "x2"], EFFECTS, rest["w"]).coef - model.coef_
        for rest in (frame[frame[by] != level] for level in frame[by].unique())
    ]
    assert_allclose(model.cov_, np.transpose(changes) @ changes, rtol=1e-6)


@given(seeds, st.sampled_from(["firm", "year", "region"]))
def test_cr2(seed, by):
    frame = messy_panel(seed, 20)
    influence, hat, errors = whitened(frame)
    sums = []
    for level in frame[by].unique():
        rows = np.flatnonzero(frame[by] == level)
        values, vectors = np.linalg.eigh(np.eye(len(rows)) - hat[np.ix_(rows, rows)])
        vectors, values = vectors[:, values > 1e-9], values[values > 1e-9]
        sums.append(
            influence[:, rows] @ (vectors / values**0.5) @ vectors.T @ errors[rows]
        )
    model = fit(frame, Clustered(by, kind="CR2"), ["region"] * (by == "region"))
    assert_allclose(model.cov_, np.transpose(sums) @ sums, rtol=1e-6)


@given(seeds, st.sampled_from([NeweyWest, DriscollKraay]), st.integers(0, 9))
@few_clusters
def test_hac_counts_distance_in_periods(seed, kind, lags):
    frame = messy_panel(seed, 20).query("year != 2003")
    influence, _, errors = whitened(frame)
    year, firm = frame["year"].to_numpy(), frame["firm"].to_numpy()
    kernel = np.maximum(1 - abs(year - year[:, None]) / (lags + 1), 0)
    kernel *= (firm == firm[:, None]) | (kind is DriscollKraay)
    scores = influence * errors
    assert_allclose(fit(frame, kind(lags)).cov_, scores @ kernel @ scores.T)


def test_negative_variance_of_one_regressor_is_repaired_or_left():
    firm, year = np.divmod(np.arange(36), 6)
    X = np.column_stack([firm, year, np.ones(36)])
    y = (-1.0) ** (firm + year)
    model = PooledOLS(fit_intercept=False, entity=0, time=1)
    for repair, sign in ((True, 0), (False, -1)):
        with pytest.warns(InferenceWarning, match="negative eigenvalues"):
            model.set_params(cov=Clustered(0, 1, repair=repair)).fit(X, y)
        assert np.sign(model.cov_.item()) == sign


def test_two_clusters_warn():
    with pytest.warns(InferenceWarning, match=r"\(2\). So few clusters"):
        FixedEffects(cov=Clustered(TimeBlocks(2))).fit(*indexed(messy_panel()))


@pytest.mark.parametrize(
    "by", [("group",), (("group", "time"),), ("entity", ("group", "time"))]
)
def test_clusters_of_estimated_groups(by):
    frame = messy_panel(n_firms=90, n_groups=6, missing=0.1)
    model = GroupFixedEffects(6, **IDS, cov=Clustered(*by), random_state=0)
    model.fit(frame[COLUMNS], frame["y"])
    known = FixedEffects(absorb=[("group", "year")], **IDS, cov=Clustered(*by))
    known.fit(frame[COLUMNS].assign(group=frame["firm"].map(model.labels_)), frame["y"])
    assert_allclose(model.cov_, known.cov_)


def test_time_blocks_absorb_cluster_and_keep_their_borders():
    frame = messy_panel(n_years=17, missing=0.1)
    frame["block"] = np.searchsorted([2004, 2008, 2011, 2014], frame["year"], "right")
    ours, by_hand = (
        FixedEffects(False, True, [("firm", by)], **IDS, cov=Clustered(by))
        for by in (TimeBlocks(5), "block")
    )
    ours.fit(frame[COLUMNS], frame["y"])
    by_hand.fit(frame[[*COLUMNS, "block"]], frame["y"])
    assert_allclose(ours.cov_, by_hand.cov_)
    late = frame[frame["year"] > 2012]
    assert_allclose(
        ours.predict(late[COLUMNS]), by_hand.predict(late[[*COLUMNS, "block"]])
    )
    assert "cross cluster" not in str(ours.summary())
    crossing = FixedEffects(**IDS, cov=Clustered(TimeBlocks(5))).fit(
        frame[COLUMNS], frame["y"]
    )
    assert "effects of firm cross cluster borders" in str(crossing.summary())


def test_the_repair_does_not_depend_on_units_or_levels():
    frame = messy_panel(n_firms=6, n_years=5, missing=0.1, seed=3)
    x = np.column_stack([frame[["x1", "x2", "w"]], np.ones(len(frame))])
    basis, triangle = np.linalg.qr(x)
    y = frame["y"].to_numpy()
    scores = frame[EFFECTS].assign(
        **dict(zip("abcd", basis.T * (y - basis @ basis.T @ y), strict=True))
    )
    sums = [
        scores.groupby(by)[list("abcd")].sum().to_numpy() for by in (*EFFECTS, EFFECTS)
    ]
    values, vectors = np.linalg.eigh(
        sum(sign * s.T @ s for sign, s in zip((1, 1, -1), sums, strict=True))
    )
    root = np.linalg.solve(triangle, vectors * np.maximum(values, 0) ** 0.5)
    expected = (root @ root.T)[:3, :3] * 5 / 4 * (len(y) - 1) / (len(y) - 4)
    model = PooledOLS(**IDS, cov=Clustered(*EFFECTS))
    for unit, level in ((1, 0), (1e6, 0), (1e-3, 50)):
        table = frame[[*COLUMNS, "w"]].assign(x1=frame["x1"] * unit + level)
        with pytest.warns(InferenceWarning, match="negative eigenvalues"):
            model.fit(table, y)
        assert_allclose(model.cov_ * np.outer(*[[unit, 1, 1]] * 2), expected, rtol=1e-6)


def test_a_list_of_clusters_is_multiway():
    assert Clustered(["firm", "year"]) == Clustered("firm", "year")
    assert Clustered([("a", "b")], "c").by == (("a", "b"), "c")
    with pytest.raises(ValueError, match="one dimension"):
        Clustered(["firm", "year"], kind="CR2")


@pytest.mark.parametrize(
    "model",
    [
        GroupFixedEffects(3, **IDS, random_state=0),
        GroupFixedEffects(3, **IDS, cov=Clustered("industry"), random_state=0),
        FixedEffects(time_effects=True, **IDS),
        FixedEffects(**IDS, cov=Clustered("year")),
    ],
)
def test_no_advice_to_interact_what_cannot_be(model):
    frame = messy_panel(n_firms=30).assign(industry=lambda f: f["firm"].str[-1])
    extra = ["industry"] * ("industry" in repr(model))
    text = " ".join(
        str(model.fit(frame[COLUMNS + extra], frame["y"]).summary()).split()
    )
    assert "Interacting" not in text
    assert "clusters/(clusters-1)" in text
