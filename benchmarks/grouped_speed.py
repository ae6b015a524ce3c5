"""GroupFixedEffects beside KMeans, on large panels, and from a cold start.

Run: python benchmarks/grouped_speed.py [kmeans] [large] [cold]
"""

import os
import subprocess
import sys
import tempfile

from common import input_bytes, peak_bytes, race, show
from sklearn.cluster import KMeans

from skpanel import GroupFixedEffects
from skpanel.datasets import make_grouped_panel

FIRST_FIT = """
import time
from skpanel import GroupFixedEffects
from skpanel.datasets import make_grouped_panel
data = make_grouped_panel(missing=0.2, random_state=0)
start = time.perf_counter()
GroupFixedEffects(5).fit(data.X, data.y)
print(time.perf_counter() - start)
"""


def beside_kmeans(N, T, G, seed):
    """KMeans is handed the true slopes, so it has the easier problem."""
    full = make_grouped_panel(N, T, G, random_state=seed)
    gaps = make_grouped_panel(N, T, G, missing=0.2, random_state=seed)
    paths = (full.y - full.X @ full.coef).to_numpy().reshape(N, T)
    paths = paths - paths.mean(axis=1, keepdims=True)
    model = GroupFixedEffects(G, random_state=seed)
    peer = KMeans(G, n_init=10, tol=0, random_state=seed)
    missing, ours, theirs = race(
        lambda: model.fit(gaps.X, gaps.y),
        lambda: model.fit(full.X, full.y),
        lambda: peer.fit(paths),
        repeats=7 if N < 10_000 else 2,
    )
    return {
        "N, T, G": f"{N:,}, {T}, {G}",
        "draw": seed,
        "ours (s)": ours,
        "KMeans (s)": theirs,
        "ratio": ours / theirs,
        "objective / inertia": f"{model.objective_ / peer.inertia_:.6f}",
        "20% missing / balanced": missing / ours,
    }


def large(N, T, G, missing):
    data = make_grouped_panel(N, T, G, missing=missing, random_state=0)
    model = GroupFixedEffects(G, random_state=0)
    (seconds,) = race(lambda: model.fit(data.X, data.y), repeats=1)
    size = input_bytes(data.X, data.y)
    peak = peak_bytes(lambda: model.fit(data.X, data.y))
    return {
        "N, T, G": f"{N:,}, {T}, {G}",
        "missing": f"{missing:.0%}",
        "rows": f"{len(data.y):,}",
        "seconds": seconds,
        "input (MB)": round(size / 1e6),
        "peak, input included / input": 1 + peak / size,
    }


def cold():
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        for name in ("first ever", "later process"):
            output = subprocess.check_output(
                [sys.executable, "-c", FIRST_FIT], env=environment
            )
            yield {"fit": name, "seconds": float(output)}


if __name__ == "__main__":
    parts = sys.argv[1:] or ["kmeans", "large", "cold"]
    if "kmeans" in parts:
        sizes = [(1000, 15, 5), (5000, 20, 10), (100_000, 20, 10)]
        rows = [beside_kmeans(*size, seed) for size in sizes for seed in range(3)]
        show("A default fit beside KMeans(n_init=10, tol=0)", rows)
    if "large" in parts:
        sizes = [(5000, 240, 5, 0.2), (500_000, 20, 5, 0.0), (625_000, 20, 5, 0.2)]
        show("Large panels", [large(*size) for size in sizes])
    if "cold" in parts:
        show("The first fit of a process", list(cold()))
