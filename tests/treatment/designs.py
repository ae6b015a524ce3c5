"""Simulated panels with known effects, unbalanced and shuffled."""

import numpy as np
import pandas as pd


def staggered(seed, n_firms=120, n_years=8, missing=0.0, trends=0.0, never=True):
    """Cohorts adopt in 2003 or 2005; with ``trends``, mostly by their latent group."""
    random = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    group = np.arange(n_firms) % 3
    dates = np.array(
        [n_years // 2 - 1, n_years // 2 + 1, np.inf if never else n_years - 1]
    )
    first = dates[
        np.where(random.random(n_firms) < 0.5, group, random.integers(3, size=n_firms))
    ]
    if trends:
        first = first + n_years // 6
    paths = trends * (
        np.outer([1, 0, -1], np.arange(n_years)) / 3 + random.normal(size=(3, n_years))
    )
    on, x = year >= first[firm], random.normal(size=len(firm))
    effect = np.where(on, 1 + 0.5 * (year - first[firm]), 0.0)
    drift = random.normal(size=(n_firms, n_years))
    for t in range(1, n_years):
        drift[:, t] = 0.5 * drift[:, t - 1] + 0.75**0.5 * drift[:, t]
    y = (
        effect
        + random.normal(size=n_firms)[firm]
        + np.sin(year)
        + paths[group[firm], year]
        + drift.ravel()
    )
    frame = pd.DataFrame(
        {
            "firm": [f"f{k}" for k in firm],
            "year": 2000 + year,
            "first": 2000 + first[firm],
            "on": on,
            "x": x,
            "size": random.normal(size=n_firms)[firm],
            "w": 1.0 + firm % 4,
            "state": firm % 30,
            "effect": effect,
            "y": y + 0.5 * x,
        }
    )
    # The row of adoption stays, so that its date is known.
    kept = (random.random(len(frame)) > missing) | (
        np.abs(year - first[firm] + 0.5) < 1
    )
    return frame[kept].sample(frac=1, random_state=seed)


def selected(seed, n_rows=1500):
    """Treatment depends on x and d; the average effect is 1, and 1 + x in a row."""
    random = np.random.default_rng(seed)
    x, z, e, v = random.normal(size=(4, n_rows))
    d = 1.0 * (random.random(n_rows) < 0.5)
    frame = pd.DataFrame({"x": x, "d": d, "z": z, "w": random.integers(1, 4, n_rows)})
    frame["on"] = 0.6 * x - 0.5 * d + random.logistic(size=n_rows) > 0
    frame["y"] = x + d + frame["on"] * (1 + x) + e
    frame["chosen"] = 0.5 * x + z + v > 0
    frame["wage"] = x + frame["chosen"] + 0.6 * v + 0.8 * e
    frame["above"] = (z >= 0) ^ (random.random(n_rows) < 0.15)
    frame["jump"] = np.sin(z) + z**2 + frame["above"] + 0.5 * x + 0.5 * e
    return frame.assign(firm=np.arange(n_rows) // 5, year=np.arange(n_rows) % 5)
