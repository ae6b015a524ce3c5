"""Unbalanced, shuffled panels with an outcome and the columns for every estimator.

Each has the ids firm and year, the regressors x1 and x2, the weights w, and a mark
of the rows to train on, so that the others hold new firms and new years.
"""

import numpy as np
import pandas as pd
from helpers import messy_panel


def _firms():
    frame = messy_panel(3, n_firms=90, n_years=9, missing=0.12).reset_index(drop=True)
    frame = frame.drop(columns="group")  # or it would hide the estimated groups
    number = frame["firm"].str[1:].astype(int)
    random = np.random.default_rng(0)
    frame["z"] = frame["x1"] + random.normal(size=len(frame))
    frame["w"] = 0.5 + number % 4  # some estimators take entities whole
    frame["number"] = number
    frame["industry"] = number % 7
    frame["sector"] = np.array(["mining", "retail", "banks"])[frame["region"] % 3]
    frame["train"] = (number < 75) & (frame["year"] < 2007)
    frame["binary"] = frame["y"] > 0
    frame["count"] = np.exp(frame["y"] / 3).round()
    frame["size"] = np.exp(random.normal(size=len(frame)) / 4)
    _add_limited_outcomes(frame, random)
    _add_treatments(frame, random)
    return frame


def _add_limited_outcomes(frame, random):
    effect, other_effect = random.normal(size=(2, 90))[:, frame["number"]]
    first, second, excluded = random.normal(size=(3, len(frame)))
    index = 0.4 * frame["x1"] - 0.5 * frame["x2"]
    latent = index + 0.8 * effect + first
    frame["v"] = excluded
    frame["chosen"] = latent > 0
    frame["rank"] = np.digitize(latent, [-1, 0, 1])
    frame["censored"] = latent.clip(0)
    frame["truncated"] = latent.where(latent > -1.5)
    frame["visits"] = random.poisson(np.exp(index + 0.6 * effect) * frame["size"])

    selected = 0.5 + 0.2 * frame["x1"] + excluded + 0.7 * other_effect + second > 0
    frame["seen"] = (latent + 0.5 * second + 0.4 * other_effect).where(selected)

    life = np.exp(index + 0.5 * effect) * random.exponential(size=len(frame)) ** 0.7
    frame["life"] = life.clip(upper=3)
    frame["exit"] = life < 3
    frame["entry"] = frame["life"] * random.uniform(-0.5, 0.5, len(frame)).clip(0)


def _add_treatments(frame, random):
    choice, noise, running = random.normal(size=(3, len(frame)))
    index = 0.4 * frame["x1"] - 0.5 * frame["x2"]
    first_year = np.array([2003, 2005, np.inf])[frame["number"] // 3 % 3]
    frame["on"] = frame["year"] >= first_year
    frame["response"] = frame["y"] + frame["on"]
    frame["treated"] = 0.5 * index + 0.7 * frame["v"] + choice > 0
    frame["gain"] = index + frame["treated"] + 0.5 * choice + noise
    frame["running"] = running
    frame["above"] = (running >= 0) ^ (random.random(len(frame)) < 0.1)
    frame["jump"] = index + np.sin(running) + frame["above"] + 0.5 * noise


def _assets():
    """Few entities and many periods; x1 and x2 are factors that all of them share."""
    random = np.random.default_rng(0)
    number, year = np.divmod(np.arange(8 * 70), 70)
    factors = 0.3 + random.normal(size=(2, 70))[:, year]
    betas = 1 + random.normal(size=(2, 8))[:, number]
    frame = pd.DataFrame({"firm": [f"f{k}" for k in number], "year": 1950 + year})
    frame["x1"], frame["x2"] = factors
    frame["y"] = (betas * factors).sum(axis=0) + random.normal(size=len(frame))
    frame["sector"] = np.array(["mining", "retail", "banks"])[year % 3]
    frame["returns"] = frame["y"]
    frame["w"] = 0.5 + number % 4
    frame["number"] = number
    frame["train"] = (number < 7) & (year < 62)
    return frame.sample(frac=0.95, random_state=0).reset_index(drop=True)


FIRMS = _firms()
ASSETS = _assets()
