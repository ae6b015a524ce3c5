"""How often each criterion finds the number of groups, and how fast.

Run: python benchmarks/choosing_groups.py [speed] [search] [criteria]
"""

import sys
from collections import Counter

import numpy as np
from common import race, replicate, show
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpanel import GroupFixedEffects, GroupFixedEffectsCV
from skpanel.datasets import make_grouped_panel
from skpanel.model_selection import CellKFold, EntityKFold, PeriodSplit

OFFERED = range(1, 9)
THREE = {"n_groups": 3, "c_theta": 5}
ONE = {"n_groups": 1, "shocks": "homogeneous"}
VARIANTS = {
    "": {},
    ", 20% missing": {"missing": 0.2},
    ", AR(1)": {"autocorrelation": 0.5},
}
DESIGNS = {
    f"G={design['n_groups']}{name}": {**design, **variant}
    for name, variant in VARIANTS.items()
    for design in (THREE, ONE)
}


def grid_search(X, y, order="entity", pipeline=False, cv=None):
    if order == "time":
        X, y = X.sort_index(level=1), y.sort_index(level=1)
    elif order == "shuffled":
        X, y = (data.sample(frac=1, random_state=0) for data in (X, y))
    model, name = GroupFixedEffects(random_state=0), "n_groups"
    if pipeline:
        model, name = (
            make_pipeline(StandardScaler(), model),
            f"groupfixedeffects__{name}",
        )
    return GridSearchCV(model, {name: OFFERED}, cv=cv).fit(X, y).best_params_[name]


def built_in(X, y, **options):
    return GroupFixedEffectsCV(OFFERED, random_state=0, **options).fit(X, y).n_groups_


SEARCHES = {
    "by entity": (grid_search, {}),
    "by time": (grid_search, {"order": "time"}),
    "shuffled": (grid_search, {"order": "shuffled"}),
    "Pipeline": (grid_search, {"pipeline": True}),
    "EntityKFold": (grid_search, {"cv": EntityKFold()}),
    "CellKFold": (grid_search, {"cv": CellKFold()}),
}
CRITERIA = {
    "cv": (built_in, {}),
    "cv, one s.e.": (built_in, {"one_standard_error": True}),
    "cv, forward": (built_in, {"cv": PeriodSplit(2, test_size=2, gap=2)}),
    "bic": (built_in, {"criterion": "bic"}),
}


def choose(function, options, design, seed):
    data = make_grouped_panel(**design, random_state=seed)
    return function(data.X, data.y, **options)


def table(methods, designs, n_draws=10):
    for name, design in designs.items():
        row = {"design": name}
        for method, (function, options) in methods.items():
            choices = replicate(choose, n_draws, function, options, design)[0]
            wrong = Counter(g for g in choices if g != design["n_groups"])
            usual = f" ({wrong.most_common(1)[0][0]})" if wrong else ""
            row[method] = f"{n_draws - wrong.total()}{usual}"
        yield row


def speed(seed):
    data = make_grouped_panel(5000, 20, **THREE, random_state=seed)
    choices = {}
    ours, theirs = race(
        lambda: choices.update(ours=built_in(data.X, data.y)),
        lambda: choices.update(grid=grid_search(data.X, data.y)),
        repeats=2,
    )
    return {"draw": seed, "ours (s)": ours, "speed-up": theirs / ours, **choices}


if __name__ == "__main__":
    parts = sys.argv[1:] or ["speed", "search", "criteria"]
    title = "Right choices in 10 draws (and the usual wrong one): "
    if "speed" in parts:
        show("GroupFixedEffectsCV beside GridSearchCV", map(speed, np.arange(3)))
    if "search" in parts:
        show(title + "GridSearchCV", table(SEARCHES, DESIGNS))
    if "criteria" in parts:
        harder = {
            "G=5": {"n_groups": 5, "c_theta": 5},
            "G=5, two nearly alike": {"n_groups": 5},
            "G=5, T=30": {"n_groups": 5, "n_periods": 30},
        }
        show(title + "GroupFixedEffectsCV", table(CRITERIA, DESIGNS | harder))
