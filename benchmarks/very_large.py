"""Daily stock data: time and peak memory for each row, at 10 and 100 million rows.

Each fit has a process of its own. The peak is what the system gave it beyond the
libraries, input included. The larger size needs 12 GB. Further fits are then sent
Ctrl-C, early, midway and late, and the longest wait until all threads stop is shown.

Run: python benchmarks/very_large.py [millions ...]
"""

import os
import resource
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import input_bytes, show

from skpanel import FixedEffects, GroupFixedEffects

DAYS = 2500
MODELS = {
    "FixedEffects": FixedEffects(time_effects=True),
    "GroupFixedEffects": GroupFixedEffects(5, random_state=0),
}


def make(n_rows, listed=0.8):
    """Each stock is listed for one stretch of days, and is in one of five groups."""
    random, length = np.random.default_rng(0), int(DAYS * listed)
    n_stocks = n_rows // length
    first = random.integers(DAYS - length + 1, size=n_stocks, dtype=np.int16)
    days = first[:, None] + np.arange(length, dtype=np.int16)
    stocks = np.repeat(np.arange(n_stocks, dtype=np.int32), length)
    index = pd.MultiIndex(
        [range(n_stocks), range(DAYS)], [stocks, days.ravel()], verify_integrity=False
    )
    x, y = random.normal(size=(3, *days.shape)), random.normal(size=days.shape)
    paths = 0.5 * random.normal(size=(5, DAYS))
    for i, own in enumerate(days):
        y[i] += x[:, i].sum(axis=0) + paths[i % 5, own]
    X = pd.DataFrame(x.reshape(3, -1).T, index, ["a", "b", "c"], copy=False)
    return X, pd.Series(y.ravel(), index, copy=False)


def peak():
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def wait_after_ctrl_c(fit, delay):
    start, before = time.perf_counter(), set(threading.enumerate())
    timer = threading.Timer(delay, os.kill, [os.getpid(), signal.SIGINT])
    timer.start()
    try:
        fit()
    except KeyboardInterrupt:
        for thread in set(threading.enumerate()) - before:
            thread.join()
        return time.perf_counter() - start - delay
    timer.cancel()
    return np.nan


def measure(name, millions):
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # off in the background
    MODELS[name].fit(*make(200_000))
    libraries, (X, y) = peak(), make(millions * 10**6)
    start = time.perf_counter()
    coef = MODELS[name].fit(X, y).coef_
    seconds, used = time.perf_counter() - start, peak() - libraries
    fit = partial(MODELS[name].fit, X, y)
    waits = [wait_after_ctrl_c(fit, share * seconds) for share in (0.15, 0.4, 0.7)]
    return {
        "model": name,
        "million rows": millions,
        "seconds": seconds,
        "ns a row": 1e9 * seconds / len(y),
        "bytes a row": used / len(y),
        "peak / input": used / input_bytes(X, y),
        "error in a slope": np.abs(coef - 1).max(),
        "wait after Ctrl-C (s)": np.nanmax(waits),
    }


def alone(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


if __name__ == "__main__":
    sizes = list(map(int, sys.argv[1:])) or [10, 100]
    show("Three regressors", (alone(name, n) for name in MODELS for n in sizes))
