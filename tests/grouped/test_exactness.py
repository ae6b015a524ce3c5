"""Given its labels, a fit is dummy-variable least squares."""

import numpy as np
import pytest
from helpers import (
    COLUMNS,
    IDS,
    democracy,
    dummy_ols,
    grouped_ols,
    messy_panel,
    pyfixest_errors,
    seeds,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skpanel import GroupFixedEffects
from skpanel._numerics.groups.problems import squares as linear
from skpanel._numerics.groups.workspace import MATRIX_FREE, PERIOD_SYSTEM
from skpanel.exceptions import CollinearityWarning


@given(
    seeds,
    st.integers(1, 4),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0.0, 0.3]),
    st.sampled_from([[], ["region"], [("industry", "year")], ["industry", "region"]]),
    st.sampled_from(["vns", "lloyd"]),
)
def test_equals_dummy_ols(
    seed, n_groups, effects, weighted, missing, absorb, algorithm
):
    frame = messy_panel(seed, missing=missing)
    weights = frame["w"] if weighted else None
    names = [n for n in ("industry", "region") if n in str(absorb)]
    X = frame[COLUMNS + names]
    model = GroupFixedEffects(
        n_groups, **IDS, entity_effects=effects, absorb=absorb, algorithm=algorithm,
        n_init=2, random_state=seed,
    ).fit(X, frame["y"], weights)  # fmt: skip
    expected = grouped_ols(frame, model.labels_, ["x1", "x2"], effects, absorb, weights)
    assert_allclose(model.coef_, expected.coef, rtol=1e-8)
    assert_allclose(model.objective_, expected.ssr, rtol=1e-9)
    assert_allclose(model.predict(X), expected.fitted, atol=1e-7)
    assert model.labels_.value_counts().sort_index().is_monotonic_decreasing


@pytest.mark.parametrize("route", [PERIOD_SYSTEM, MATRIX_FREE])
@pytest.mark.parametrize("weighted", [False, True])
def test_search_sees_the_true_objective(route, weighted, monkeypatch):
    monkeypatch.setattr(linear, "_route", lambda *_: route)
    seen = []
    polish = linear.LinearProblem.polish
    monkeypatch.setattr(
        linear.LinearProblem, "polish", lambda *a: seen.append(polish(*a)) or seen[-1]
    )
    frame = messy_panel(3)
    weights = frame["w"] if weighted else None
    model = GroupFixedEffects(4, **IDS, random_state=0)
    model.fit(frame[COLUMNS], frame["y"], weights)
    assert_allclose(seen[0].objective, model.objective_, rtol=1e-8)


def test_one_group_is_two_way_effects():
    frame = messy_panel()
    model = GroupFixedEffects(1, **IDS).fit(frame[COLUMNS], frame["y"])
    assert_allclose(model.coef_, dummy_ols(frame, ["x1", "x2"], ["firm", "year"]).coef)


def test_no_regressors():
    frame = messy_panel()
    y = frame.set_index(["firm", "year"])["y"]
    model = GroupFixedEffects(3, random_state=0).fit(None, y)
    assert model.coef_.shape == (0,)
    assert_allclose(model.objective_, grouped_ols(frame, model.labels_, []).ssr)
    assert "Groups" in str(model.summary())


def test_attributes_add_up_to_the_prediction():
    frame = messy_panel()
    X = frame[[*COLUMNS, "region"]]
    model = GroupFixedEffects(3, **IDS, absorb="region", random_state=0)
    model.fit(X, frame["y"])
    cells = zip(frame["firm"].map(model.labels_), frame["year"], strict=True)
    total = (
        frame[["x1", "x2"]] @ model.coef_
        + frame["firm"].map(model.entity_effects_)
        + frame["region"].map(model.absorbed_effects_["region"])
        + [model.group_effects_.loc[cell] for cell in cells]
    )
    assert_allclose(model.predict(X), total)


@pytest.mark.parametrize(
    ("cov", "vcov"),
    [("cluster", {"CRV1": "firm"}), ("robust", "hetero"), ("iid", "iid")],
)
@pytest.mark.parametrize("source", ["democracy", "weighted"])
@pytest.mark.filterwarnings("ignore:.*singleton")
def test_errors_equal_pyfixest(source, cov, vcov):
    weighted = source == "weighted"
    frame = messy_panel() if weighted else democracy("unbalanced")
    frame = frame.sample(frac=1, random_state=0).reset_index(drop=True)
    model = GroupFixedEffects(4, **IDS, cov=cov, random_state=0)
    model.fit(frame[COLUMNS], frame["y"], frame["w"] if weighted else None)
    frame = frame[model.sample_mask_]
    expected = grouped_ols(frame, model.labels_, weights=frame.get("w"))
    assert_allclose(model.coef_, expected.coef, rtol=1e-8)
    assert_allclose(model.objective_, expected.ssr, rtol=1e-8)
    frame = frame.assign(cell=frame["firm"].map(model.labels_) * 10_000 + frame["year"])
    _, errors = pyfixest_errors(
        "y ~ x1 + x2 | firm + cell", frame, vcov, "w" if weighted else None
    )
    assert_allclose(model.std_errors_, errors, rtol=1e-7)


def test_absorbed_and_collinear_regressors_are_named():
    frame = messy_panel()
    X = frame[COLUMNS].assign(size=frame["industry"] * 0.1, twice=2 * frame["x1"])
    X = X[["size", *COLUMNS, "twice"]]
    with pytest.warns(CollinearityWarning, match="'size', 'twice'"):
        model = GroupFixedEffects(3, **IDS, random_state=0).fit(
            X, frame["y"], frame["w"]
        )
    plain = GroupFixedEffects(3, **IDS, random_state=0)
    plain.fit(frame[COLUMNS], frame["y"], frame["w"])
    assert_allclose(model.coef_, [0, *plain.coef_, 0])
    assert_allclose(model.std_errors_, [np.nan, *plain.std_errors_, np.nan])


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_change_no_t_value(scale):
    frame = messy_panel()
    X = frame[COLUMNS]
    tables = [
        GroupFixedEffects(3, **IDS, random_state=0).fit(X, y).summary().to_frame()
        for X, y in [
            (X, frame["y"]),
            (X.assign(x1=scale * (X["x1"] + 1e4)), frame["y"] / scale),
        ]
    ]
    assert_allclose(tables[0]["t"], tables[1]["t"], rtol=1e-7)
