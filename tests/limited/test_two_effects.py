"""Heckman's model with an effect in each equation, against its integral on a grid."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_ndtr, logsumexp

import skpanel as sp


def selected_panel():
    random, firm = np.random.default_rng(0), np.repeat(range(150), 5)
    x, z = random.normal(size=(2, len(firm)))
    u = random.multivariate_normal([0, 0], [[0.6, 0.3], [0.3, 1]], 150)[firm].T
    e = random.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], len(firm)).T
    seen = 0.3 + 0.5 * x + z + u[0] + e[0] > 0
    y = np.where(seen, 1 + x + u[1] + e[1], np.nan)
    columns = {"firm": firm, "year": np.arange(len(firm)) % 5, "x": x, "z": z, "y": y}
    return pd.DataFrame(columns).sample(frac=0.8, random_state=0)


def on_a_grid(b, frame):
    line = np.linspace(-6, 6, 41)
    first, second = (axis.ravel() for axis in np.meshgrid(line, line))
    prior = -(first**2 + second**2) / 2
    x, z, y = (frame[[name]].to_numpy() for name in "xzy")
    index = b["select:Intercept"] + b["select:x"] * x + b["select:z"] * z
    index = index + b["select:sigma_u"] * first
    effect = b["sigma_u"] * (b["rho_u"] * first + (1 - b["rho_u"] ** 2) ** 0.5 * second)
    error = (np.nan_to_num(y) - b["Intercept"] - b["x"] * x - effect) / b["sigma"]
    seen = log_ndtr((index + b["rho"] * error) / (1 - b["rho"] ** 2) ** 0.5)
    seen -= error**2 / 2 + np.log(b["sigma"] * np.sqrt(2 * np.pi))
    terms = pd.DataFrame(np.where(np.isnan(y), log_ndtr(-index), seen))
    by_firm = terms.groupby(frame["firm"].to_numpy()).sum().to_numpy()
    return logsumexp(by_firm + prior - logsumexp(prior), axis=1).sum()


@pytest.mark.slow
def test_the_estimate_is_the_maximum_of_the_integral():
    frame = selected_panel()
    model = sp.Heckman("z", random_effects=True, entity="firm", time="year")
    b = model.fit(frame.drop(columns="y"), frame["y"]).summary().to_frame()["coef"]
    assert model.log_likelihood_ == pytest.approx(on_a_grid(b, frame), abs=1e-3)
    for step in 1e-4 * np.eye(len(b)):
        rise = on_a_grid(b + step, frame) - on_a_grid(b - step, frame)
        assert abs(rise / 2e-4) < 0.01
