"""Size and power under dependence, and the speed of the wild bootstrap.

Run: python benchmarks/dependence.py [speed] [size]
"""

import sys

import numpy as np
import pandas as pd
from common import race, replicate, show
from scipy.signal import lfilter

from skpanel import FixedEffects, PooledOLS, inference
from skpanel.covariance import Clustered, DriscollKraay, TimeBlocks

N_FIRMS, N_PERIODS, N_FACTORS, RHO = 200, 32, 3, 0.6
STATE_SHARES = 1 / np.arange(1, 21)  # the largest of 20 states has 28% of the firms
SHIFT = 0.25  # power is against a null this far from the truth


def persistent(random, count):
    draws = random.normal(size=(count, N_PERIODS + 20)) * np.sqrt(1 - RHO**2)
    return lfilter([1.0], [1.0, -RHO], draws)[:, 20:]


def draw(seed):
    """x and the error load alike on their own AR(1) factors; the slope is 0."""
    random = np.random.default_rng(seed)
    state = random.choice(20, N_FIRMS, p=STATE_SHARES / STATE_SHARES.sum())
    loadings = random.normal(size=(N_FIRMS, N_FACTORS)) / np.sqrt(N_FACTORS)
    x, y = (
        loadings @ persistent(random, N_FACTORS)
        + 0.5 * persistent(random, 20)[state]
        + persistent(random, N_FIRMS)
        for _ in "xy"
    )
    index = pd.MultiIndex.from_product([range(N_FIRMS), range(N_PERIODS)])
    frame = pd.DataFrame(
        {"x": x.ravel(), "y": y.ravel()}, index.set_names(["firm", "year"])
    )
    frame = frame.assign(state=state.repeat(N_PERIODS)).set_index("state", append=True)
    frame = frame[random.random(len(frame)) > 0.1]
    return frame[["x"]], frame["y"]


def intervals(X, y, seed):
    def two_way(cov="cluster"):
        return FixedEffects(time_effects=True, cov=cov)

    blocks, options = TimeBlocks(4), {"random_state": seed}
    by_block = FixedEffects(False, True, [("firm", blocks)], cov=Clustered(blocks))
    chosen = TimeBlocks(length=inference.choose_block_length(two_way(), X, y))
    return {
        "cluster by firm": two_way().fit(X, y),
        "cluster by state": two_way(Clustered("state")).fit(X, y),
        "wild bootstrap by state": inference.wild_cluster_bootstrap(
            two_way(), X, y, "state", n_boot=399, **options
        ),
        "cluster by firm and year": two_way(Clustered("firm", "year")).fit(X, y),
        "Driscoll-Kraay, 4 lags": two_way(DriscollKraay(4)).fit(X, y),
        "block bootstrap, 4 periods": inference.block_bootstrap(
            two_way(DriscollKraay(4)), X, y, block_length=4, n_boot=39, **options
        ),
        "cluster by 4 blocks, firm-by-block effects": by_block.fit(X, y),
        "split into 4 blocks": inference.sample_split(two_way(), X, y, blocks),
        "split into 8 blocks": inference.sample_split(two_way(), X, y, TimeBlocks(8)),
        "split into 8 blocks, sign changes": inference.sample_split(
            two_way(), X, y, TimeBlocks(8), method="sign"
        ),
        "split, chosen length": inference.sample_split(two_way(), X, y, chosen),
        "sensitivity: firm, state, 4 blocks": inference.sensitivity_analysis(
            two_way(), X, y, ["firm", "state", blocks]
        ),
    }


def rejections(seed):
    return {
        (name, column): not low <= null <= high
        for name, result in intervals(*draw(seed), seed).items()
        for low, high in result.conf_int().to_numpy()
        for column, null in (("size", 0), ("power", SHIFT))
    }


def wild_speed():
    import statsmodels.api as sm
    from wildboottest.wildboottest import wildboottest

    random, n = np.random.default_rng(0), 100_000
    X = pd.DataFrame(random.normal(size=(n, 5))).add_prefix("x")
    y, state = pd.Series(random.normal(size=n), name="y"), random.integers(50, size=n)
    table, peer = X.assign(state=state), sm.OLS(y, sm.add_constant(X))
    for tested in ("x0", None):
        ours, theirs = race(
            lambda tested=tested: inference.wild_cluster_bootstrap(
                PooledOLS(entity="state"), table, y, coefs=tested
            ),
            lambda tested=tested: wildboottest(peer, 9999, state, tested, show=False),
        )
        yield {
            "slopes": tested or "all",
            "ours (s)": ours,
            "ours / wildboottest": ours / theirs,
        }


if __name__ == "__main__":
    parts = sys.argv[1:] or ["speed", "size"]
    if "speed" in parts:
        show("9,999 draws, 100,000 rows, 50 clusters", wild_speed())
    if "size" in parts:
        shares = replicate(rejections, 1000).mean()
        rows = [
            {"method": name, "size": share, "power": shares[name, "power"]}
            for (name, column), share in shares.items()
            if column == "size"
        ]
        show("Rejections at 5%, 1,000 replications", rows)
