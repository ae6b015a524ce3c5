"""
Preprocessing and boosting, with effects
========================================

Life expectancy is not linear in income. Any scikit-learn step can go before a
panel estimator, and any regressor inside one. All are scored here on held-out
country-years, from a plain table with id columns.
"""

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import QuantileTransformer, SplineTransformer

import skpanel as sp
from skpanel.datasets import load_gapminder
from skpanel.metrics import neg_cross_fitted_mse
from skpanel.model_selection import CellKFold

frame, ids = load_gapminder().frame, {"entity": "country", "time": "year"}
X, y = frame[["country", "year", "gdpPercap", "pop"]], frame["lifeExp"]

ranks = QuantileTransformer(n_quantiles=200)
splines = SplineTransformer(n_knots=4, include_bias=False)
boosting = HistGradientBoostingRegressor(max_iter=40, max_depth=3)
candidates = {
    "boosting alone": [boosting],
    "boosting, two-way effects": [
        ranks,
        sp.DemeanedRegressor(boosting, sp.WithinTransformer("two-way")),
    ],
    "boosting, six groups": [
        ranks,
        sp.GroupEffectsRegressor(boosting, 6, cv=3, errors="auto", random_state=0),
    ],
    "splines, six groups": [
        ranks,
        splines,
        sp.GroupFixedEffects(6, errors="auto", random_state=0),
    ],
}

# %%
# The effects matter more than the learner does.

errors = {}
for name, steps in candidates.items():
    pipe = sp.make_panel_pipeline(*steps, **ids)
    scores = cross_val_score(
        pipe, X, y, cv=CellKFold(**ids), scoring=neg_cross_fitted_mse
    )
    errors[name] = (-scores.mean()) ** 0.5
    print(f"{name:28} error {errors[name]:.2f} years")
ax = pd.Series(errors).plot.barh(xlabel="Held-out error, in years of life")
ax.figure.tight_layout()
