"""LatentGroupRegressor on real panels, with groups planted in them and without.

Run: python benchmarks/latent.py [planted] [placebo] [choice] [paper] [seeds] [paths]
[forecasts] [warning] [speed] [large] [draws=100]. Most parts need ../shared.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
from common import accuracy, race, replicate, show
from real_panels import (
    PLANTED_IN,
    REAL,
    as_rows,
    planted_panel,
    real_panel,
    skewed_panel,
    some_entities,
)
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

import skpanel as sp
from skpanel.datasets import make_binary_panel, make_firm_panel, make_grouped_panel
from skpanel.metrics import misclassification_rate

SHOCKS = {"three groups": (1.0, 0), "half as large": (0.5, 0), "two factors": (1.0, 2)}


def latent(n_groups, seed, **options):
    return sp.LatentGroupRegressor(n_groups, random_state=seed, n_jobs=1, **options)


def least_squares(n_groups, seed):
    return sp.GroupFixedEffects(n_groups, errors="auto", random_state=seed, n_jobs=1)


def covers(model, truth):
    low, high = model.conf_int().iloc[0]
    return float(low <= truth <= high)


def planted_draw(name, shocks, build, seed):
    size, n_factors = SHOCKS[shocks]
    X, y, labels = planted_panel(name, size, n_factors, seed)
    model = build(5 if n_factors else 3, seed).fit(X, y)
    found = {"misplaced": np.nan, "expected": np.nan}
    if not n_factors:
        true = labels[model.labels_.index]
        found["misplaced"] = misclassification_rate(true, model.labels_)
        found["expected"] = 1 - model.membership_proba_.max(axis=1).mean()
    error = model.coef_[0] - 1
    return found | {"bias": error, "RMSE": error**2, "coverage": covers(model, 1)}


def planted(draws):
    for name in PLANTED_IN:
        for shocks in SHOCKS:
            means = replicate(planted_draw, draws, name, shocks, latent).mean()
            means["RMSE"] **= 0.5
            yield {"outcome": name, "shocks": shocks, **means}


def placebo_draw(name, n_groups, seed):
    """Give each entity the first regressor's series of another."""
    random = np.random.default_rng(seed)
    X, y = real_panel(name)
    y = y.unstack()
    x = X.iloc[:, 0].unstack().reindex_like(y).to_numpy()
    entities, periods = some_entities(x + y.to_numpy(), random)
    x = x[random.permutation(entities)][:, periods]
    model = latent(n_groups, seed).fit(*as_rows(x, y.to_numpy()[entities][:, periods]))
    return {"rejects": 1 - covers(model, 0)}


def placebo(draws):
    rates = {
        name: replicate(placebo_draw, draws, name, 4)["rejects"].mean() for name in REAL
    }
    yield {**rates, "mean": np.mean(list(rates.values()))}


def choice_draw(name, seed):
    if name == "skewed noise":
        X, y = skewed_panel(seed)
    else:
        X, y, _ = planted_panel(name, 1.0, 0, seed)
    return {"chosen": latent("auto", seed).fit(X, y).n_groups_}


def choice(draws):
    for name in [*PLANTED_IN, "skewed noise"]:
        chosen = replicate(choice_draw, draws, name)["chosen"].clip(upper=5)
        shares = {str(g): float(np.mean(chosen == g)) for g in range(1, 5)}
        yield {"outcome": name, **shares, "5 or more": float(np.mean(chosen == 5))}


def paper_draw(build, seed):
    data = make_grouped_panel(random_state=seed)
    return accuracy(build(5, seed).fit(data.X, data.y), data)


def published(n_groups, seed):
    return sp.GroupFixedEffects(n_groups, random_state=seed, n_jobs=1)


def paper(draws):
    for build in (published, latent):
        yield {
            "estimator": build.__name__,
            **replicate(paper_draw, draws, build).mean(),
        }


def seed_draw(name, n_groups, seed):
    model = latent(n_groups, seed).fit(*real_panel(name))
    found = {"groups": model.n_groups_, "expected": model.expected_misplaced_}
    return found | {"coef": model.coef_, "std_errors": model.std_errors_}


def seeds(draws):
    for name in REAL:
        for n_groups in ("auto", 3, 5):
            fits = replicate(seed_draw, 10, name, n_groups)
            coef = np.array(list(fits["coef"]))
            errors = np.mean(list(fits["std_errors"]), axis=0)
            yield {
                "panel": name,
                "n_groups": n_groups,
                "chosen": sorted(set(fits["groups"])),
                "expected misplaced": fits["expected"].mean(),
                "first slope": coef[:, 0].mean(),
                "farthest, in standard errors": np.max(
                    np.abs(coef - coef.mean(0)) / errors
                ),
            }


def path_draw(design, seed):
    """Return the share of the true paths, less their means, that the bands hold."""
    random = np.random.default_rng(seed)
    n_entities, n_periods = 300, 20
    labels = np.arange(n_entities) % 3
    paths = (0.5 if design == "weak groups" else 1) * random.normal(size=(3, n_periods))
    noise = random.standard_t(4, (n_entities, n_periods))
    noise *= np.exp(0.5 * random.normal(size=(n_entities, 1)))
    noise = lfilter([1], [1, -0.9 if design == "persistent" else 0], noise)
    x = random.normal(size=noise.shape) + 0.5 * paths[labels]
    if design == "staggered":
        since = np.arange(n_periods) - random.integers(-5, 15, (n_entities, 1))
        x[(since < 0) | (since > 9)] = np.nan
    model = latent(3, seed).fit(*as_rows(x, x + paths[labels] + noise))
    gaps = model.group_effects_.to_numpy()[:, None] - paths
    gaps -= np.nanmean(gaps, axis=2, keepdims=True)
    gaps = gaps[linear_sum_assignment(np.nanvar(gaps, axis=2))]
    return {"coverage": np.mean(np.abs(gaps) < 1.96 * model.group_effects_std_errors_)}


def paths(draws):
    for design in ("independent", "persistent", "staggered", "weak groups"):
        yield {"design": design, **replicate(path_draw, draws, design).mean()}


def forecasts(draws):
    for name in REAL:
        X, y = real_panel(name)
        years = y.index.get_level_values("time")
        last = sp.Lagger().fit_transform(y.to_frame()).iloc[:, 0]
        errors = []
        for year in sorted(set(years))[-3:]:
            model = latent(3, 0).fit(X[years < year], y[years < year])
            test = years == year
            errors.append(y[test].to_numpy() - [model.predict(X[test]), last[test]])
        errors = np.hstack(errors)
        squares = np.mean(errors[:, np.isfinite(errors).all(axis=0)] ** 2, axis=1)
        yield {
            "panel": name,
            "RMSE over the last value's": (squares[0] / squares[1]) ** 0.5,
        }


def warning_draw(design, errors, seed):
    n_groups = 5
    if design in REAL:
        X, y = real_panel(design)
    elif design == "simulated firms":
        data, n_groups = make_firm_panel(random_state=seed), 3
        X, y = data.X, data.y
    else:
        options = {"shocks": design} if design != "binary" else {}
        make = make_binary_panel if design == "binary" else make_grouped_panel
        data = make(random_state=seed, **options)
        X, y = data.X, data.y.astype(float)
    model = sp.GroupFixedEffects(n_groups, errors=errors, random_state=seed, n_jobs=1)
    return {"warns": "LatentGroupRegressor" in str(model.fit(X, y).summary())}


def warning(draws):
    for design in [*REAL, "frequent", "sparse", "binary", "simulated firms"]:
        count = 4 if design in REAL else draws
        rates = {
            errors: replicate(warning_draw, count, design, errors)["warns"].mean()
            for errors in ("iid", "auto")
        }
        yield {"panel": design, **rates}


def speed(draws):
    X, y = real_panel("firms")
    seconds = []
    for seed in range(3):
        models = [
            sp.GroupFixedEffects(5, errors="auto", random_state=seed),
            sp.LatentGroupRegressor(5, random_state=seed),
            sp.LatentGroupRegressor(random_state=seed),
        ]
        seconds = race(*(lambda m=m: m.fit(X, y) for m in models), repeats=3)
        yield {
            "seed": seed,
            "least squares, s": seconds[0],
            "five groups over it": seconds[1] / seconds[0],
            "auto over five groups": seconds[2] / seconds[1],
            "chosen": models[2].n_groups_,
        }


def one_large_fit(n_entities, n_periods):
    import resource

    random = np.random.default_rng(0)
    shocks = random.normal(size=(3, n_periods))[np.arange(n_entities) % 3]
    noise = random.standard_t(4, shocks.shape)
    noise *= np.exp(0.5 * random.normal(size=(n_entities, 1)))
    x = random.normal(size=shocks.shape) + 0.5 * shocks
    x[random.random(x.shape) < 0.1] = np.nan
    X, y = as_rows(x, x + shocks + lfilter([1], [1, -0.7], noise))
    sp.LatentGroupRegressor(3).fit(*skewed_panel(0))  # loads the kernels
    start = time.perf_counter()
    model = sp.LatentGroupRegressor(random_state=0).fit(X, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(time.perf_counter() - start, peak, model.n_groups_, model.coef_[0])


def large(draws):
    for shape in [(5000, 50), (20_000, 50), (500, 500), (500, 2000)]:
        command = [sys.executable, __file__, "one", *map(str, shape)]
        numbers = map(float, subprocess.check_output(command).split())
        names = "seconds", "peak GB", "groups", "slope"
        yield {"entities, periods": shape, **dict(zip(names, numbers, strict=True))}


PARTS = [
    planted,
    placebo,
    choice,
    paper,
    seeds,
    paths,
    forecasts,
    warning,
    speed,
    large,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    words = sys.argv[1:]
    if words[:1] == ["one"]:
        one_large_fit(*map(int, words[1:]))
        sys.exit()
    draws = next((int(w[6:]) for w in words if w.startswith("draws=")), 100)
    asked = [part for part in PARTS if part.__name__ in words] or PARTS
    for part in asked:
        show(part.__name__, part(draws))
