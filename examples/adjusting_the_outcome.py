"""
Why not to industry-adjust the outcome
======================================

Two shortcuts stand in for group effects in many papers: subtracting the group's
mean from y (AdjY), and controlling for that mean (AvgE). Gormley and Matsa (2014)
show that both are biased. Here their formulas meet a simulation, with a true
slope of 1.
"""

import numpy as np
import pandas as pd

from skpanel import FixedEffects, PooledOLS

N_GROUPS, SIZE = 20_000, 10


def simulate(s, r, rho, random):
    """x has variance 1 and covariance s with the group effect f."""
    spread = r / np.hypot(1, r)  # of the group part of x
    f, own, shared = random.normal(size=(3, N_GROUPS, 1))
    w = np.sqrt(rho) * shared + np.sqrt(1 - rho) * random.normal(size=(N_GROUPS, SIZE))
    x = s * f + np.sqrt(spread**2 - s**2) * own + np.sqrt(1 - spread**2) * w
    y = x + f + random.normal(size=x.shape)
    others = (y.sum(axis=1, keepdims=True) - y) / (SIZE - 1)
    index = pd.MultiIndex.from_product([range(N_GROUPS), range(SIZE)])
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "mean": others.ravel()}, index)


def estimates(data):
    return {
        "OLS": PooledOLS().fit(data[["x"]], data["y"]).coef_[0],
        "AdjY": PooledOLS().fit(data[["x"]], data["y"] - data["mean"]).coef_[0],
        "AvgE": PooledOLS().fit(data[["x", "mean"]], data["y"]).coef_[0],
        "fixed effects": FixedEffects().fit(data[["x"]], data["y"]).coef_[0],
    }


def formulas(s, r, rho):
    c = (rho + r**2) / (1 + r**2)  # the covariance of x with the others' mean of x
    v, e = c + (1 - c) / (SIZE - 1), 1 / (SIZE - 1)
    avge = (s * (s + v + e) - c * (1 + s)) / (1 + 2 * s + v + e - (s + c) ** 2)
    return {"OLS": 1 + s, "AdjY": 1 - c, "AvgE": 1 + avge, "fixed effects": 1.0}


# %%
# With s = 0 plain OLS is right, and both shortcuts make it wrong. Only fixed
# effects, which demean x too, are right throughout.

random, rows = np.random.default_rng(0), {}
for design in [(0.0, 0.5, 0.3), (0.2, 0.5, 0.3), (-0.3, 0.5, 0.1)]:
    rows[design[0], "simulated"] = estimates(simulate(*design, random))
    rows[design[0], "formula"] = formulas(*design)
table = pd.DataFrame(rows).T.rename_axis(["s", ""])
print(table.round(2))
ax = table.xs("simulated", level=1).plot.bar(ylabel="Estimated slope", rot=0)
ax.axhline(1, color="grey", linestyle=":")
