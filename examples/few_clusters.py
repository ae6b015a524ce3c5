"""
Inference with few clusters
===========================

Clustering by country assumes that countries are independent, although neighbours
share wars, epidemics and medicine. Allowing for that leaves few clusters, where the
usual errors fail. What is left of the link between income and life expectancy?
"""

import pandas as pd

from skpanel import FixedEffects, inference
from skpanel.datasets import load_gapminder
from skpanel.inference import TimeBlocks
from skpanel.plotting import CoefficientDisplay

data = load_gapminder()
X, y = data.X.assign(continent=data.frame["continent"].to_numpy()), data.y
model = FixedEffects(time_effects=True)

# %%
# Errors from five continents need the continents to be alike. They are not.

print(inference.cluster_homogeneity(model, X, y, "continent").round(3))

# %%
# Sample splitting needs no such likeness, and fits each part on its own.

results = {
    "clustered by country": FixedEffects(time_effects=True).fit(data.X, y),
    "wild bootstrap by continent": inference.wild_cluster_bootstrap(
        model, X, y, "continent", weights="webb", random_state=0
    ),
    "split by continent": inference.sample_split(model, X, y, "continent"),
    "split into four eras": inference.sample_split(model, data.X, y, TimeBlocks(4)),
    "the widest of three clusterings": inference.sensitivity_analysis(
        model, X, y, ["country", "continent", "year"]
    ),
}
rows = {name: result.summary().to_frame().iloc[0] for name, result in results.items()}
print(pd.DataFrame(rows).T[["coef", "lower", "upper", "p_value"]].round(2))
CoefficientDisplay.from_estimator(results)

# %%
# The slope differs much between continents, which is why those intervals are wide.

print(results["split by continent"].split_coefs.round(1))
