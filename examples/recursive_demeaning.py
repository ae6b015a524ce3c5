"""
Forward and backward demeaning
==============================

Do funds do worse as they grow? Money follows good returns, so size responds to past
errors, and fixed effects find decreasing returns that are not there. In this
simulation size has no effect at all.
"""

import matplotlib.pyplot as plt

import skpanel as sp
from skpanel.datasets import make_dynamic_panel
from skpanel.inference import strict_exogeneity_test
from skpanel.plotting import CoefficientDisplay

data = make_dynamic_panel(
    2000, 10, persistence=0, slope=0, feedback=0.5, random_state=1
)
size, returns = data.X.rename(columns={"x": "size"}), data.y
print(strict_exogeneity_test(sp.FixedEffects(), size, returns))

# %%
# The entity mean holds future sizes, and with them this period's error. Forward
# demeaning leaves only current and later errors in a row; backward demeaning gives
# an instrument that only the past enters.

fund = size.loc[[0]]
forward, backward = (
    t.fit_transform(fund) for t in (sp.ForwardDemeaner(), sp.BackwardDemeaner())
)
print(fund.assign(forward=forward, backward=backward).round(2))

# %%
# ``RecursiveDemeaningIV`` puts the two together.

models = {"fixed effects": sp.FixedEffects()}
models |= {
    name: sp.RecursiveDemeaningIV(name) for name in ("backward", "level", "both")
}
CoefficientDisplay.from_estimator({n: m.fit(size, returns) for n, m in models.items()})
plt.show()
