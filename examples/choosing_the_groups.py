"""
How many groups?
================

A grid search finds the number of groups with no special scorer, also inside a
Pipeline. The data are simulated, so we know that the answer is three.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpanel import GroupFixedEffects, GroupFixedEffectsCV
from skpanel.datasets import make_grouped_panel
from skpanel.plotting import GroupChoiceDisplay

data = make_grouped_panel(1000, 15, n_groups=3, c_theta=5, random_state=0)
pipe = make_pipeline(StandardScaler(), GroupFixedEffects(random_state=0))
search = GridSearchCV(pipe, {"groupfixedeffects__n_groups": range(1, 7)})
print(search.fit(data.X, data.y).best_params_)

# %%
# ``GroupFixedEffectsCV`` is faster, and also traces the slopes, which are truly
# 1 and 2. Too few groups bias them, and too many start to fit the noise.

model = GroupFixedEffectsCV(range(1, 9), random_state=0).fit(data.X, data.y)
GroupChoiceDisplay.from_estimator(model)
plt.show()
print(model.coef_path_.round(3))
