"""
Grouped, two-way or continent-by-year effects?
==============================================

Continent-by-year effects are to countries what industry-by-year effects are to
firms: a guess at who shares shocks. Here the guess meets groups that are estimated.
"""

import matplotlib.pyplot as plt

from skpanel import FixedEffects, LatentGroupRegressor
from skpanel.datasets import load_gapminder
from skpanel.inference import entity_bootstrap
from skpanel.plotting import CoefficientDisplay, GroupPathsDisplay, MembershipDisplay
from skpanel.reporting import compare

data = load_gapminder()
continent = data.frame.set_index(["country", "year"])["continent"]
X, y = data.X.assign(continent=continent), data.y
models = {
    "two-way": FixedEffects(time_effects=True).fit(data.X, y),
    "by continent": FixedEffects(absorb=[("continent", "year")]).fit(X, y),
    "grouped": LatentGroupRegressor(4, random_state=0).fit(data.X, y),
}
print(compare(models, title="Life expectancy"))

# %%
# The four groups gained their years of life at different times.

GroupPathsDisplay.from_estimator(models["grouped"])

# %%
# Africa spreads over several groups, so its countries do not share one path.

MembershipDisplay.from_estimator(models["grouped"], continent)

# %%
# The grouped slope is that of a typical country in the short run, since persistent
# errors make changes count for more than levels, and wild years weigh less. The
# bootstrap finds the groups again in each resample.

CoefficientDisplay.from_estimator(models)
plt.show()
print(entity_bootstrap(models["grouped"], data.X, y, n_boot=49, random_state=0))
