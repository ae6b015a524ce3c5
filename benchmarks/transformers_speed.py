"""Demeaning beside the pandas groupby version, on a million unbalanced rows.

Run: python benchmarks/transformers_speed.py
"""

import numpy as np
import pandas as pd
from common import race, show

from skpanel import BackwardDemeaner, ForwardDemeaner, WithinTransformer


def within(X):
    return X - X.groupby(level=0, sort=False).transform("mean")


def running(X, step):
    order = slice(None, None, step)
    if not X.index.is_monotonic_increasing:
        order = np.lexsort(X.index.codes[::-1])[order]
    ordered = X.iloc[order]
    groups = ordered.groupby(level=0, sort=False)
    means = groups.cumsum().to_numpy() / (groups.cumcount().to_numpy()[:, None] + 1)
    out = np.empty(X.shape)
    out[order] = ordered.to_numpy() - means
    return pd.DataFrame(out, X.index, X.columns)


def compare(name, transformer, peer, X, order):
    np.testing.assert_allclose(transformer.fit_transform(X), peer(X), atol=1e-9)
    ours, theirs = race(
        lambda: transformer.fit_transform(X), lambda: peer(X), repeats=9
    )
    return {
        "step": name,
        "rows": order,
        "ours (s)": ours,
        "ours / pandas": ours / theirs,
    }


if __name__ == "__main__":
    random = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(62_500), range(20)])
    index = index[random.permutation(len(index))[:1_000_000]]
    shuffled = pd.DataFrame(random.normal(size=(len(index), 5)), index).add_prefix("x")
    cases = [
        ("within", WithinTransformer(), within),
        ("forward", ForwardDemeaner(), lambda X: running(X, -1)),
        ("backward", BackwardDemeaner(), lambda X: running(X, 1)),
    ]
    tables = {"sorted": shuffled.sort_index(), "shuffled": shuffled}
    rows = [compare(*case, X, order) for case in cases for order, X in tables.items()]
    show("1,000,000 rows, 5 columns", rows)
