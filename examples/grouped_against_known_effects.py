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
    "grouped": GroupFixedEffects(4, random_state=0).fit(data.X, y),
}
print(compare(models, title="Life expectancy"))

# %%
# The paths are far apart. The smallest group holds the countries that AIDS hit
# hardest, which lost what they had gained.

GroupPathsDisplay.from_estimator(models["grouped"])

# %%
# Africa spreads over all four groups, so its continent says little about a country.

MembershipDisplay.from_estimator(models["grouped"], continent)

# %%
# The grouped interval is half as wide, but it takes the groups as known; the
# bootstrap, which finds them again in each resample, is less sure. Its Hausman test
# finds no sign that the other two models are biased.

CoefficientDisplay.from_estimator(models)
plt.show()
print(entity_bootstrap(models["grouped"], X, y, n_boot=99, random_state=0))
for name in ("two-way", "by continent"):
    test = hausman_test(
        models["grouped"], models[name], X, y, n_boot=99, random_state=0
    )
    print(f"grouped against {name}: {test.brief()}")
