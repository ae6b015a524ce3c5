"""Discrete, limited and duration models: time beside the peers, and coverage.

R's peers run if Rscript has lme4 and survival. Add "coverage" for the simulation alone.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import skpanel as sp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from limited.simulated import MODELS, draw, model_for

X = ["x1", "x2", "x3"]
RIGHT = " + ".join(X)


def panel(n_firms, n_years=10):
    random = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    frame = pd.DataFrame(random.normal(size=(len(firm), 3)), columns=X)
    index, u = frame @ [0.5, -0.3, 0.2], random.normal(size=n_firms)[firm]
    e, life = (
        random.normal(size=len(firm)),
        np.exp(index) * random.exponential(size=len(firm)) ** 0.8,
    )
    return frame.assign(
        firm=firm,
        year=year,
        binary=1 * (index + u + e > 0),
        amount=(index + e).clip(0),
        count=random.poisson(np.exp(index + 0.5 * u)),
        rank=np.digitize(index + e, [-1, 0, 1]),
        life=np.ceil(life.clip(upper=2) * 365) / 365,
        exit=1 * (life < 2),
    )


def timed(function, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_r(frame, call):
    """Return the seconds that a call takes in R, and its slopes."""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(f"{folder}/d.csv", index=False)
        code = (
            "suppressMessages({library(lme4); library(survival)}); d <- "
            "read.csv('d.csv'); probit <- binomial('probit'); d$seen <- d$amount > 0;"
            f"t <- system.time(m <- {call})[3];"
            "cat(t, format(coef(summary(m))[c('x1', 'x2', 'x3'), 1], digits=12))"
        ).replace(
            "coef(summary(m))",
            "summary(m)$table" if "survreg" in call else "coef(summary(m))",
        )
        out = subprocess.run(
            ["Rscript", "-e", code], cwd=folder, capture_output=True, check=True
        )
    seconds, *slopes = map(float, out.stdout.split())
    return seconds, slopes


def speed():
    import lifelines
    import statsmodels.api as sm
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    small, large, spells = panel(10_000), panel(100_000), [*X, "life", "exit"]
    mixed = f"{RIGHT} + (1 | firm), d"
    cases = [
        (
            sp.RandomEffectsClassifier("probit"),
            "binary",
            small,
            {"glmer, 13 points": f"glmer(binary ~ {mixed}, probit, nAGQ=13)"},
        ),
        (
            sp.RandomEffectsClassifier(),
            "binary",
            small,
            {"glmer, 13 points": f"glmer(binary ~ {mixed}, binomial, nAGQ=13)"},
        ),
        (
            sp.RandomEffectsPoisson("normal"),
            "count",
            small,
            {"glmer, 7 points": f"glmer(count ~ {mixed}, poisson, nAGQ=7)"},
        ),
        (
            sp.OrderedClassifier(),
            "rank",
            small,
            {
                "statsmodels": lambda d: (
                    OrderedModel(d["rank"], d[X], distr="logit")
                    .fit(method="bfgs", disp=0)
                    .params[:3]
                )
            },
        ),
        (
            sp.MultinomialLogit(),
            "rank",
            small,
            {
                "statsmodels": lambda d: (
                    sm.MNLogit(d["rank"], sm.add_constant(d[X]))
                    .fit(disp=0)
                    .params[0][1:]
                )
            },
        ),
        (
            sp.Tobit(),
            "amount",
            small,
            {
                "survreg": f"survreg(Surv(amount, seen, type='left') ~ {RIGHT}, d, "
                "dist='gaussian')"
            },
        ),
        (
            sp.ParametricDuration(event="exit"),
            "life",
            small,
            {
                "survreg": f"survreg(Surv(life, exit) ~ {RIGHT}, d)",
                "lifelines": lambda d: (
                    lifelines.WeibullAFTFitter()
                    .fit(d[spells], "life", "exit")
                    .params_["lambda_"][X]
                ),
            },
        ),
        (
            sp.CoxRegression("exit"),
            "life",
            large,
            {
                "coxph": f"coxph(Surv(life, exit) ~ {RIGHT}, d)",
                "lifelines": lambda d: (
                    lifelines.CoxPHFitter().fit(d[spells], "life", "exit").params_
                ),
            },
        ),
    ]
    print("model | rows | ours, s | peer | peer over ours | largest gap in a slope")
    for model, outcome, frame, peers in cases:
        model.set_params(formula=f"{outcome} ~ {RIGHT}", entity="firm", cov="iid")
        seconds, _ = timed(partial(model.fit, frame), 3)
        for name, peer in peers.items():
            if isinstance(peer, str) and not shutil.which("Rscript"):
                continue
            other, slopes = (
                in_r(frame, peer)
                if isinstance(peer, str)
                else timed(partial(peer, frame), 2)
            )
            gap = np.abs(model.coef_.ravel()[:3] - np.asarray(slopes)).max()
            row = (
                model._title,
                len(frame),
                f"{seconds:.2f}",
                name,
                f"{other / seconds:.1f}",
                f"{gap:.0e}",
            )
            print(*row, sep=" | ", flush=True)


def coverage(n_draws=200):
    print("model | least and most coverage of 95% intervals, over its parameters")
    frames = [draw(seed) for seed in range(n_draws)]
    for name, (_, _, truth) in MODELS.items():
        truth, hits = pd.Series(truth), []
        for frame in frames:
            table = model_for(name).fit(frame).summary().to_frame().reindex(truth.index)
            hits.append((table["lower"] < truth) & (truth < table["upper"]))
        shares = np.mean(hits, axis=0)
        print(f"{name} | {shares.min():.1%} | {shares.max():.1%}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    coverage() if "coverage" in sys.argv else speed()
