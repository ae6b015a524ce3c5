"""Quantile regression beside its peers; or, with "size", tests under their nulls."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from likelihoods import timed

import skpanel as sp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from inference.nulls import NULLS, rejections, slope


def speed():
    import pyfixest
    import statsmodels.api as sm
    from sklearn.linear_model import QuantileRegressor

    random, names = np.random.default_rng(0), [f"x{k}" for k in range(10)]
    frame = pd.DataFrame(random.normal(size=(1_000_000, 10)), columns=names)
    frame["y"] = frame.sum(axis=1) + random.standard_t(3, len(frame))
    rows, formula = frame[:100_000], f"y ~ {' + '.join(names)}"
    X, y, model = rows[names], rows["y"], sp.QuantileRegression(cov="robust")
    print(
        f"A million rows: {timed(partial(model.fit, frame[names], frame['y']))[0]:.2f} "
        "s"
    )
    seconds = timed(partial(model.fit, X, y), 3)[0]
    peers = {
        "statsmodels": lambda: (
            sm.QuantReg(y, sm.add_constant(X)).fit(0.5).params[names]
        ),
        "pyfixest, fn": lambda: pyfixest.quantreg(formula, rows, method="fn").coef()[
            names
        ],
        "pyfixest, pfn": lambda: pyfixest.quantreg(formula, rows, method="pfn").coef()[
            names
        ],
        "scikit-learn": lambda: (
            QuantileRegressor(alpha=0, solver="highs-ipm").fit(X, y).coef_
        ),
    }
    print(
        f"100,000 rows: {seconds:.2f} s\npeer | its time over ours | largest gap in a "
        "slope"
    )
    for name, peer in peers.items():
        other, slopes = timed(peer, 1 if "scikit" in name else 2)
        print(
            f"{name} | {other / seconds:.1f} | "
            f"{np.abs(model.coef_ - slopes).max():.0e}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "size" in sys.argv:
        weak = slope(sp.MeasurementErrorIV("seen"), "noisy ~ seen")
        NULLS["MeasurementErrorIV, weak instruments"] = weak
        for name in NULLS:
            print(f"{name} | {rejections(name, 500):.1%}", flush=True)
    else:
        speed()
