"""Panels with heavy tails, unequal variances and known groups."""

import numpy as np
import pandas as pd
from helpers import IDS
from scipy.signal import lfilter

import skpanel as sp
from skpanel.metrics import misclassification_rate


def wild_panel(seed=0, n_firms=120, n_years=12, shock=1.5, missing=0.15, n_factors=0):
    """Return shuffled rows whose slope is 1, with three groups or else factors."""
    random = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    loadings = np.eye(3)[np.arange(n_firms) % 3]
    if n_factors:
        loadings = random.normal(size=(n_firms, n_factors))
    shocks = shock * loadings @ random.normal(size=(loadings.shape[1], n_years))
    scales = np.exp(0.7 * random.normal(size=n_firms))
    news = scales[:, None] * random.standard_t(3, shocks.shape)
    level = random.normal(size=n_firms)[firm]
    x = random.normal(size=len(firm)) + 0.5 * shocks.ravel() + level
    frame = pd.DataFrame(
        {
            "firm": [f"f{i:03d}" for i in firm],
            "year": 2000 + year,
            "industry": firm // 3 % 20,
            "group": firm % 3,
            "scale": scales[firm],
            "x": x,
            "y": x + level + (shocks + lfilter([1], [1, -0.6], news)).ravel(),
        }
    )
    return frame.sample(frac=1 - missing, random_state=seed, ignore_index=True)


def latent(n_groups=3, formula="y ~ x", **options):
    options = {"random_state": 0, **IDS, **options}
    return sp.LatentGroupRegressor(n_groups, formula=formula, **options)


def misplaced(frame, labels):
    true = frame.groupby("firm")["group"].first()
    return misclassification_rate(true[labels.index], labels)
