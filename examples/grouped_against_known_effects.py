"""
Grouped, two-way or continent-by-year effects?
==============================================

Continent-by-year effects are to countries what industry-by-year effects are to
firms: a guess at who shares shocks. Here the guess meets groups that are estimated.
"""

import matplotlib.pyplot as plt

from skpanel import FixedEffects, GroupFixedEffects
from skpanel.datasets import load_gapminder
from skpanel.inference import entity_bootstrap, hausman_test
from skpanel.plotting import CoefficientDisplay, GroupPathsDisplay, MembershipDisplay
from skpanel.reporting import compare

data = load_gapminder()
continent = data.frame.set_index(["country", "year"])["continent"]
X, y = data.X.assign(continent=continent), data.y
models = {
    "two-way": FixedEffects(time_effects=True).fit(data.X, y),
    "by continent": FixedEffects(absorb=[("continent", "year")]).fit(X, y),
    "grouped": GroupFixedEffects(4, errors="auto", random_state=0).fit(data.X, y),
}
print(compare(models, title="Life expectancy"))

# %%
# Most countries share one path. The second group holds those that AIDS hit hardest,
# which lost what they had gained, and the two tiny ones hold wars and famines.

GroupPathsDisplay.from_estimator(models["grouped"])

# %%
# Africa spreads over three of the groups, so its countries do not share one path.

MembershipDisplay.from_estimator(models["grouped"], continent)

# %%
# The grouped slope is nearer the short-run one, since persistent errors make changes
# count for more than levels. The bootstrap finds the groups again in each resample,
# and agrees with its interval. The Hausman test cannot tell the three slopes apart.

CoefficientDisplay.from_estimator(models)
plt.show()
print(entity_bootstrap(models["grouped"], X, y, n_boot=99, random_state=0))
for name in ("two-way", "by continent"):
    test = hausman_test(
        models["grouped"], models[name], X, y, n_boot=99, random_state=0
    )
    print(f"grouped against {name}: {test.brief()}")
