"""
A binary outcome
================

Whether a firm pays a dividend, defaults or is taken over depends on shocks that
groups of firms share. In the design of Gosselink (2021) those shocks move with the
regressors, so period effects alone overstate the regressors' effects.
"""

import matplotlib.pyplot as plt
import pandas as pd

from skpanel import FixedEffectsClassifier, GroupFixedEffectsClassifier
from skpanel.datasets import make_binary_panel
from skpanel.metrics import misclassification_rate
from skpanel.plotting import MembershipDisplay

data = make_binary_panel(1000, 20, outcome="bernoulli", random_state=0)
models = {
    "period effects": FixedEffectsClassifier(time_effects=True),
    "true groups": GroupFixedEffectsClassifier(5, init=data.labels, max_iter=0),
    "grouped logit": GroupFixedEffectsClassifier(5, random_state=0),
    "grouped linear": GroupFixedEffectsClassifier(5, link="linear", random_state=0),
}
effects = {
    n: m.fit(data.X, data.y).marginal_effects()["coef"] for n, m in models.items()
}
print(pd.DataFrame(effects).round(3))

# %%
# Zeros and ones say little about a firm, so some are misplaced. Read the slopes of
# a grouped logit with that in mind.

logit = models["grouped logit"]
print(f"misplaced: {misclassification_rate(data.labels, logit.labels_):.0%}")
MembershipDisplay.from_estimator(logit, data.labels.rename("true group"))
plt.show()
