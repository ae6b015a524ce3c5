"""Two-way Poisson beside pyfixest, on a million rows.

Run: python benchmarks/poisson_speed.py
"""

import warnings

import numpy as np
import pandas as pd
import pyfixest
from common import race, show

from skpanel import FixedEffectsPoisson

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    random, names = np.random.default_rng(0), [f"x{k}" for k in range(5)]
    cells = np.sort(random.choice(1_100_000, 1_000_000, replace=False))
    frame = pd.DataFrame(random.normal(size=(len(cells), 5)), columns=names)
    frame["entity"], frame["time"] = np.divmod(cells, 10)
    index = (
        0.2 * frame[names].sum(axis=1) + np.sin(frame["entity"]) + np.cos(frame["time"])
    )
    X, y = frame.copy(), random.poisson(np.exp(index))
    frame["y"] = y
    model, fits = FixedEffectsPoisson(True, True, entity="entity", time="time"), []
    formula = f"y ~ {' + '.join(names)} | entity + time"
    ours, theirs = race(
        lambda: model.fit(X, y),
        lambda: fits.append(
            pyfixest.fepois(formula, frame, {"CRV1": "entity"}, lean=True)
        ),
        repeats=2,
    )
    np.testing.assert_allclose(model.coef_, fits[0].coef(), rtol=1e-6)
    show("Clustered by entity", [{"ours (s)": ours, "pyfixest / ours": theirs / ours}])
