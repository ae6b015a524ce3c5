"""The real panels of ../shared, and designs that are planted in their outcomes."""

from functools import cache

import numpy as np
import pandas as pd
from common import SHARED
from scipy.signal import lfilter

import skpanel as sp

PLANTED_IN = ["firms", "plants", "industries", "countries"]
MOST_ENTITIES = 400


@cache
def real_panel(name):
    """Return the regressors of a usual model, and its outcome."""

    def read(file, *ids):
        frame = pd.read_csv(SHARED / f"data/{file}.csv", index_col=list(ids))
        return frame.rename_axis(["entity", "time"])

    if name == "firms":
        frame = read("hall_investment", "cusip", "year")
        X = sp.Lagger().fit_transform(frame[["vala", "cfa", "debta"]])
        return X, frame["inva"]
    if name == "plants":
        frame = read("colombia_plants", "plant", "year")
        return frame[["log_labor", "log_capital", "log_materials"]], frame["log_output"]
    if name == "industries":
        frame = np.log(read("nber_ces_industries", "naics", "year"))
        return frame[["employment", "capital", "materials"]], frame["output"]
    if name == "countries":
        frame = np.log(read("pwt10", "isocode", "year")[["rnna", "emp", "rgdpna"]])
        return frame[["rnna", "emp"]], frame["rgdpna"]
    frame = read("schaller_tobin_q", "cusip", "year")
    return frame[["qn"]], frame["ikn"]


REAL = [*PLANTED_IN, "large firms"]


def as_rows(x, y):
    """Return X and y from tables of entities by periods, without their empty cells."""
    seen = np.isfinite(x + y)
    index = pd.MultiIndex.from_arrays(np.nonzero(seen), names=["entity", "time"])
    return pd.DataFrame({"x": x[seen]}, index), pd.Series(y[seen], index, name="y")


def some_entities(table, random):
    """Draw entities with eight rows or more, and keep the periods that have thirty."""
    long_enough = np.flatnonzero(np.isfinite(table).sum(axis=1) >= 8)
    chosen = random.permutation(long_enough)[:MOST_ENTITIES]
    return chosen, np.isfinite(table[chosen]).sum(axis=0) >= 30


def planted_panel(name, size, n_factors, seed):
    """Add shocks to a real outcome, and a regressor of slope 1 that moves with them.

    The shocks are ``size`` times a typical change from one period to the next.
    """
    random = np.random.default_rng(seed)
    table = real_panel(name)[1].unstack().to_numpy()
    entities, periods = some_entities(table, random)
    noise = table[entities][:, periods]
    n_entities, n_periods = noise.shape
    changes = np.diff(noise)
    unit = 1.48 * np.nanmedian(np.abs(changes - np.nanmedian(changes, axis=0)))
    labels = random.permutation(n_entities) % 3
    loadings = np.eye(3)[labels]
    if n_factors:
        loadings = random.normal(size=(n_entities, n_factors)) / np.sqrt(n_factors)
    shocks = size * unit * loadings @ random.normal(size=(loadings.shape[1], n_periods))
    own = lfilter([unit], [1, -0.5], random.normal(size=(n_entities, n_periods + 20)))
    x = own[:, 20:] + 0.5 * shocks
    return *as_rows(x, noise + x + shocks), pd.Series(labels)


def skewed_panel(seed, n_entities=400, n_periods=15):
    """No groups, but skewed AR(1) noise whose scale differs by entity and by period."""
    random = np.random.default_rng(seed)
    shape = n_entities, n_periods
    news = (np.exp(0.8 * random.normal(size=shape)) - np.exp(0.32)) / 1.3
    news *= np.exp(0.5 * random.normal(size=(n_entities, 1)))
    news *= np.exp(0.4 * random.normal(size=n_periods))
    x = random.normal(size=shape)
    return as_rows(x, x + lfilter([1], [1, -0.5], news))
