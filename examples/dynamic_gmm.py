"""
Dynamic GMM
===========

With a lagged outcome, pooled OLS overstates persistence and fixed effects understate
it. The truth, 0.5 in this simulation, lies between them, and GMM finds it.
"""

import skpanel as sp
from skpanel.datasets import make_dynamic_panel
from skpanel.plotting import CoefficientDisplay
from skpanel.reporting import compare

data = make_dynamic_panel(1000, 8, feedback=0.3, missing=0.1, random_state=0)
X, y = data.X, data.y
with_lag = sp.Lagger().fit_transform(y.to_frame()).join(X)
models = {
    "pooled": sp.PooledOLS().fit(with_lag, y),
    "within": sp.FixedEffects().fit(with_lag, y),
    "difference": sp.DynamicPanelGMM(predetermined="x", collapse=True).fit(X, y),
    "system": sp.DynamicPanelGMM(predetermined="x", collapse=True, system=True).fit(
        X, y
    ),
}
print(compare(models, regressors=["y_lag1", "x"]))
CoefficientDisplay.from_estimator(models, regressors=["y_lag1"])

# %%
# Check the tests before you trust it: AR(1) should reject, and AR(2) and Hansen's J
# should not. The difference-in-Hansen test singles out the system's extra moments.

system = models["system"]
print(system.summary())
print(system.difference_in_hansen_.round(3))

# %%
# A lasting change in x has twice its first effect in the end.

print(system.long_run_.round(2))
