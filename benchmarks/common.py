"""Timing and tables for the benchmarks."""

import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skpanel.metrics import misclassification_rate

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
    """Print a DataFrame, or dicts as they come, as a Markdown table."""
    print(f"\n{title}\n")
    rows = rows.to_dict("records") if isinstance(rows, pd.DataFrame) else rows
    for number, row in enumerate(rows):
        cells = [f"{v:.3g}" if isinstance(v, float) else str(v) for v in row.values()]
        for line in [cells] if number else [row, ["---"] * len(row), cells]:
            print("|", " | ".join(line), "|", flush=True)


def _quietly(function, *arguments):
    warnings.simplefilter("ignore")
    return function(*arguments)


def replicate(function, count, *arguments):
    """Return a DataFrame of ``function(*arguments, seed)``, run on all cores."""
    calls = (delayed(_quietly)(function, *arguments, seed) for seed in range(count))
    return pd.DataFrame(Parallel(-1)(calls))


def accuracy(model, data):
    """Compare a grouped fit with the truth; bias and coverage are of x1."""
    errors, (low, high) = model.coef_[:2] - data.coef, model.conf_int().iloc[0]
    return {
        "misclassified": misclassification_rate(data.labels, model.labels_),
        "bias": errors[0],
        "squared error": errors @ errors,
        "covers": float(low <= data.coef[0] <= high),
    }
