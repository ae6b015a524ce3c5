"""FixedEffects beside fereg and pyfixest: 10 periods, 5 regressors, clustered.

Run: python benchmarks/fixed_effects_speed.py [peers] [scale]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import race, show

from skpanel import FixedEffects

REGRESSORS = [f"x{k}" for k in range(5)]
CASES = {
    "(a) entity + time": [],
    "(b) + random firm": ["drawn"],
    "(c) + firm in a ring": ["ring"],
}


def make(n_rows):
    random = np.random.default_rng(0)
    row = np.arange(n_rows)
    frame = pd.DataFrame(random.normal(size=(n_rows, 5)), columns=REGRESSORS).assign(
        entity=row // 10,
        time=row % 10,
        drawn=random.integers(4348, size=n_rows),
        ring=row % 4348,
    )
    effects = sum(np.sin(frame[name]) for name in ("entity", "time", "drawn", "ring"))
    frame["x0"] += effects
    frame["y"] = frame[REGRESSORS].sum(axis=1) + effects + random.normal(size=n_rows)
    return frame[random.random(n_rows) > 0.1].reset_index(drop=True)


def ours(frame, absorb):
    model = FixedEffects(True, True, absorb, entity="entity", time="time")
    X, y = frame[["entity", "time", *absorb, *REGRESSORS]], frame["y"]
    return lambda: model.fit(X, y)


def beside_peers(frame, name, absorb):
    import fereg
    import pyfixest

    formula = (
        f"y ~ {' + '.join(REGRESSORS)} | {' + '.join(['entity', 'time', *absorb])}"
    )
    arguments = {"fml": formula, "data": frame, "vcov": {"CRV1": "entity"}}
    lean = {**arguments, "lean": True, "copy_data": False, "store_data": False}
    # pyfixest gets the better of its solvers; alternating projections stall on (c).
    solvers = [
        pyfixest.LsmrDemeaner(),
        *[pyfixest.MapDemeaner()] * (absorb != ["ring"]),
    ]
    fit, peer = ours(frame, absorb), fereg.feols(**arguments)
    np.testing.assert_allclose(fit().std_errors_, peer.se(), rtol=1e-6)
    own, fereg_time, one_thread, *pyfixest_times = race(
        fit,
        lambda: fereg.feols(**arguments),
        lambda: fereg.feols(**arguments, nthreads=1),
        *(lambda s=s: pyfixest.feols(**lean, demeaner=s) for s in solvers),
        repeats=7,
    )
    return {
        "effects": name,
        "ours (s)": own,
        "ours / fereg": own / fereg_time,
        "ours / fereg on one thread": own / one_thread,
        "pyfixest / ours": min(pyfixest_times) / own,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts, small = sys.argv[1:] or ["peers", "scale"], make(1_000_000)
    if "peers" in parts:
        show("900,000 rows", [beside_peers(small, *case) for case in CASES.items()])
    if "scale" in parts:
        large, rows = make(10_000_000), []
        for name, absorb in CASES.items():
            times = race(ours(small, absorb), ours(large, absorb), repeats=3)
            rows.append(
                {"effects": name, "seconds": times[1], "ratio": times[1] / times[0]}
            )
        show("Ten times the rows", rows)
