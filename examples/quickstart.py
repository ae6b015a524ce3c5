"""
Quickstart
==========

Which countries followed the same path of life expectancy, given their income?
Two-way fixed effects give all 142 one common path. Here they fall into groups, which
are estimated together with the slope. The data choose the number of groups.

The model allows for slow drift, for wild years, and for countries that are noisier
than others. So the groups follow shared shocks, and the slope is that of a typical
country in the short run. It assumes that income does not respond to past shocks to
life expectancy.
"""

import textwrap
from importlib.util import find_spec

from skpanel import LatentGroupRegressor
from skpanel.datasets import load_gapminder
from skpanel.plotting import GroupPathsDisplay

data = load_gapminder()  # X and y are indexed by (country, year)
model = LatentGroupRegressor(random_state=0)
print(model.fit(data.X, data.y).summary())

# %%
# Each group has its own path, in years of life.

print(model.group_effects_.round(1).to_string())
if find_spec("matplotlib"):  # the extra "plot"
    GroupPathsDisplay.from_estimator(model)

# %%
# The members of each group, largest first.

for group, members in model.labels_.groupby(model.labels_):
    print(f"\nGroup {group}, {len(members)} countries")
    print(textwrap.fill("; ".join(members.index), 88))

# %%
# The countries whose group is least sure.

print(model.membership_proba_.max(axis=1).nsmallest(5).round(2).to_string())
