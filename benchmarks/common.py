"""Timing and tables for the benchmarks."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

SHARED = Path(__file__).resolve().parents[2] / "shared"


def race(*functions, repeats=5):
    """Return each function's median seconds. They take turns, after a warm-up."""
    times = np.empty((repeats + 1, len(functions)))
    for row in times:
        for j, function in enumerate(functions):
            start = time.perf_counter()
            function()
            row[j] = time.perf_counter() - start
            time.sleep(0.05)  # lets a peer's OpenMP threads stop spinning
    return np.median(times[1:], axis=0)


def peak_bytes(function):
    """Return the most memory that a call holds beyond what was there before."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def input_bytes(X, y):
    """Return the size of X and y, with their index once."""
    return int(X.memory_usage(index=False).sum() + y.to_numpy().nbytes + X.index.nbytes)


def show(title, rows):
    """Print rows of dicts as a Markdown table."""
    table = pd.DataFrame(rows)
    cells = table.map(lambda v: f"{v:.3g}" if isinstance(v, float) else str(v))
    print(f"\n{title}\n")
    for line in [table.columns, ["---"] * table.shape[1], *cells.to_numpy()]:
        print("|", " | ".join(line), "|", flush=True)
