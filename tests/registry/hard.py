"""Hard designs with the registry's columns, in which x1 and the treatments do nothing.

So the true value of every estimator's first reported effect is zero.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skpanel.covariance import Clustered
from skpanel.exceptions import CollinearityWarning, InferenceWarning

ORDINARY = {"ordinary": {}}
HARD = {
    "few clusters": {"n_firms": 6},
    "dominant firm": {"dominant": 0.7},
    "dominant state": {"big_state": 0.5},
    "small cohorts": {"n_treated": 3},
    "few controls": {"n_controls": 2},
    "rare events": {"n_events": 5},
    "outliers in x": {"wild_x": 2},
    "outliers in y": {"wild_y": 5},
}
# Near the line between a warning and none.
MILD = {
    "12 clusters": {"n_firms": 12},
    "a large state": {"big_state": 0.3},
    "9 treated": {"n_treated": 9},
    "15 events": {"n_events": 15},
}
DESIGNS = ORDINARY | HARD | MILD


def _persistent(random, shape, rho):
    values = random.normal(size=shape)
    for t in range(1, shape[1]):
        values[:, t] = rho * values[:, t - 1] + np.sqrt(1 - rho**2) * values[:, t]
    return values


def _adoption(n_firms, n_years, n_treated, n_controls):
    """Return each firm's first treated year, which for the controls is too late."""
    first = np.array([4, 6, n_years])[np.arange(n_firms) % 3]
    if n_treated:
        n_treated = min(n_treated, n_firms)
        first = np.full(n_firms, n_years)
        first[:n_treated] = 3 + np.arange(n_treated) % 4
    if n_controls:
        first = np.where(np.arange(n_firms) < n_controls, n_years, 4)
    return first


def hard_panel(case, seed, n_firms=90, dominant=0, big_state=0, **rare):
    """Draw a panel on which the case's own assumptions hold."""
    random = np.random.default_rng(seed)
    assets = "returns" in case.frame
    n_years = 9
    if assets:  # the periods are its clusters
        n_firms, n_years = 6, min(n_firms + 4, 90)
    shape = n_firms, n_years
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    tags = case.build()._panel_tags
    clustered = getattr(case.build(), "cov", None) == "cluster"
    white = tags.lagged or (tags.grouped and "errors" not in case.settings)
    white |= "model" in case.settings
    rho = 0.5 * (clustered and not white)

    # One state holds a share of the firms, and each of the others holds two.
    state = np.maximum(np.arange(n_firms) // 2 - int(big_state * n_firms / 2), 0)
    x1, x2 = (_persistent(random, shape, 0.0 if assets else 0.5) for _ in range(2))
    errors = _persistent(random, shape, rho)
    errors += clustered * 0.7 * random.normal(size=(n_firms, 1))
    if big_state and clustered:
        x1 += 0.5 * random.normal(size=shape)[state]
        errors += 0.5 * random.normal(size=shape)[state]
    if dominant:  # it has that share of the variation, both within and between firms
        means = x1.mean(axis=1, keepdims=True)
        parts = [x1 - means, means]
        for part in parts:
            squares = np.square(part).sum(axis=1)
            part[0] *= np.sqrt(
                dominant / (1 - dominant) * squares[1:].sum() / squares[0]
            )
        x1 = sum(parts)
    n_treated, n_controls = rare.get("n_treated", 0), rare.get("n_controls", 0)
    on = year >= _adoption(n_firms, n_years, n_treated, n_controls)[firm]
    x1 = x1.ravel()
    if n_treated or n_controls:
        x1 = 1.0 * on
    typos = random.choice(len(x1), rare.get("wild_x", 0), replace=False)
    x1[typos] = random.choice([-40.0, 40.0], len(typos)) if assets else 40.0
    x2, errors = x2.ravel(), errors.ravel()
    if assets:
        x1, x2 = x1[year], x2[year]
        errors += x2 * random.normal(size=n_firms)[firm]
    frame = pd.DataFrame({"firm": firm, "year": 2000 + year, "x1": x1, "x2": x2})
    frame = frame.assign(state=state[firm], industry=firm % 15, on=on)
    frame["z"] = x1 + 0.5 * x1.std() * random.normal(size=len(x1))

    index = 0.5 * x2
    if case.name == "TwoPassFamaMacBeth":  # the true premium is x1's mean
        frame["x1"] -= 1.0 * on[:n_years].mean() if n_treated or n_controls else 0.0
        index = index + frame["x1"] * 2 * random.normal(size=n_firms)[firm]
    if tags.grouped or "model" in case.settings:
        n_groups = case.settings.get("n_groups", 3 if "model" in case.settings else 2)
        paths = random.normal(size=(np.max(n_groups), n_years))
        index = index + 1.5 * paths[firm // 3 % len(paths), year]
    wild = random.choice(len(x1), rare.get("wild_y", 0), replace=False)
    errors[wild] += 40.0
    _add_outcomes(frame, np.asarray(index + errors), rare.get("n_events", 0), random)
    _add_selection(frame, n_treated, n_controls, dominant, random)
    return frame


def _add_outcomes(frame, latent, n_events, random):
    """Add every kind of outcome; with ``n_events``, only so many rows show anything."""
    count = len(frame)
    cut = np.sort(latent)[-n_events - 1] if n_events else 0.0
    above = latent > cut
    frame["y"] = 1.0 * above if n_events else latent
    frame["response"] = frame["gain"] = frame["jump"] = frame["y"]
    frame["binary"] = frame["chosen"] = above
    frame["rank"] = np.digitize(latent, [cut, cut + 0.3] if n_events else [-1, 0, 1])
    frame["censored"] = (latent - cut).clip(0)
    frame["truncated"] = np.where(latent > -1.5, latent, np.nan)
    frame["size"] = np.exp(random.normal(size=count) / 4)
    rate = np.exp(latent.clip(max=8) / 2)
    visits = random.poisson(rate * frame["size"])
    frame["count"] = frame["visits"] = above * (1 + visits) if n_events else visits
    frame["v"] = random.normal(size=count)
    selection = frame["v"] + random.normal(size=count)
    lowest = np.sort(selection)[-3 * n_events - 1] if n_events else -0.5
    frame["seen"] = np.where(selection > lowest, latent, np.nan)
    life = random.exponential(size=count) ** 0.7 / rate
    end = np.sort(life)[n_events] if n_events else 3.0
    frame["life"], frame["exit"] = life.clip(max=end), life < end
    frame["entry"] = 0.0


def _add_selection(frame, n_treated, n_controls, dominant, random):
    """Add the treatments that are chosen by row, or assigned at a cutoff."""
    count = len(frame)
    choice = 0.3 * frame["x2"] + 0.7 * frame["v"] + random.normal(size=count)
    frame["treated"] = choice > 0
    frame["running"] = random.uniform(-2, 2, count)
    if n_treated or n_controls:
        ranks = choice.rank()
        frame["treated"] = ranks > (n_controls or count - n_treated)
        few = ranks <= 4 * (n_controls or n_treated)
        frame["running"] = frame["running"].abs() * np.where(few, -1, 1)
    if dominant:
        frame["treated"] = (frame["firm"] == 0) | (choice.rank() > count - 6)
    frame["above"] = (frame["running"] >= 0) ^ (random.random(count) < 0.05)


def trial(case, design, seed):
    """Fit once; tell whether the interval covers, and whether the fit spoke up."""
    settings = DESIGNS[design]
    frame = hard_panel(case, seed, **settings)
    columns = ["firm", "year", "x1", "x2", *case.columns]
    model = case.build(**({"n_boot": 29} if "n_boot" in case.settings else {}))
    if (
        "big_state" in settings
        and model.cov == "cluster"
        and "model" not in case.settings
    ):
        model.set_params(cov=Clustered("state"))
        columns.append("state")
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            model.fit(frame[columns], frame[case.outcome])
        except ValueError as error:
            return {"covers": True, "warns": True, "said": f"refused: {error}"}
    said = [
        w
        for w in seen
        if issubclass(
            w.category, InferenceWarning | ConvergenceWarning | CollinearityWarning
        )
    ]
    table = model.summary().to_frame()
    first = [
        k for k, name in enumerate(table.index) if "x1" in str(name).replace("lag", "")
    ]
    if "treated" in table.index or not first:
        first = [list(table.index).index("treated") if "treated" in table.index else 0]
    low, high = table[["lower", "upper"]].iloc[first[0]]
    return {
        "covers": not (low > 0 or high < 0),
        "warns": bool(said),
        "said": str(said[0].message) if said else "",
    }
