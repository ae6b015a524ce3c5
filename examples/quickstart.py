"""
Quickstart
==========

Which countries followed the same path of life expectancy, given their income?
Two-way fixed effects give all 142 one common path. Here they fall into four
groups, which are estimated together with the slope.
"""

import textwrap

from skpanel import GroupFixedEffects
from skpanel.datasets import load_gapminder

data = load_gapminder()  # X and y are indexed by (country, year)
model = GroupFixedEffects(n_groups=4, random_state=0).fit(data.X, data.y)
print(model.summary())

# %%
# Each group has its own path, in years of life.

print(model.group_effects_.round(1).to_string())

# %%
# The members of each group, largest first.

for group, members in model.labels_.groupby(model.labels_):
    print(f"\nGroup {group}, {len(members)} countries")
    print(textwrap.fill("; ".join(members.index), 88))
