"""The grouped variants over the plain fit, and the costs of starting.

Run: python benchmarks/grouped_variants.py [variants] [cv] [start]
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import race, show

import skpanel as sp
from skpanel.datasets import make_binary_panel, make_grouped_panel

QUICKSTART = Path(__file__).parents[1] / "examples" / "quickstart.py"
IMPORT = """
import time, pandas, sklearn.base
start = time.perf_counter()
import skpanel
print(time.perf_counter() - start)
"""


def variants(seed):
    """Return pairs of a variant's fit and the plain one, at N=20,000, T=15, G=5."""
    data = make_grouped_panel(20_000, 15, 5, random_state=seed)
    binary = make_binary_panel(20_000, 15, 5, random_state=seed)
    sectors = data.X.assign(sector=data.X.index.codes[0] % 20)
    linear = partial(sp.GroupFixedEffects, 5, random_state=seed)
    classifier = partial(sp.GroupFixedEffectsClassifier, 5, random_state=seed)
    plain = partial(linear().fit, data.X, data.y)
    return {
        "group slopes": (partial(linear(slopes="group").fit, data.X, data.y), plain),
        "sector by year": (
            partial(linear(absorb=[("sector", "time")]).fit, sectors, data.y),
            plain,
        ),
        "logit": (partial(classifier().fit, binary.X, binary.y), plain),
    }


def choosing(seed):
    """Return the choice among ten numbers and one fit, on a staggered panel."""
    data = make_grouped_panel(20_000, 50, 5, random_state=seed)
    random, (firm, year) = np.random.default_rng(seed), data.X.index.codes
    X = data.X.assign(**{f"w{k}": random.normal(size=len(firm)) for k in range(8)})
    entry = random.integers(0, 40, 20_000)
    keep = (year >= entry[firm]) & (
        year < (entry + random.integers(5, 50, 20_000))[firm]
    )
    models = (
        sp.GroupFixedEffectsCV(range(1, 11), random_state=seed),
        sp.GroupFixedEffects(5, random_state=seed),
    )
    return {"ten numbers": [partial(m.fit, X[keep], data.y[keep]) for m in models]}


def ratios(make):
    for seed in range(3):
        for name, pair in make(seed).items():
            slow, plain = race(*pair, repeats=3)
            yield {"fit": name, "draw": seed, "seconds": slow, "ratio": slow / plain}


def start():
    """Time the quickstart with an empty cache of kernels, and then with a full one."""
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            settings = {**os.environ, "NUMBA_CACHE_DIR": cache, "MPLBACKEND": "Agg"}
            settings.pop("PYTHONDONTWRITEBYTECODE", None)  # or every import compiles
            times = [time.perf_counter()]
            for _ in range(2):
                command = [sys.executable, QUICKSTART]
                subprocess.run(command, env=settings, capture_output=True, check=True)
                times.append(time.perf_counter())
        first, later = np.diff(times)
        added = float(subprocess.check_output([sys.executable, "-c", IMPORT]))
        yield {"first": first, "later": later, "ratio": first / later, "import": added}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = sys.argv[1:] or ["variants", "cv", "start"]
    if "variants" in parts:
        show("Variants over the plain fit", ratios(variants))
    if "cv" in parts:
        show("Choosing the number of groups, over one fit", ratios(choosing))
    if "start" in parts:
        show("The quickstart, and what the import adds to scikit-learn's (s)", start())
