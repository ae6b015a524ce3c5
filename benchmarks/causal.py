"""Treatment effects: time beside the peers; or, with "latent", bias and coverage."""

import contextlib
import io
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from likelihoods import timed

import skpanel as sp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from treatment.designs import selected, staggered

IDS = {"entity": "firm", "time": "year"}


def speed():
    from csdid.att_gt import ATTgt
    from diff_diff import CallawaySantAnna
    from rdrobust import rdrobust

    random = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(2_000_000), 20)
    first = random.choice([0, 0, 0, 5, 7, 9, 11, 13, 15, 17], 100_000)[firm]
    panel = pd.DataFrame({"firm": firm, "year": year + 1, "first": first})
    panel["on"] = (first > 0) & (panel["year"] >= first)
    panel["y"] = panel["on"] + random.normal(size=len(firm))
    rows = selected(0, 200_000)

    def csdid():
        fit = ATTgt("y", "year", "firm", "first", panel).fit(
            est_method="reg", bstrap=False
        )
        return fit.aggte("simple", bstrap=False).atte["overall_att"]

    def diff_diff():
        return (
            CallawaySantAnna()
            .fit(panel, "y", "firm", "year", "first", aggregate="event_study")
            .overall_att
        )

    cases = [
        (
            sp.DifferenceInDifferences("on", formula="y ~ 1", **IDS),
            panel,
            {"csdid": csdid, "diff-diff": diff_diff},
        ),
        (
            sp.RegressionDiscontinuity("z", formula="jump ~ 1"),
            rows,
            {"rdrobust": lambda: rdrobust(rows["jump"], rows["z"]).coef.iloc[0, 0]},
        ),
    ]
    print("model | rows | ours, s | peer | peer over ours | gap in the effect")
    for model, frame, peers in cases:
        seconds, _ = timed(partial(model.fit, frame), 3)
        for name, peer in peers.items():
            with contextlib.redirect_stdout(io.StringIO()):
                other, effect = timed(peer, 2)
            gap = abs(model.effect_ - np.ravel(effect)[0])
            print(
                model._title,
                len(frame),
                f"{seconds:.2f}",
                name,
                f"{other / seconds:.1f}",
                f"{gap:.0e}",
                sep=" | ",
            )


def latent(n_draws=100):
    """300 firms by 16 years, 5% of rows missing, AR(1) errors, adoption by group."""
    models = {"two-way": None, "grouped": sp.GroupFixedEffects(3, errors="auto")}
    rows = []
    for seed in range(n_draws):
        frame = staggered(seed, 300, 16, 0.05, trends=1)
        for name, inner in models.items():
            model = sp.DifferenceInDifferences(
                "on",
                "imputation",
                model=inner,
                formula="y ~ x",
                n_boot=49,
                random_state=seed,
                **IDS,
            ).fit(frame)
            truth, (low, high) = (
                frame["effect"][frame["on"]].mean(),
                model.conf_int().iloc[0],
            )
            rows.append(
                [
                    name,
                    model.effect_ - truth,
                    low < truth < high,
                    model.pretrend_test_.pvalue < 0.05,
                ]
            )
    table = pd.DataFrame(rows, columns=["model", "bias", "coverage", "pre-trend found"])
    print(table.groupby("model").mean().round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    latent() if "latent" in sys.argv else speed()
