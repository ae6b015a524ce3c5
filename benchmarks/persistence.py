"""Groups, tests and intervals when errors persist, on real and simulated panels.

Run: python benchmarks/persistence.py [placebo] [planted] [simulated] [choice]
[coverage] [chances] [speed]. Panels that need ../shared are left out without it.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import SHARED, accuracy, peak_bytes, race, replicate, show
from linearmodels.datasets import munnell, wage_panel
from scipy.signal import lfilter

import skpanel as sp
from skpanel.datasets import load_gapminder, make_grouped_panel
from skpanel.metrics import misclassification_rate

ERRORS = ["white", "AR(1) 0.5", "AR(1) 0.9", "random walk and noise", "entity trends"]


def real_panels():
    """Return x and y of each balanced real panel, as entities by periods."""
    gapminder, states = load_gapminder(), munnell.load()
    states = states.assign(x=np.log(states["P_CAP"]), y=np.log(states["GSP"]))
    found = {
        "life expectancy": (
            gapminder.X.assign(y=gapminder.y).reset_index(),
            "country",
            "year",
            "log_income",
            "y",
        ),
        "state product": (states, "STATE", "YR", "x", "y"),
        "wages": (wage_panel.load(), "nr", "year", "hours", "lwage"),
    }
    files = {
        "crime": ("reference/data/crime", "county", "year", "lprbarr", "lcrmrte"),
        "employment": ("reference/data/empluk", "firm", "year", "w", "n"),
        "democracy": (
            "data/democracy_balanced",
            "country",
            "year",
            "lag_income",
            "democracy",
        ),
    }
    for name, (file, *columns) in files.items() if SHARED.exists() else ():
        found[name] = pd.read_csv(SHARED / f"{file}.csv"), *columns
    panels = {}
    for name, (frame, entity, time, x, y) in found.items():
        if name == "employment":  # the years that most firms have
            frame = frame[frame[time].between(1977, 1983)]
        tables = (
            frame.pivot(index=entity, columns=time, values=v).dropna() for v in (x, y)
        )
        panels[name] = [table.to_numpy(float) for table in tables]
    return panels


def long(x, y, missing=0.0, random=None):
    index = pd.MultiIndex.from_product(map(range, y.shape), names=["entity", "time"])
    frame = pd.DataFrame({"x": x.ravel(), "y": y.ravel()}, index)
    frame = frame[random.random(len(frame)) >= missing] if missing else frame
    return frame[["x"]], frame["y"]


def fit(n_groups, data, errors, seed, **options):
    return sp.GroupFixedEffects(
        n_groups, errors=errors, random_state=seed, **options
    ).fit(*data)


def placebo_draw(x, y, seed):
    """Give each entity another's regressor, which then has no effect."""
    data = long(x[np.random.default_rng(seed).permutation(len(x))], y)
    models = {
        "iid": fit(4, data, "iid", seed),
        "auto, debias=False": fit(4, data, "auto", seed, debias=False),
        "auto": fit(4, data, "auto", seed),
    }
    return {
        k: m.summary().to_frame()["p_value"].item() < 0.05 for k, m in models.items()
    }


def plant(x, y, n_groups, missing, seed):
    """Add group shocks whose spread is that of one period's own change."""
    random = np.random.default_rng(seed)
    changes = np.diff(y - y.mean(axis=0))
    labels = random.permutation(len(y)) % n_groups
    shocks = changes.std() * random.normal(size=(n_groups, y.shape[1]))
    return long(x, y + shocks[labels], missing, random), pd.Series(labels)


def planted_draw(x, y, missing, seed):
    """Beside the fits: the nearest of the true groups' paths, and two remedies."""
    data, labels = plant(x, y, 3, missing, seed)
    labels = labels[data[1].index.unique("entity")]
    known = fit(3, data, "auto", seed, init=labels, max_iter=0, debias=False)
    model = fit(3, data, "auto", seed, debias=False)
    changes = (data[1] - model.predict(data[0])).groupby("entity").diff()
    noise = (changes**2).groupby("entity").transform("mean")
    weights = 1 / (noise.fillna(noise.median()) + noise.median())
    found = {
        "iid": fit(3, data, "iid", seed).labels_,
        "auto": model.labels_,
        "paths known": known.membership_proba_.idxmax(axis=1),
        "min_group_size": fit(
            3, data, "auto", seed, min_group_size=len(y) // 5
        ).labels_,
        "weighted": model.fit(*data, weights).labels_,
    }
    return {name: misclassification_rate(labels, v) for name, v in found.items()}


def simulate(kind, n_groups, seed, shape=(400, 15), missing=0.0):
    """Return data with a slope of one, in which x moves with the groups' shocks."""
    random = np.random.default_rng(seed)
    labels = np.arange(shape[0]) % n_groups
    shocks = 0.8 * random.normal(size=(n_groups, shape[1]))[labels]
    white, more, own = random.normal(size=(3, shape[0], shape[1] + 50))
    errors = {
        "white": white,
        "AR(1) 0.5": lfilter([1], [1, -0.5], white),
        "AR(1) 0.9": lfilter([1], [1, -0.9], white),
        "random walk and noise": 0.8 * more.cumsum(axis=1) + 0.4 * white,
        "entity trends": 0.8 * white + 0.5 * more[:, :1] * np.arange(shape[1] + 50),
    }[kind][:, 50:]
    x = lfilter([1], [1, -0.7], own)[:, 50:] + 0.5 * shocks
    return long(x, x + shocks + errors, missing, random), pd.Series(labels)


def simulated_draw(kind, seed):
    found = {}
    for missing in (0.0, 0.3):
        data, labels = simulate(kind, 3, seed, missing=missing)
        for errors in ("iid", "auto"):
            model = fit(3, data, errors, seed)
            name = f"{errors}{', 30% missing' * bool(missing)}"
            found[name] = misclassification_rate(
                labels[model.labels_.index], model.labels_
            )
            if not missing:
                low, high = model.conf_int().iloc[0]
                found[f"{errors} covers"] = low <= 1 <= high
    return found


def chosen(data, seed):
    return (
        sp.GroupFixedEffectsCV(range(1, 8), errors="auto", random_state=seed)
        .fit(*data)
        .n_groups_
    )


def choice_draw(kind, seed):
    return {f"G={g}": chosen(simulate(kind, g, seed)[0], seed) == g for g in (1, 3, 5)}


def planted_choice_draw(x, y, seed):
    return {"chosen": chosen(plant(x, y, 3, 0.0, seed)[0], seed)}


def coverage_draw(n_groups, seed):
    data = make_grouped_panel(random_state=seed)
    found = {}
    for name, options in [
        ("iid", {}),
        ("iid, debias=True", {"debias": True}),
        ("auto", {}),
    ]:
        model = fit(n_groups, (data.X, data.y), name.partition(",")[0], seed, **options)
        bounds = model.conf_int()
        found[name] = (
            (bounds["lower"] <= data.coef) & (data.coef <= bounds["upper"])
        ).mean()
        found[f"{name}: bias"] = accuracy(model, data)["bias"]
    return found


def chances_draw(data, labels, kind):
    """Return each entity's chance of its own group, and whether that is right."""
    model = kind(3, errors="auto", random_state=0).fit(*data)
    truth = labels[model.labels_.index]
    match = pd.crosstab(model.labels_, truth).idxmax(axis=1)
    return pd.DataFrame(
        {
            "chance": model.membership_proba_.max(axis=1),
            "right": model.labels_.map(match) == truth,
        }
    )


def chances():
    draws = {"simulated": [simulate(ERRORS[3], 3, s, missing=0.5) for s in range(30)]}
    draws["planted"] = [
        plant(x, y, 3, 0.3, s) for x, y in real_panels().values() for s in range(10)
    ]
    kinds = sp.GroupFixedEffects, sp.MixtureGroupEffects
    for kind, (name, samples) in product(kinds, draws.items()):
        table = pd.concat([chances_draw(*sample, kind) for sample in samples])
        bins = pd.cut(table["chance"], [0, 0.7, 0.9, 0.99, 1])
        for bounds, part in table.groupby(bins, observed=True):
            yield {
                "estimator": kind.__name__,
                "design": name,
                "bin": str(bounds),
                "entities": len(part),
                **part.mean(),
            }


def staggered(seed, n_firms=20_000, n_years=50):
    """Return firms that enter and leave, with ten regressors and persistent errors."""
    (X, y), _ = simulate(ERRORS[3], 5, seed, (n_firms, n_years))
    random = np.random.default_rng(seed)
    X = X.assign(**{f"z{k}": random.normal(size=len(X)) for k in range(9)})
    entry = random.integers(-20, n_years - 4, n_firms).clip(0)
    firm, year = (X.index.get_level_values(k) for k in (0, 1))
    alive = (year >= entry[firm]) & (
        year < (entry + random.integers(5, 45, n_firms))[firm]
    )
    return X[alive], y[alive]


def speed():
    designs = {
        "1,000 by 15": simulate(ERRORS[2], 5, 0, (1000, 15))[0],
        "5,000 by 20": simulate(ERRORS[2], 5, 0, (5000, 20))[0],
        "100,000 by 20": simulate(ERRORS[2], 5, 0, (100_000, 20))[0],
        "1,000 by 15, 30% missing": simulate(ERRORS[2], 5, 0, (1000, 15), 0.3)[0],
        "20,000 by 50, staggered, 10 regressors": staggered(0),
        "100 by 2,000, 10% missing": simulate(ERRORS[2], 5, 0, (100, 2000), 0.1)[0],
    }
    for name, data in designs.items():
        plain, auto = (lambda e=e, d=data: fit(5, d, e, 0) for e in ("iid", "auto"))
        times = race(plain, auto)
        yield {
            "panel": name,
            "seconds": times[1],
            "time / iid": times[1] / times[0],
            "memory / iid": peak_bytes(auto) / peak_bytes(plain),
        }


def by_panel(draw, count, *more):
    for name, (x, y) in real_panels().items():
        yield {
            "panel": f"{name}, {len(y)} by {y.shape[1]}",
            **replicate(draw, count, x, y, *more).mean(),
        }


def planted_choices():
    for name, (x, y) in real_panels().items():
        counts = replicate(planted_choice_draw, 20, x, y)["chosen"].value_counts()
        yield {"panel": name, "chosen": counts.to_dict()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {
        "placebo": [by_panel(placebo_draw, 200)],
        "planted": [by_panel(planted_draw, 30, missing) for missing in (0.0, 0.3)],
        "simulated": [
            ({"errors": k, **replicate(simulated_draw, 100, k).mean()} for k in ERRORS)
        ],
        "choice": [
            ({"errors": k, **replicate(choice_draw, 10, k).mean()} for k in ERRORS),
            planted_choices(),
        ],
        "coverage": [
            ({"G": g, **replicate(coverage_draw, 500, g).mean()} for g in (5, 8))
        ],
        "chances": [chances()],
        "speed": [speed()],
    }
    for name in sys.argv[1:] or tables:
        for rows in tables[name]:
            show(name, rows)
