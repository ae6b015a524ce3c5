"""Unbalanced, shuffled panels from each likelihood, with their true parameters."""

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import clone

import skpanel as sp


def draw(seed, n_firms=300, n_years=6):
    """Return a frame with an outcome for each model."""
    random = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    n, normal = len(firm), random.normal
    x, z, e, v = normal(size=(4, n))
    d, u = 1.0 * (random.random(n) < 0.4), normal(size=n_firms)[firm]
    index, logistic = 0.7 * x - 0.5 * d, random.logistic(size=n)
    tied, factor = 0.5 * e + 0.75**0.5 * v, random.gamma(2, 0.5, n_firms)[firm]
    frame = pd.DataFrame({"firm": firm, "year": year, "x": x, "d": d, "z": z})
    frame["w"] = 0.5 + firm % 3
    frame["logit"] = index + 1.2 * u + logistic > 0
    frame["probit"] = index + 0.8 * u + e > 0
    state = np.zeros((n_years, n_firms))
    state[0] = random.random(n_firms) < 0.5
    for t in range(1, n_years):
        state[t] = (index + 0.8 * u + e)[year == t] + 0.6 * state[t - 1] + 0.4 * state[
            0
        ] > 0
    frame["dynamic"] = state.T.ravel()
    frame["spread"] = index + np.exp(0.3 * x) * e > 0
    frame["endog"] = z + 0.3 * d + v
    frame["chosen"] = 0.7 * frame["endog"] - 0.5 * d + (0.5 * v + 0.75**0.5 * e) > 0
    frame["rank"] = np.digitize(index + logistic, [-1, 0, 1])
    frame["ranks"] = np.digitize(index + 0.8 * u + logistic, [-1, 0, 1])
    chances = softmax([0 * x, index, -0.4 * x], axis=0).cumsum(axis=0)
    frame["choice"] = (random.random(n) > chances).sum(axis=0)
    frame["gamma"] = random.poisson(np.exp(index) * factor)
    frame["count"] = random.poisson(np.exp(index + 0.6 * u))
    frame["censored"] = (index + 0.8 * u + np.exp(0.3 * d) * e).clip(-1, 1.5)
    frame["clipped"] = (index + np.exp(0.3 * x) * e).clip(0)
    frame["cut"] = np.where(np.abs(index + e - 0.5) < 2, index + e, np.nan)
    frame["seen"] = np.where(0.3 + 0.5 * x + z + e > 0, index + tied, np.nan)
    frame["part"] = np.where(0.3 + 0.5 * x + z + e > 0, index + v, np.nan)
    own = 0.6 * u + 0.8 * normal(size=n_firms)[firm]
    frame["held"] = np.where(
        0.3 + 0.5 * x + z + 0.8 * u + e > 0, index + own + tied, np.nan
    )
    lives = {
        "weibull": np.exp(index) * random.exponential(size=n) ** 0.7,
        "loglogistic": np.exp(index + 0.7 * logistic),
        "frail": np.exp(index) * (random.exponential(size=n) / factor) ** 0.7,
    }
    frame["entry"] = random.random(n) * 0.4 * (random.random(n) < 0.5)
    for name, life in lives.items():
        late = frame["entry"] * (name != "frail")
        frame[name], frame[f"{name}_exit"] = (
            np.where(life > late, life.clip(max=3), np.nan),
            life < 3,
        )
    # The dynamic model needs unbroken spells, so entities leave early instead.
    return frame[year <= 2 + firm % (n_years - 1)].sample(frac=1, random_state=seed)


SLOPES = {"x": 0.7, "d": -0.5}
SPELLS = {"event": "weibull_exit", "start": "entry"}
# By name: the estimator, its outcome, and the true values of its summary's rows.
MODELS = {
    "re-logit": (sp.RandomEffectsClassifier(), "logit", SLOPES | {"sigma_u": 1.2}),
    "cre-probit": (
        sp.RandomEffectsClassifier("probit", True),
        "probit",
        SLOPES | {"x_mean": 0},
    ),
    "dynamic": (
        sp.RandomEffectsClassifier("probit", dynamic=True),
        "dynamic",
        SLOPES | {"dynamic_lag1": 0.6, "dynamic_initial": 0.4, "sigma_u": 0.8},
    ),
    "het-probit": (sp.HeteroskedasticProbit("x"), "spread", SLOPES | {"log_sd:x": 0.3}),
    "iv-ml": (
        sp.ProbitIV("endog", "z"),
        "chosen",
        {"endog": 0.7, "atanh_rho": np.arctanh(0.5)},
    ),
    "iv-steps": (
        sp.ProbitIV("endog", "z", "two-step"),
        "chosen",
        {"endog": 0.7 / 0.75**0.5},
    ),
    "ordered": (sp.OrderedClassifier(), "rank", SLOPES | {"0|1": -1, "2|3": 1}),
    "re-ordered": (
        sp.OrderedClassifier(random_effects=True),
        "ranks",
        SLOPES | {"sigma_u": 0.8},
    ),
    "multinomial": (
        sp.MultinomialLogit(),
        "choice",
        {"1:x": 0.7, "1:d": -0.5, "2:x": -0.4},
    ),
    "gamma": (sp.RandomEffectsPoisson(), "gamma", SLOPES | {"theta": 2}),
    "lognormal": (
        sp.RandomEffectsPoisson("normal"),
        "count",
        SLOPES | {"sigma_u": 0.6},
    ),
    "re-tobit": (
        sp.Tobit(-1, 1.5, True, scale="d"),
        "censored",
        SLOPES | {"log_sigma_u": np.log(0.8), "log_sd:d": 0.3},
    ),
    "het-tobit": (
        sp.Tobit(scale="x"),
        "clipped",
        SLOPES | {"log_sigma": 0, "log_sd:x": 0.3},
    ),
    "truncated": (sp.TruncatedRegression(-1.5, 2.5), "cut", SLOPES | {"sigma": 1}),
    "heckman": (
        sp.Heckman("z", mundlak=True),
        "seen",
        SLOPES | {"rho": 0.5, "select:z": 1},
    ),
    "re-heckman": (
        sp.Heckman("z", random_effects=True),
        "held",
        SLOPES | {"rho": 0.5, "rho_u": 0.6, "sigma_u": 1},
    ),
    "heckit": (sp.Heckman("z", method="two-step"), "seen", SLOPES | {"lambda": 0.5}),
    "two-part": (sp.Heckman("z", method="two-part"), "part", SLOPES | {"sigma": 1}),
    "weibull": (
        sp.ParametricDuration(**SPELLS),
        "weibull",
        SLOPES | {"log_scale": np.log(0.7)},
    ),
    "loglogistic": (
        sp.ParametricDuration("loglogistic", "loglogistic_exit", "entry"),
        "loglogistic",
        SLOPES,
    ),
    "frailty": (
        sp.ParametricDuration(event="frail_exit", frailty="gamma"),
        "frail",
        SLOPES | {"frailty_variance": 0.5},
    ),
    "cox": (
        sp.CoxRegression(**SPELLS, strata="w"),
        "weibull",
        {"x": -1, "d": 0.5 / 0.7},
    ),
}


def model_for(name, **settings):
    estimator, outcome, _ = MODELS[name]
    formula = f"{outcome} ~ {'endog' if 'iv' in name[:2] else 'x'} + d"
    settings = {"formula": formula, "entity": "firm", "time": "year", **settings}
    return clone(estimator).set_params(**settings)
