"""
Quickstart
==========

Which countries followed the same path of life expectancy, given their income?
Two-way fixed effects give all 142 one common path. Here they fall into four
groups, which are estimated together with the slope.

Life expectancy drifts slowly, as most real outcomes do. ``errors="auto"`` allows for
that, so the groups follow shared shocks and the interval is honest. It assumes that
income does not respond to past shocks to life expectancy, and its slope is nearer the
short-run one. Leave it out when the errors are independent or X holds a lagged outcome.
"""

import textwrap
from importlib.util import find_spec

from skpanel import GroupFixedEffects
from skpanel.datasets import load_gapminder
from skpanel.plotting import GroupPathsDisplay

data = load_gapminder()  # X and y are indexed by (country, year)
model = GroupFixedEffects(n_groups=4, errors="auto", random_state=0)
print(model.fit(data.X, data.y).summary())

# %%
# Each group has its own path, in years of life.

print(model.group_effects_.round(1).to_string())
if find_spec("matplotlib"):  # the extra "plot"
    GroupPathsDisplay.from_estimator(model)

# %%
# The members of each group, largest first. The two tiny groups hold countries with a
# catastrophe of their own, which would otherwise distort the other paths.

for group, members in model.labels_.groupby(model.labels_):
    print(f"\nGroup {group}, {len(members)} countries")
    print(textwrap.fill("; ".join(members.index), 88))

# %%
# The countries whose group is least sure.

print(model.membership_proba_.max(axis=1).nsmallest(5).round(2).to_string())
