from itertools import product

import numpy as np
import pytest
from helpers import COLUMNS, IDS, dummy_ols, indexed, messy_panel
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel._numerics.wild import WEIGHTS
from skpanel.covariance import Clustered
from skpanel.inference import (
    TimeBlocks,
    _wild_bootstrap,
    _wild_sums,
    wild_cluster_bootstrap,
)

FRAME = messy_panel(n_firms=24, n_years=6, missing=0.15, shock=0.5)
FRAME["state"] = FRAME["firm"].str[1:].astype(int) % 6
X, Y = FRAME[[*COLUMNS, "state"]], FRAME["y"]


@pytest.mark.parametrize("impose_null", [True, False])
@pytest.mark.parametrize(
    ("effects", "by"),
    [
        ([], "state"),
        (["firm"], "state"),
        (["firm", "year"], "state"),
        (["firm", "year"], "year"),
        (["region", "year"], "state"),
    ],
)
@pytest.mark.slow
def test_equals_refitting_on_every_draw(effects, by, impose_null):
    table = FRAME[list(dict.fromkeys([*COLUMNS, *effects, by]))]
    model = sp.FixedEffects(False, absorb=effects, **IDS, cov=Clustered(by))
    result = wild_cluster_bootstrap(
        model,
        table,
        Y,
        coefs="x2",
        value=-0.3,
        impose_null=impose_null,
        sample_weight=FRAME["w"],
    )
    truth = -0.3 if impose_null else result.coef["x2"]
    frame = FRAME.assign(y=Y - truth * FRAME["x2"], one=0)
    fitted = (
        dummy_ols(frame, ["x1"], ["one", *effects], FRAME["w"]).fitted
        + truth * FRAME["x2"]
    )
    draws = []
    for signs in product([1, -1], repeat=6):
        flipped = np.take(signs, FRAME[by].factorize()[0]) * (Y - fitted)
        model.fit(table, fitted + flipped, FRAME["w"])
        draws.append((model.coef_[1] - truth) / model.std_errors_[1])
    assert_allclose(np.sort(result.t_draws["x2"]), np.sort(draws), atol=1e-8)
    t = abs(result.coef["x2"] + 0.3) / result.std_errors["x2"]
    assert result.pvalues["x2"] == np.mean(np.abs(draws) > t + 1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("impose_null", [True, False])
@pytest.mark.slow
def test_enumeration_equals_wildboottest(seed, impose_null):
    peer = pytest.importorskip("wildboottest.wildboottest")
    frame = messy_panel(seed, n_years=9)
    frame["y"] += 0.4 * frame["x2"]
    result = wild_cluster_bootstrap(
        sp.PooledOLS(), *indexed(frame), "year", impose_null=impose_null
    )
    boot = peer.WildboottestCL(
        frame[["x1", "x2"]].assign(one=1.0).to_numpy(), frame["y"].to_numpy(),
        frame["year"].to_numpy(), np.array([0.0, 1, 0]), 9999, parallel=False,
    )  # fmt: skip
    boot.get_scores("11", impose_null)
    boot.get_weights("rademacher")
    for step in ("numer", "denom", "tboot", "vcov", "tstat"):
        getattr(boot, f"get_{step}")()
    assert_allclose(np.sort(result.t_draws["x2"]), np.sort(boot.t_boot), atol=1e-9)
    # The peer lets rounding decide the two draws that reproduce the sample.
    assert result.pvalues["x2"] == np.mean(abs(boot.t_boot) > abs(boot.t_stat) + 1e-9)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_intervals_invert_the_test(weights):
    def run(value):
        return wild_cluster_bootstrap(
            sp.FixedEffects(**IDS), FRAME[COLUMNS], Y, value=value, weights=weights,
            n_boot=499, random_state=0,
        )  # fmt: skip

    bounds = run(0).conf_int(0.1)
    for side, outward in (("lower", -1e-6), ("upper", 1e-6)):
        assert (run(bounds[side] - outward).pvalues > 0.1).all()
        assert (run(bounds[side] + outward).pvalues <= 0.1).all()


@pytest.mark.parametrize(
    ("name", "third"),
    [("rademacher", 0), ("webb", 0), ("mammen", 1), ("mammen-normal", 1)],
)
def test_moments_of_the_weights(name, third):
    draws = WEIGHTS[name](np.random.default_rng(0), (1000, 1000))
    assert_allclose([np.mean(draws**k) for k in (1, 2, 3)], [0, 1, third], atol=0.03)


def test_the_cluster_column_is_no_regressor_and_must_be_complete():
    model = sp.FixedEffects(**IDS)
    assert wild_cluster_bootstrap(model, X, Y, "state").coef.index.tolist() == [
        "x1",
        "x2",
    ]
    with pytest.raises(ValueError, match="'state' is missing"):
        wild_cluster_bootstrap(
            model, X.assign(state=X["state"].where(X["x1"] < 1)), Y, "state"
        )
    with pytest.raises(ValueError, match="'county' is not a column"):
        wild_cluster_bootstrap(model, X, Y, "county")


def test_grouped_models_hold_their_groups():
    model = sp.GroupFixedEffects(**IDS).fit(FRAME[COLUMNS], Y)
    known = sp.FixedEffects(absorb=[("label", "year")], **IDS)
    table = FRAME[COLUMNS].assign(label=FRAME["firm"].map(model.labels_))
    ours = wild_cluster_bootstrap(
        model, FRAME[COLUMNS], Y, TimeBlocks(6), random_state=0
    )
    assert_allclose(
        ours.t_draws, wild_cluster_bootstrap(known, table, Y, "year").t_draws, atol=1e-8
    )


@pytest.mark.parametrize(
    ("effects", "by"), [(["firm", "year"], "state"), (["firm", "year"], "year")]
)
def test_chunks_and_projections_change_no_draw(effects, by, monkeypatch):
    def draws():
        model = sp.FixedEffects(False, absorb=effects, **IDS)
        table = X if by == "state" else FRAME[COLUMNS]
        return wild_cluster_bootstrap(
            model, table, Y, by, value=0.3, sample_weight=FRAME["w"]
        ).t_draws

    expected = draws()
    monkeypatch.setattr(_wild_bootstrap, "_CHUNK", 70)
    monkeypatch.setattr(_wild_bootstrap, "_BATCH", 50)
    assert_allclose(draws(), expected)
    monkeypatch.setattr(_wild_sums, "_MOST_ENTRIES", 0)
    monkeypatch.setattr(_wild_sums, "_ENTRIES_A_ROW", 0)
    assert_allclose(draws(), expected, atol=1e-9)


def test_a_column_called_time_is_a_cluster_like_any_other():
    frame = messy_panel(n_years=12)
    found = [
        wild_cluster_bootstrap(
            sp.FixedEffects(entity="firm"),
            frame[["firm", "year", "x1"]].rename(columns={"year": name}),
            frame["y"],
            name,
            n_boot=99,
            random_state=0,
        ).pvalues
        for name in ("time", "wave")
    ]
    assert_allclose(*found)
