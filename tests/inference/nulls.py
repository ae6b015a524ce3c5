"""Unbalanced panels on which a null holds, and each test's p-value there."""

import numpy as np
import pandas as pd
from scipy import stats

import skpanel as sp
from skpanel import inference

IDS = {"entity": "firm", "time": "year"}


def draw(seed, n_firms=200, n_years=8):
    random, shape = np.random.default_rng(seed), (n_years + 30, n_firms)
    level, (e, v, z, noise, shock) = (
        random.normal(size=n_firms),
        random.normal(size=(5, *shape)),
    )
    x, slow, past = np.zeros((3, *shape))
    for t in range(1, shape[0]):
        x[t], slow[t] = 0.7 * x[t - 1] + shock[t], 0.6 * slow[t - 1] + e[t]
        past[t] = 0.7 * past[t - 1] + 0.5 * x[t] + 0.5 * level + e[t]
    endog, market = z + 0.7 * (e + v), random.normal(0.5, 1, (shape[0], 1))
    columns = {
        "x": x + level,
        "z": z,
        "z2": noise,
        "free": x,
        "endog": endog,
        "past": past,
        "weak": 0.02 * z + e + 0.3 * v,
        "seen": x + 0.6 * noise,
        "market": market + 0 * e,
        "y": x + 2 * level + e,
        "pooled": x + level + e,
        "sticky": x + level + slow,
        "chosen": endog + level + e,
        "noisy": x + level + 0.3 * e,
        "ret": market * np.linspace(0, 2, n_firms) + e + v[:, :1],
    }
    year, firm = np.divmod(np.arange(n_years * n_firms), n_firms)
    frame = pd.DataFrame({k: c[-n_years:].ravel() for k, c in columns.items()})
    return frame.assign(firm=firm, year=year).sample(frac=0.9, random_state=seed)


def slope(estimator, formula, truth=1.0, **shape):
    def pvalue(seed):
        model = estimator.set_params(formula=formula, **IDS).fit(draw(seed, **shape))
        t = (model.coef_.ravel()[0] - truth) / model.std_errors_.ravel()[0]
        return 2 * stats.t.sf(abs(t), model.inference_df_)

    return pvalue


def on_effects(test, formula="y ~ x | firm + year", **options):
    kind = sp.FixedEffectsIV if formula.count("~") == 2 else sp.FixedEffects
    return lambda seed: test(kind(formula=formula, **IDS), draw(seed), **options).pvalue


def griliches_hausman(seed):
    model = sp.MeasurementErrorIV("seen", formula="noisy ~ seen", **IDS).fit(draw(seed))
    coef, error, _ = model.griliches_hausman_
    return 2 * stats.norm.sf(abs(coef - 1) / error)


def grs(seed):
    market, *noise = np.random.default_rng(seed).normal(size=(9, 60))
    return inference.grs_test((market + 0.5 + np.array(noise)).T, market + 0.5).pvalue


NULLS = {
    "heteroskedasticity_test": on_effects(inference.heteroskedasticity_test),
    "durbin_watson": on_effects(inference.durbin_watson),
    "poolability_test": on_effects(inference.poolability_test),
    "anderson_rubin_test": on_effects(
        inference.anderson_rubin_test, "y ~ x | firm | weak ~ z + z2"
    ),
    "grs_test": grs,
    "QuantileRegression": slope(sp.QuantileRegression(0.75), "sticky ~ free"),
    "LeastTrimmedSquares": slope(
        sp.LeastTrimmedSquares(n_init=20, random_state=0), "pooled ~ free"
    ),
    "FeasibleGLS, ar1": slope(sp.FeasibleGLS("ar1", True), "sticky ~ x"),
    "FeasibleGLS, unstructured": slope(
        sp.FeasibleGLS("unstructured", True), "sticky ~ x"
    ),
    "RandomEffectsIV": slope(sp.RandomEffectsIV(), "chosen ~ 1 | endog ~ z"),
    "FirstDifferenceIV": slope(sp.FirstDifferenceIV(), "chosen ~ 1 | endog ~ z"),
    "MeasurementErrorIV": slope(
        sp.MeasurementErrorIV("seen"), "noisy ~ seen", n_firms=2000
    ),
    "Griliches-Hausman": griliches_hausman,
    "LongDifference": slope(sp.LongDifference(4), "past ~ free", 0.7, n_firms=500),
    "SeeminglyUnrelated": slope(
        sp.SeeminglyUnrelated(), "pooled ~ free", n_firms=4, n_years=100
    ),
    "TwoPassFamaMacBeth": slope(
        sp.TwoPassFamaMacBeth(), "ret ~ market", 0.5, n_firms=20, n_years=200
    ),
}


def rejections(name, n_draws):
    """Return how often a 5% test rejects."""
    return np.mean([NULLS[name](seed) < 0.05 for seed in range(n_draws)])
