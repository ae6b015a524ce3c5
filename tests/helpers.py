"""Panels to test on, and slow but plain estimators to compare with."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.utils import Bunch

SHARED = Path(__file__).resolve().parents[2] / "shared"
IDS = {"entity": "firm", "time": "year"}
COLUMNS = ["firm", "year", "x1", "x2"]
seeds = st.integers(0, 10_000)

# For a test of the numbers themselves, on a design too small for its intervals to hold.
few_clusters = pytest.mark.filterwarnings(
    "ignore::skpanel.exceptions.FewClustersWarning"
)


def shared(path):
    if not SHARED.exists():
        pytest.skip("needs the data in ../shared")
    return pd.read_csv(SHARED / path)


def messy_panel(seed=0, n_firms=40, n_years=7, n_groups=3, missing=0.25, shock=2.0):
    """Return a shuffled, unbalanced panel with gaps, text ids and a repeating index."""
    random = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    group = firm % n_groups
    paths = shock * random.normal(size=(n_groups, n_years))[group, year]
    level = random.normal(size=n_firms)[firm]
    x1 = random.normal(size=len(firm)) + 0.3 * paths + level
    x2 = random.normal(size=len(firm))
    frame = pd.DataFrame(
        {
            "firm": [f"f{i:03d}" for i in firm],
            "year": 2000 + year,
            "industry": random.integers(4, size=n_firms)[firm],
            "region": random.integers(5, size=len(firm)),
            "group": group,
            "x1": x1,
            "x2": x2,
            "w": random.uniform(0.3, 3.0, size=len(firm)),
            "y": x1 - 0.5 * x2 + level + paths + random.normal(size=len(firm)),
        }
    )
    kept = random.permutation(len(frame))[: round((1 - missing) * len(frame))]
    return frame.iloc[kept].set_axis(np.arange(len(kept)) // 2)


def indexed(frame, columns=("x1", "x2"), outcome="y"):
    frame = frame.set_index(["firm", "year"])
    return frame[list(columns)], frame[outcome]


def dummies(frame, terms):
    blocks = [np.empty((len(frame), 0))]
    for term in terms:
        codes = frame.groupby(list(term) if isinstance(term, tuple) else term).ngroup()
        blocks.append(np.eye(codes.max() + 1)[codes.to_numpy()])
    return np.hstack(blocks)


def dummy_ols(frame, regressors, terms, weights=None, outcome="y"):
    design = np.hstack([frame[list(regressors)].to_numpy(float), dummies(frame, terms)])
    y = frame[outcome].to_numpy(float)
    root = np.ones(len(y)) if weights is None else np.sqrt(np.asarray(weights))
    coef = np.linalg.lstsq(design * root[:, None], y * root, rcond=1e-11)[0]
    fitted = design @ coef
    ssr = np.sum((root * (y - fitted)) ** 2)
    return Bunch(coef=coef[: len(regressors)], fitted=fitted, ssr=ssr, design=design)


def grouped_ols(
    frame, labels, regressors=("x1", "x2"), entity_effects=True, absorb=(), weights=None
):
    frame = frame.assign(label=frame["firm"].map(labels).to_numpy())
    terms = [*["firm"] * entity_effects, ("label", "year"), *absorb]
    return dummy_ols(frame, regressors, terms, weights)


def democracy(kind):
    names = {
        "country": "firm",
        "democracy": "y",
        "lag_democracy": "x1",
        "lag_income": "x2",
    }
    return shared(f"data/democracy_{kind}.csv").rename(columns=names)


def stored_cases():
    """Return the reference cases, but for those in another convention than ours."""
    files = [
        SHARED / f"reference/{name}.json" for name in ("expected", "expected_more")
    ]
    cases = (case for file in files for case in json.loads(file.read_text())["cases"])
    return [case for case in cases if not case.get("alternative_convention")]


def reference_cases(families, skip=lambda case: False):
    if not SHARED.exists():
        return [
            pytest.param(None, marks=pytest.mark.skip("needs the data in ../shared"))
        ]
    return [
        pytest.param(case, id=case["id"])
        for case in stored_cases()
        if case["family"] in families and not skip(case)
    ]


def reference_data(case):
    return shared(f"reference/data/{case['dataset']}.csv").sample(
        frac=1, random_state=0
    )


def check_case(case, model, statistics):
    table, rtol = model.summary().to_frame(), case["rtol"]
    assert case.get("coef") or case.get("stats")
    for key, column in (("coef", "coef"), ("se", "std_error")):
        expected = pd.Series(case.get(key, {}), dtype=float)
        assert_allclose(table.loc[expected.index, column], expected, rtol, err_msg=key)
    if case.get("coef"):
        assert model.n_obs_ == case["n_obs"]
    for name, expected in case.get("stats", {}).items():
        if name not in case.get("advisory_stats", ()):
            # A far tail magnifies the statistic's last digits.
            loose = 1e3 if name.endswith(("p_value", "_p")) else 1
            assert_allclose(statistics[name], expected, rtol * loose, err_msg=name)


def pyfixest_errors(formula, frame, vcov, weights):
    """Return pyfixest's slopes and errors with firm and cell effects.

    Under clustering its count of nested effects varies from run to run, so the
    factor (n-1)/(n-k) of its documentation is applied here.
    """
    pyfixest = pytest.importorskip("pyfixest")
    clustered = isinstance(vcov, dict)
    peer = pyfixest.feols(
        formula, frame, vcov, weights=weights, ssc=pyfixest.ssc(k_adj=not clustered),
        demeaner=pyfixest.MapDemeaner(fixef_tol=1e-12),
    )  # fmt: skip
    n, k = len(peer.resid()), 2 + frame["cell"].value_counts().gt(1).sum()
    factor = (n - 1) / (n - k) if clustered else 1
    return peer.coef()[["x1", "x2"]], peer.se()[["x1", "x2"]] * factor**0.5
