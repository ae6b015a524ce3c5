"""The series for CR2 and CR3 against the decomposition of each cluster."""

import numpy as np
import pytest
from helpers import COLUMNS, IDS, dummy_ols, few_clusters, messy_panel
from numpy.testing import assert_allclose

from skpanel import FixedEffects
from skpanel.covariance import Clustered, _leverage

FRAME = messy_panel(n_firms=24, n_years=9)
FRAME["state"] = FRAME["firm"].str[1:].astype(int) % 6
FRAME["own"] = FRAME["x1"] ** 2 * (FRAME["firm"] == "f003")  # a leverage of one


@pytest.fixture
def series(monkeypatch):
    """Make the series the cheaper way, in several batches."""
    work = _leverage._work
    monkeypatch.setattr(_leverage, "_LITTLE_WORK", 0)
    monkeypatch.setattr(_leverage, "_CHUNK", 60)
    monkeypatch.setattr(_leverage, "_work", lambda *a: (work(*a)[0], work(*a)[1] / 1e6))


@pytest.mark.usefixtures("series")
@pytest.mark.parametrize(
    ("kind", "satterthwaite"), [("CR2", False), ("CR2", True), ("CR3", False)]
)
@pytest.mark.parametrize(
    ("effects", "by", "regressors"),
    [
        (["firm"], "firm", ["x1", "x2"]),
        (["firm", "year"], "firm", ["x1", "x2"]),
        (["firm", "year"], "firm", ["x1", "x2", "own"]),
        (["firm", "year"], "year", ["x1", "x2"]),
        (["firm", "year"], "region", ["x1", "x2"]),
        (["firm", ("state", "year"), "region"], "state", ["x1", "x2"]),
    ],
)
@few_clusters
def test_the_series_equals_the_definition(effects, by, regressors, kind, satterthwaite):
    ols, root = dummy_ols(FRAME, regressors, effects, FRAME["w"]), FRAME["w"] ** 0.5
    design = ols.design * root.to_numpy()[:, None]
    inverse = np.linalg.pinv(design, 1e-10)
    left = np.eye(len(FRAME)) - design @ inverse
    maps = []
    for level in FRAME[by].unique():
        rows = np.flatnonzero(FRAME[by] == level)
        values, vectors = np.linalg.eigh(left[np.ix_(rows, rows)])
        vectors, values = vectors[:, values > 1e-9], values[values > 1e-9]
        gain = vectors / values ** (0.5 if kind == "CR2" else 1) @ vectors.T
        maps.append(inverse[: len(regressors), rows] @ gain @ left[rows])
    changes = np.array(maps) @ (FRAME["y"] * root).to_numpy()

    cov = Clustered(by, kind=kind, satterthwaite=satterthwaite)
    model = FixedEffects(False, absorb=effects, **IDS, cov=cov, drop_singletons=False)
    named = [name for name in [*effects, by] if isinstance(name, str)]
    table = FRAME[list(dict.fromkeys([*COLUMNS, *regressors, *named]))]
    model.fit(table, FRAME["y"], FRAME["w"])
    assert_allclose(model.cov_, changes.T @ changes, rtol=1e-7)
    if satterthwaite:
        grams = [m @ m.T for m in np.swapaxes(maps, 0, 1)]
        expected = [np.trace(s) ** 2 / (s**2).sum() for s in grams]
        assert_allclose(model.inference_df_, expected, rtol=1e-6)


def test_long_clusters_are_not_decomposed(monkeypatch):
    monkeypatch.setattr(_leverage, "_exactly", None)
    frame = messy_panel(n_firms=30, n_years=400, missing=0.1)
    model = FixedEffects(time_effects=True, **IDS, cov=Clustered(kind="CR3"))
    assert (model.fit(frame[COLUMNS], frame["y"]).std_errors_ > 0).all()


def test_too_much_work_is_refused(monkeypatch):
    model = FixedEffects(time_effects=True, **IDS, cov=Clustered(kind="CR2"))
    frame = messy_panel(n_firms=6, n_years=5100, missing=0.0)
    with pytest.raises(ValueError, match=r"limit is 5000.*CR1"):
        model.fit(frame[COLUMNS], frame["y"])
    monkeypatch.setattr(_leverage, "MOST_WORK", 1e3)
    with pytest.raises(ValueError, match=r"few minutes.*CR1"):
        model.fit(FRAME[COLUMNS], FRAME["y"])
