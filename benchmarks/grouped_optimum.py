"""How often a default fit reaches the lowest objective known on real panels.

On the democracy panel that is a published table, read from ../shared. On the
others it is the best of 200 starts.

Run: python benchmarks/grouped_optimum.py
"""

import time
import warnings

import numpy as np
import pandas as pd
from common import SHARED, show

from skpanel import GroupFixedEffects
from skpanel.datasets import load_gapminder

SEEDS = range(10)


def attempt(X, y, targets):
    """``targets`` maps (entity_effects, n_groups) to the lowest objective."""
    hits, seconds = [], []
    for (entity_effects, n_groups), target in targets.items():
        model = GroupFixedEffects(
            n_groups, entity_effects=entity_effects, min_group_size=1
        )
        hits.append(0)
        for seed in SEEDS:
            start = time.perf_counter()
            model.set_params(random_state=seed).fit(X, y)
            seconds.append(time.perf_counter() - start)
            hits[-1] += model.objective_ <= target + 1e-5
    return {
        "rows": model.n_obs_,
        "models": len(hits),
        "fits at the best": f"{sum(hits)} of {len(seconds)}",
        "worst model": f"{min(hits)} of {len(SEEDS)}",
        "median (s)": np.median(seconds),
        "slowest (s)": max(seconds),
    }


def long_search(X, y):
    return {
        (effects, G): GroupFixedEffects(
            G, entity_effects=effects, min_group_size=1, n_init=200, random_state=99
        )
        .fit(X, y)
        .objective_
        for effects in (True, False)
        for G in (3, 6, 10)
    }


def read(path, ids, outcome, regressors):
    frame = pd.read_csv(SHARED / path).set_index(ids)
    return frame[regressors], frame[outcome]


def main():
    gapminder = load_gapminder()
    panels = {"Gapminder": (gapminder.X, gapminder.y)}
    rows = []
    GroupFixedEffects().fit(*panels["Gapminder"])  # warm-up
    if SHARED.exists():
        model = ["country", "year"], "democracy", ["lag_democracy", "lag_income"]
        known = pd.read_csv(SHARED / "data/democracy_best_known.csv")
        targets = known.set_index(["entity_effects", "n_groups"])["ssr"]
        targets = {(bool(e), g): ssr for (e, g), ssr in targets.items()}
        X, y = read("data/democracy_balanced.csv", *model)
        rows.append({"panel": "democracy, balanced", **attempt(X, y, targets)})
        panels["democracy, unbalanced"] = read("data/democracy_unbalanced.csv", *model)
        panels["UK employment, with gaps"] = read(
            "reference/data/empluk_gaps.csv", ["firm", "year"], "n", ["w", "k", "ys"]
        )
        panels["crime"] = read(
            "reference/data/crime.csv",
            ["county", "year"],
            "lcrmrte",
            ["lprbarr", "lpolpc"],
        )
        panels["wages"] = read(
            "reference/data/wagepan.csv", ["nr", "year"], "lwage", ["union", "married"]
        )
    for name, (X, y) in panels.items():
        rows.append({"panel": name, **attempt(X, y, long_search(X, y))})
    show("Default fits, 10 seeds a model", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
