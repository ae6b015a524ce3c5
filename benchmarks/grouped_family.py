"""Where the mixture wins and loses, the IV first stage, and the logit's bias and time.

Run: python benchmarks/grouped_family.py [mixture] [iv] [logit] [speed]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from common import accuracy, race, replicate, show
from scipy import special
from scipy.signal import lfilter

import skpanel as sp
from skpanel.datasets import make_binary_panel, make_grouped_panel

N, T, COUNT = 1000, 15, 200
DESIGNS = [
    "Table 3A", "X has no groups", "X clustered by industry",
    "X dominated by industry", "X serially correlated",
    "heavy tails, t(3)", "heteroskedastic",
]  # fmt: skip


def varied(name, seed):
    """Change one thing in the design of Table 3A."""
    plain_x = name == "X has no groups"
    data = make_grouped_panel(c_tau=0.0 if plain_x else 0.5, random_state=seed)
    random = np.random.default_rng(seed)
    extra, errors = np.zeros((2, N, T)), random.normal(size=(N, T))
    if name == "X clustered by industry":
        extra = 1.5 * random.normal(size=(2, 10, T))[:, random.integers(10, size=N)]
    elif name == "X dominated by industry":
        extra = 4 * random.normal(size=(2, 5, T))[:, random.integers(5, size=N)]
    elif name == "X serially correlated":
        extra = lfilter([1.0], [1.0, -0.9], random.normal(size=(2, N, T + 50)))[
            ..., 50:
        ]
    elif name == "heavy tails, t(3)":
        errors = random.standard_t(3, (N, T)) / 3**0.5
    elif name == "heteroskedastic":
        errors *= random.lognormal(-0.25, 0.5, (N, 1))
    if name != "Table 3A":
        data.X += extra.reshape(2, -1).T
        shocks = data.group_effects.to_numpy()[data.labels]
        data.y = data.X @ data.coef + (shocks + 5**0.5 * errors).ravel()
    return data


def mixture_draw(name, seed):
    data = varied(name, seed)
    squares = sp.GroupFixedEffects(5, random_state=seed).fit(data.X, data.y)
    mixture = sp.MixtureGroupEffects(5, random_state=seed).fit(data.X, data.y)
    fits = {"least squares": squares, "mixture": mixture}
    return {
        (n, key): v
        for n, model in fits.items()
        for key, v in accuracy(model, data).items()
    }


def membership_draw(name, seed):
    data, found = varied(name, seed), {}
    for kind in ("joint", "auto"):
        model = sp.MixtureGroupEffects(5, membership=kind, random_state=seed)
        scores = accuracy(model.fit(data.X, data.y), data)
        scores["warns"] = "clearly worse" in " ".join(str(model.summary()).split())
        found |= {(kind, key): value for key, value in scores.items()}
    return found


def iv_draw(confounded, seed):
    data = make_grouped_panel(endogenous=True, random_state=seed)
    if confounded:  # x1 gets a group shock of its own, which moves with z's
        shift = (
            data.X["z"]
            .groupby([data.labels.to_numpy().repeat(T), "time"])
            .transform("mean")
        )
        data.X["x1"] += shift
        data.y += shift
    found = {}
    for stage, debias in product(("effects", "pooled"), (False, True)):
        model = sp.GroupFixedEffectsIV(
            5, endog="x1", instruments="z", first_stage=stage, debias=debias
        )
        fit = model.set_params(random_state=seed).fit(data.X, data.y)
        name = stage + ", debiased" * debias
        found |= {(name, key): value for key, value in accuracy(fit, data).items()}
    return found


def summarise(draw, designs):
    for label, design in designs.items():
        found = replicate(draw, COUNT, design).mean()
        for name in dict.fromkeys(key[0] for key in found.index):
            yield {
                "design": label,
                "estimator": name,
                "misclassified": f"{found[name, 'misclassified']:.3f}",
                "bias": f"{found[name, 'bias']:.4f}",
                "RMSE": f"{found[name, 'squared error'] ** 0.5:.4f}",
                "covers": f"{found[name, 'covers']:.3f}",
                **{k[1]: v for k, v in found.items() if k == (name, "warns")},
            }


def logit_draw(n_periods, exposure, seed):
    """A true logit with slopes 1 and 2, and group shocks of standard deviation 2."""
    random, count = np.random.default_rng(seed), 10_000 // n_periods
    labels, shocks = np.arange(count) % 5, 2 * random.normal(size=(5, n_periods))
    index = pd.MultiIndex.from_product([range(count), range(n_periods)])
    X = pd.DataFrame(random.normal(size=(len(index), 2)), index)
    X[1] += exposure * shocks[labels].ravel()
    y = random.random(len(X)) < special.expit(X @ [1, 2] + shocks[labels].ravel())
    models = {
        "known groups": {"init": labels, "max_iter": 0},
        "penalty 1": {},
        "penalty 0": {"penalty": 0},
    }
    found = {}
    for name, options in models.items():
        model = sp.GroupFixedEffectsClassifier(5, demean=False, **options)
        low, high = model.set_params(random_state=seed).fit(X, y).conf_int().iloc[1]
        found |= {name: model.coef_[1] / 2 - 1, f"{name} covers": low <= 2 <= high}
    return found


def logit_speed(seed):
    data = make_binary_panel(random_state=seed)
    logit, linear = (
        sp.GroupFixedEffectsClassifier(5, link=link, random_state=0)
        for link in ("logit", "linear")
    )
    times = race(
        lambda: logit.fit(data.X, data.y), lambda: linear.fit(data.X, data.y), repeats=3
    )
    return {"draw": seed, "logit (s)": times[0], "logit / linear": times[0] / times[1]}


if __name__ == "__main__":
    parts = sys.argv[1:] or ["mixture", "membership", "iv", "logit", "speed"]
    if "mixture" in parts:
        show(
            f"{COUNT} replications",
            summarise(mixture_draw, {name: name for name in DESIGNS}),
        )
    if "membership" in parts:
        designs = {name: name for name in ("Table 3A", "X dominated by industry")}
        show(f"membership=, {COUNT} replications", summarise(membership_draw, designs))
    if "iv" in parts:
        designs = {"Table 12A": False, "x1 has group shocks of its own": True}
        show(f"The first stage, {COUNT} replications", summarise(iv_draw, designs))
    if "logit" in parts:
        rows = (
            {"T": t, "shocks in x": share, **replicate(logit_draw, 40, t, share).mean()}
            for t, share in [(10, 0), (25, 0), (50, 0), (10, 0.4), (25, 0.4)]
        )
        show("Relative bias of the logit slope, 10,000 rows, 40 replications", rows)
    if "speed" in parts:
        show("1,000 x 10, five groups", map(logit_speed, range(3)))
