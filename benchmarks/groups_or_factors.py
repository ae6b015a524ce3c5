"""How often one grid search tells two-way effects, groups and factors apart.

Run: python benchmarks/groups_or_factors.py [draws]
"""

import sys

import numpy as np
import pandas as pd
from common import replicate, show
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skpanel as sp
from skpanel.model_selection import EntityKFold

N, T = 300, 15


def simulate(kind, seed, missing=0.1):
    """Give entities one of three exposures to two shocks, or exposures of their own."""
    random = np.random.default_rng(seed)
    loadings = random.normal(size=(N, 2))
    if kind == "groups":
        angles = 2 * np.pi * (np.arange(N) % 3) / 3
        loadings = 2**0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    shocks = 0.6 * loadings @ random.normal(size=(2, T)) + random.normal(size=T)
    x = random.normal(size=(N, T)) + 0.5 * shocks
    y = x + shocks + random.normal(size=(N, T)) + random.normal(size=(N, 1))
    index = pd.MultiIndex.from_product([range(N), range(T)])
    frame = pd.DataFrame({"x": x.ravel(), "y": y.ravel()}, index)
    frame = frame[random.random(N * T) >= missing]
    return frame[["x"]], frame["y"]


def choice(kind, seed):
    factors = sp.InteractiveFixedEffects(time_effects=True, n_init=2, tol=1e-5)
    grid = [
        {"model": [sp.FixedEffects(time_effects=True)]},
        {
            "model": [sp.GroupFixedEffects(random_state=0)],
            "model__n_groups": [2, 3, 5, 8],
        },
        {"model": [factors.set_params(random_state=0)], "model__n_factors": [1, 2, 3]},
    ]
    search = GridSearchCV(Pipeline([("model", factors)]), grid, cv=EntityKFold(3))
    best = search.set_params(refit=False).fit(*simulate(kind, seed)).best_params_
    return {name: f"model__n_{name}" in best for name in ("groups", "factors")}


def slope(seed):
    """Two factors, with errors whose variance rises with the entity's exposure."""
    random = np.random.default_rng(seed)
    loadings, factors = random.normal(size=(2, 40, 2))
    other = loadings**2 - 1
    x = random.normal(size=(40, 40)) + (loadings + other) @ factors.T
    scale = np.exp(0.5 * loadings[:, :1] * other[:, :1] / (1 + np.abs(other[:, :1])))
    y = x + loadings @ factors.T + scale * random.normal(size=(40, 40))
    index = pd.MultiIndex.from_product([range(40), range(40)])
    frame = pd.DataFrame({"x": x.ravel(), "y": y.ravel()}, index)
    frame, found = frame[random.random(1600) >= 0.2], {}
    for name, correct in (("plain", False), ("corrected", True)):
        model = sp.InteractiveFixedEffects(
            2, bias_correction=correct, n_init=2, random_state=0
        )
        low, high = model.fit(frame[["x"]], frame["y"]).conf_int().iloc[0]
        found |= {
            f"{name} bias": model.coef_[0] - 1,
            f"{name} covers": low <= 1 <= high,
        }
    return found


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    kinds = "groups", "factors"
    show("chosen", ({"truth": k, **replicate(choice, count, k).mean()} for k in kinds))
    show("40 by 40, 20% missing", [replicate(slope, 10 * count).mean().to_dict()])
