"""Generalised least squares with every dummy and covariance written out."""

import numpy as np
import pandas as pd
from helpers import dummies, messy_panel
from scipy.linalg import block_diag
from scipy.signal import lfilter
from sklearn.utils import Bunch


def persistent_panel(seed=0, n_firms=36, n_years=9, missing=0.25, **options):
    """Return `messy_panel` with an AR(1) and firms' trends added to its errors."""
    frame = messy_panel(seed, n_firms, n_years, missing=missing, **options)
    random = np.random.default_rng(seed + 1)
    drift = lfilter([1], [1, -0.7], random.normal(size=(n_firms, n_years)))
    drift += 0.4 * random.normal(size=(n_firms, 1)) * np.arange(n_years)
    own = drift[frame["firm"].str[1:].astype(int), frame["year"] - 2000]
    z = frame["x1"] + random.normal(size=len(frame))
    return frame.assign(y=frame["y"] + own, z=z).reset_index(drop=True)


def covariance(years, weights, error_model):
    """Return the covariance of one firm's errors, whose trend turns at its middle."""
    years, e = np.asarray(years, float), error_model
    lags, middle = np.abs(years[:, None] - years), years - years.mean()
    matrix = e["nugget"] * (lags == 0) + e["rho"] ** lags / (1 - e["rho"])
    matrix += e["trend"] * np.outer(middle, middle)
    return e["scale"] * matrix / np.sqrt(np.outer(weights, weights))


def whitening(frame, error_model):
    """Return A, with A'A the precision, for rows sorted by firm."""
    return block_diag(
        *(
            np.linalg.inv(
                np.linalg.cholesky(covariance(f["year"], f["w"], error_model))
            )
            for _, f in frame.groupby("firm")
        )
    )


def dense_gls(frame, model, labels=None, loadings=False):
    """Estimate the slopes of a fitted model, given its groups and its error model."""
    labels = model.labels_ if labels is None else labels
    frame = frame.sort_values(["firm", "year"])
    frame = frame.assign(label=frame["firm"].map(labels))
    absorb = [] if model.absorb is None else model.absorb
    terms = [*["firm"] * model.entity_effects, ("label", "year"), *absorb]
    A, x = whitening(frame, model.error_model_), frame[["x1", "x2"]].to_numpy()
    if model.coef_.ndim == 2:
        x = np.hstack([x * (frame[["label"]] == g).to_numpy() for g in range(2)])
    effects = dummies(frame, terms)
    if loadings is not False:
        gaps = (loadings.iloc[1:] - loadings.iloc[0])[frame["year"]].to_numpy()
        firms = dummies(frame, ["firm"])
        effects = np.hstack([effects, *(firms * gap[:, None] for gap in gaps)])
    effects = A @ effects

    def left(values):
        values = A @ np.asarray(values)
        return values - effects @ np.linalg.lstsq(effects, values, rcond=1e-10)[0]

    x, y = left(x), left(frame["y"])
    z = left(frame[["z", "x2"]]) if hasattr(model, "endog") else x
    design = z @ np.linalg.lstsq(z, x)[0]
    coef = np.linalg.lstsq(design, y)[0]
    residuals, bread = y - x @ coef, np.linalg.inv(design.T @ design)
    sums = pd.DataFrame(design * residuals[:, None]).groupby(frame["firm"].values).sum()
    return Bunch(
        coef=coef,
        ssr=residuals @ residuals,
        bread=bread,
        sandwich=bread @ (sums.T @ sums).to_numpy() @ bread,
        spare=len(y) - np.linalg.matrix_rank(effects, 1e-8) - len(coef),
    )
