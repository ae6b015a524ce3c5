"""
Groups or factors?
==================

Grouped effects give entities one of a few exposures to common shocks. A factor model
gives each its own. Both take the same cross-fitted score, so one grid search can choose
between them. Here it meets simulated data of each kind.
"""

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skpanel import FixedEffects, GroupFixedEffects, InteractiveFixedEffects
from skpanel.model_selection import EntityKFold

groups = GroupFixedEffects(random_state=0)
factors = InteractiveFixedEffects(time_effects=True, n_init=2, random_state=0)
grid = [
    {"model": [FixedEffects(time_effects=True)]},
    {"model": [groups], "model__n_groups": [2, 3, 4]},
    {"model": [factors], "model__n_factors": [1, 2, 3]},
]
search = GridSearchCV(Pipeline([("model", groups)]), grid, cv=EntityKFold(3))

# %%
# There are 300 firms, 15 years and two shocks. The true slope is one.

random = np.random.default_rng(0)
index = pd.MultiIndex.from_product([range(300), range(15)], names=["firm", "year"])
exposures = {
    "three groups": np.tile([[1, 0], [0, 1], [-1, -1]], (100, 1)),
    "two factors": random.normal(size=(300, 2)),
}
scores = {}
for truth, loadings in exposures.items():
    shocks = (loadings @ random.normal(size=(2, 15))).ravel()
    X = pd.DataFrame({"x": shocks / 2 + random.normal(size=len(index))}, index)
    y = X["x"] + shocks + random.normal(size=len(index))
    best = search.fit(X, y).best_estimator_["model"]
    print(f"{truth}: slope {best.coef_[0]:.2f} from {best}")
    scores[truth] = search.cv_results_["mean_test_score"]
names = [
    "two-way",
    "2 groups",
    "3 groups",
    "4 groups",
    "1 factor",
    "2 factors",
    "3 factors",
]
ax = pd.DataFrame(scores, names).plot.barh(xlabel="Cross-fitted R²")
ax.legend(title="The truth")
ax.figure.tight_layout()
