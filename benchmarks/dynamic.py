"""The bias that the dynamic estimators remove, and GMM beside pydynpd.

pydynpd needs its own environment, with numpy 1.26; name its python in PYDYNPD_PYTHON.

Run: python benchmarks/dynamic.py [bias] [speed]
"""

import os
import subprocess
import sys
import tempfile

import numpy as np
from common import peak_bytes, race, show

import skpanel as sp
from skpanel.datasets import make_dynamic_panel

PEER = """
import contextlib, io, sys, time
import pandas as pd
from pydynpd import regression
frame, times = pd.read_csv(sys.argv[1]), []
for _ in range(3):
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        command = "y L1.y x | gmm(y, 2:.) gmm(x, 2:.) | timedumm"
        fit = regression.abond(command, frame, ["entity", "time"]).models[0]
    times.append(time.perf_counter() - start)
print(min(times), fit.regression_table["coefficient"][0])
"""


def nickell(seed):
    """Eleven outcomes give the within regression ten periods."""
    y = make_dynamic_panel(1000, 11, slope=0, random_state=seed).y
    models = {
        "Anderson-Hsiao": sp.AndersonHsiao(),
        "difference GMM": sp.DynamicPanelGMM(),
        "orthogonal GMM": sp.DynamicPanelGMM(transformation="orthogonal"),
        "system GMM": sp.DynamicPanelGMM(system=True),
    }
    within = sp.FixedEffects().fit(sp.Lagger().fit_transform(y.to_frame()), y)
    return {"within": within} | {name: m.fit(None, y) for name, m in models.items()}


def fund_size(seed):
    data = make_dynamic_panel(
        1000, 10, persistence=0, slope=-0.1, feedback=0.5, random_state=seed
    )
    models = {
        name: sp.RecursiveDemeaningIV(name) for name in ("backward", "level", "both")
    }
    return {
        n: m.fit(data.X, data.y)
        for n, m in {"within": sp.FixedEffects(), **models}.items()
    }


def simulate(draw, truth, count=200):
    fits = [draw(seed) for seed in range(count)]
    for name in fits[0]:
        slopes, errors = np.transpose(
            [(f[name].coef_[0], f[name].std_errors_[0]) for f in fits]
        )
        yield {
            "estimator": name,
            "mean": f"{slopes.mean():.4f}",
            "spread": slopes.std(),
            "95% interval covers": np.mean(abs(slopes - truth) < 1.96 * errors),
        }


def speed(n_entities):
    data = make_dynamic_panel(n_entities, 12, random_state=0)
    model = sp.DynamicPanelGMM(endog="x", system=True)
    (ours,) = race(lambda: model.fit(data.X, data.y), repeats=3)
    row = {"entities": n_entities, "ours (s)": ours, "pydynpd / ours": np.nan}
    if "PYDYNPD_PYTHON" in os.environ and n_entities == 5000:
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            data.X.assign(y=data.y).to_csv(file.name)
            output = subprocess.check_output(
                [os.environ["PYDYNPD_PYTHON"], "-c", PEER, file.name]
            )
        seconds, slope = map(float, output.split())
        np.testing.assert_allclose(
            model.coef_[0], slope, rtol=0.01
        )  # its dummies differ
        row["pydynpd / ours"] = seconds / ours
    return {
        **row,
        "peak kB an entity": peak_bytes(lambda: model.fit(data.X, data.y))
        / n_entities
        / 1e3,
    }


if __name__ == "__main__":
    parts = sys.argv[1:] or ["bias", "speed"]
    if "bias" in parts:
        show("A lagged outcome with slope 0.5", simulate(nickell, 0.5))
        show(
            "Size responds to past returns; its slope is -0.1",
            simulate(fund_size, -0.1),
        )
    if "speed" in parts:
        show("Two-step system GMM, 12 periods", map(speed, (5000, 20_000)))
