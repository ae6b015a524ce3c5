"""Do 95% intervals cover on hard designs, or does the fit warn?

    python benchmarks/hard_designs.py [designs] [references] [cost] [only=FixedEffects]

``designs`` fits every estimator of the tests' registry, which takes about half an hour
on two cores. A cell holds if it covers 88%, or warns in 90% of the draws. Draws are
added, up to 300, while a cell's verdict is in doubt.
"""

import sys
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import SHARED, show
from joblib import Parallel, delayed

import skpanel as sp
from skpanel._base import estimator
from skpanel.covariance import Clustered
from skpanel.exceptions import FewClustersWarning

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from registry.cases import ESTIMATORS
from registry.hard import DESIGNS, HARD, MILD, trial

CASES = [case for case in ESTIMATORS if hasattr(case.build(), "summary")]
COVERS, WARNS = 0.88, 0.9


def cell(number, design):
    """Draw until the coverage is clearly on one side of 88%, or all draws warn."""
    case = CASES[number]
    rows = []
    for count in (20, 40, 80, 160, 300):
        rows += [trial(case, design, seed) for seed in range(len(rows), count)]
        table = pd.DataFrame(rows)
        covers, warns = table[["covers", "warns"]].mean()
        margin = 1.3 * np.sqrt(COVERS * (1 - COVERS) / count)
        if warns == 1 or (count > 20 and covers > COVERS + margin):
            break
        if count > 40 and (warns > 0.95 or covers < COVERS - 2 * margin):
            break
    said = table["said"][table["warns"]]
    return {
        "case": str(case),
        "design": design,
        "draws": len(table),
        "covers": covers,
        "warns": warns,
        "silent misses": (~table["covers"] & ~table["warns"]).mean(),
        "said": said.iloc[0][:90] if len(said) else "",
    }


def designs(only="", among=""):
    chosen = [
        k
        for k, case in enumerate(CASES)
        if any(o in str(case) for o in only.split(","))
    ]
    names = [name for name in DESIGNS if any(a in name for a in among.split(","))]
    # The searches for groups are slow, so they are spared the mild designs.
    cells = [
        (k, design)
        for k in chosen
        for design in names
        if design not in MILD or not CASES[k].build()._panel_tags.grouped
    ]
    calls = (delayed(cell)(k, design) for k, design in cells)
    table = pd.DataFrame(Parallel(-1, batch_size=1, verbose=2)(calls))
    table["holds"] = (table["covers"] >= COVERS) | (table["warns"] >= WARNS)
    table["mostly warns"] = table["warns"] >= WARNS
    quiet = table[~table["mostly warns"]].groupby("design")
    summary = table.groupby("design", sort=False)[["holds", "mostly warns"]].sum()
    summary["cases"] = table.groupby("design").size()
    summary["mean coverage of the others"] = quiet["covers"].mean()
    summary["most silent misses"] = table.groupby("design")["silent misses"].max()
    show("Cells by design", summary.reset_index())
    columns = ["case", "design", "draws", "covers", "warns", "silent misses", "said"]
    show("Cells that do not hold", table.loc[~table["holds"], columns])
    noisy = ~table["design"].isin([*HARD, *MILD]) & (table["warns"] > 0.1)
    show("Warnings on the ordinary design", table.loc[noisy, columns])


def references():
    """Fit the usual model of each public panel, and count the clusters behind it."""
    folder = SHARED / "reference" / "data"
    models = {
        "crime": ("county", "lcrmrte ~ lprbarr + lprbconv + lprbpris + lpolpc"),
        "wagepan": ("nr", "lwage ~ expersq + union + married"),
        "petersen": ("firm", "y ~ x"),
        "castle": ("sid", "l_homicide ~ post"),
        "empluk": ("firm", "log(emp) ~ log(wage) + log(capital)"),
        "ezunem": ("city", "luclms ~ ez"),
        "grunfeld": ("firm", "inv ~ value + capital"),
    }
    rows = []
    for name, (entity, formula) in models.items():
        frame = pd.read_csv(folder / f"{name}.csv")
        for kind in (sp.PooledOLS, sp.FixedEffects, sp.RandomEffects):
            model = kind(formula=formula, entity=entity, time="year", time_effects=True)
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always")
                model.fit(frame)
            rows.append({
                "panel": name, "model": kind.__name__,
                "clusters": frame[entity].nunique(),
                "fewest effective": np.nanmin(model.effective_clusters_),
                "warns": any(w.category is FewClustersWarning for w in seen),
            })  # fmt: skip
    show("Reference panels", rows)


def cost():
    """Time the guard inside fits of a million rows."""
    random = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(1_000_000), 10)
    frame = pd.DataFrame(random.normal(size=(len(firm), 5))).add_prefix("x")
    frame = frame.assign(
        firm=firm, year=year, state=firm % 50, size=np.exp(frame["x4"])
    )
    frame["y"] = frame["x0"] + random.normal(size=len(firm))
    frame["default"] = frame["y"] > 2.5
    frame["law"] = year >= np.array([4, 7, 99])[firm % 3]
    frame["few"] = (firm < 3) & (year > 4)
    ids = {"entity": "firm", "time": "year"}
    three = "y ~ x0 + x1 + x2"
    models = {
        "FixedEffects": sp.FixedEffects(formula=three, **ids),
        "two-way, one slope": sp.FixedEffects(formula="y ~ x0 | firm + year", **ids),
        "a skewed regressor": sp.FixedEffects(formula=f"{three} + size", **ids),
        "50 states": sp.FixedEffects(formula=three, cov=Clustered("state"), **ids),
        "PooledOLS, robust": sp.PooledOLS(formula=three, cov="robust", **ids),
        "linear probability": sp.FixedEffects(formula="default ~ x0 + x1 + x2", **ids),
        "logit": sp.FixedEffectsClassifier(formula="default ~ x0 + x1", **ids),
        "Tobit": sp.Tobit(formula="maximum(y, 0) ~ x0 + x1", **ids),
        "three treated firms": sp.FixedEffects(formula=f"{three} + few", **ids),
    }
    warnings.simplefilter("ignore")
    show(
        "The guard's share of a fit", (_share(*pair, frame) for pair in models.items())
    )


def _share(name, model, frame):
    spent = []

    def timed(function):
        def call(*arguments):
            start = time.perf_counter()
            found = function(*arguments)
            spent[-1] += time.perf_counter() - start
            return found

        return call

    whole = []
    with (
        patch.object(estimator, "guarded", timed(estimator.guarded)),
        patch.object(estimator, "without_rounding", timed(estimator.without_rounding)),
        patch.object(estimator.Outcome, "of", timed(estimator.Outcome.of)),
    ):
        for _ in range(6):
            spent.append(0.0)
            start = time.perf_counter()
            model.fit(frame)
            whole.append(time.perf_counter() - start)
    seconds, own = np.median(whole[1:]), np.median(spent[1:])
    return {"fit": name, "seconds": seconds, "added": f"{own / (seconds - own):.1%}"}


if __name__ == "__main__":
    options = dict(word.split("=") for word in sys.argv[1:] if "=" in word)
    parts = [word for word in sys.argv[1:] if "=" not in word]
    for part in parts or ["designs", "references", "cost"]:
        globals()[part](**options)
