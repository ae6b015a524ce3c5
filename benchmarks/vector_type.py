"""What the kernels' vector type buys over the plain code that stands in for it.

Each variant runs in a process of its own. The first run compiles both.
"""

import json
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
from common import show
from threadpoolctl import threadpool_limits

import skpanel as sp
from skpanel.datasets import make_binary_panel, make_grouped_panel

REPEATS = 5


def cases():
    """Yield a name, a model and its data."""
    search = {"n_init": 4, "n_jobs": 1, "random_state": 0}
    grouped = partial(sp.GroupFixedEffects, **search)
    balanced = make_grouped_panel(5000, 15, 5, random_state=0)
    gaps = make_grouped_panel(5000, 15, 5, missing=0.2, random_state=0)
    serial = make_grouped_panel(
        2000, 15, 5, autocorrelation=0.7, missing=0.2, random_state=0
    )
    large = make_grouped_panel(50_000, 15, 5, missing=0.2, random_state=0)
    binary = make_binary_panel(2000, 15, 5, random_state=0)
    yield "two-way fixed effects", sp.FixedEffects(time_effects=True), large
    yield "5 groups, balanced", grouped(5), balanced
    yield "20 groups, balanced", grouped(20), balanced
    yield "5 groups, gaps", grouped(5), gaps
    yield "5 groups, own slopes", grouped(5, slopes="group"), gaps
    yield "5 groups, AR(1) errors", grouped(5, errors="ar1"), serial
    yield "5 groups, logit", sp.GroupFixedEffectsClassifier(5, **search), binary


def measure(variant):
    """Return each case's least CPU seconds, and its slopes."""
    if variant == "plain":
        sys.modules["skpanel._numerics.kernels.compiler.vector_type"] = (
            None  # cannot import
        )
    from skpanel._numerics.kernels import jit

    if variant not in jit.VARIANT:
        raise SystemExit("The vector type does not work under this numba.")
    found = {}
    for name, model, data in cases():
        seconds = []
        for _ in range(1 + REPEATS):
            start = time.process_time()
            model.fit(data.X, data.y)
            seconds.append(time.process_time() - start)
        found[name] = min(seconds[1:]), np.ravel(model.coef_).tolist()
    return found


def compare():
    """Yield one row for each case."""
    vector, plain = (
        json.loads(subprocess.check_output([sys.executable, __file__, variant]))
        for variant in ("vector", "plain")
    )
    for name, (seconds, coef) in vector.items():
        plain_seconds, plain_coef = plain[name]
        yield {
            "fit": name,
            "CPU seconds": seconds,
            "plain / vector": plain_seconds / seconds,
            "largest gap in slopes": np.abs(np.subtract(coef, plain_coef)).max(),
        }


if __name__ == "__main__":
    if len(sys.argv) > 1:
        warnings.simplefilter("ignore")
        with threadpool_limits(1):
            print(json.dumps(measure(sys.argv[1])))
    else:
        show("The vector type against plain code", list(compare()))
