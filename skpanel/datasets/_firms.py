"""A simulated panel of listed firms, with the untidiness of a real one."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch, check_random_state

from .._base.parameters import check_parameters, integer
from .._numerics.arrays import Floats

_INDUSTRIES = ["Energy", "Health", "Machinery", "Retail", "Software", "Utilities"]
_RATINGS = ["B", "BB", "BBB", "A"]
_SLOPES = {"q": 1.5, "cash_flow": 0.2}


def make_firm_panel(
    n_firms: int = 500, n_years: int = 20, *, random_state: Any = None
) -> Bunch:
    """Simulate yearly accounts of listed firms. **No figure in it is real.**

    Firms list and delist at different dates, their fiscal years end in different
    months, the errors are persistent, and 3% of the cash flows are missing. Each firm
    belongs to one of three hidden groups, which cut across industries. A group has its
    own shocks, which move both investment and q, so that two-way effects overstate the
    slope of q.

    Parameters
    ----------
    n_firms : int, default=500
        The number of firms.
    n_years : int, default=20
        The number of years, of which the first is 2001.
    random_state : int, RandomState instance or None, default=None
        The seed.

    Returns
    -------
    Bunch
        ``X`` (``q`` and ``cash_flow``) and ``y`` (``investment``) are indexed by firm
        and year. ``coef`` holds the true slopes, 1.5 and 0.2, and ``groups`` each
        firm's group. ``frame`` has these columns:

        ============================= ==================================================
        ``firm``, ``year``            The ids; the year is the fiscal one.
        ``fiscal_end``, ``industry``  The date of the accounts, and one of six names.
        ``investment``, ``cash_flow`` In percent of assets.
        ``q``, ``size``, ``leverage`` Tobin's q, log assets, and debt over assets.
        ``payout``                    In percent of assets; often zero.
        ``rating``, ``patents``       An ordered category, and a count.
        ``reform``                    1 once a law applies; likelier in group 0.
        ``hiring``                    In percent. The reform raises it by 2.
        ``age``, ``delisted``         Years since listing, and 1 in the year of an exit.
        ============================= ==================================================

    See Also
    --------
    skpanel.datasets.load_gapminder
    skpanel.datasets.make_grouped_panel
    skpanel.datasets.make_binary_panel
    skpanel.datasets.make_dynamic_panel

    Examples
    --------
    >>> from skpanel.datasets import make_firm_panel
    >>> make_firm_panel(random_state=0).frame["firm"].nunique()
    500
    """
    sizes = {"n_firms": n_firms, "n_years": n_years}
    check_parameters(
        sizes, {"n_firms": integer(10, 1_000_000), "n_years": integer(5, 100)}
    )
    random, shape = check_random_state(random_state), (n_years, n_firms)
    year, group = np.arange(n_years)[:, None], random.randint(3, size=n_firms)

    def persistent(rho: float, width: int = n_firms) -> Floats:
        values = random.normal(size=(n_years, width))
        for t in range(1, n_years):
            values[t] = rho * values[t - 1] + np.sqrt(1 - rho**2) * values[t]
        return values

    def own() -> Floats:
        return random.normal(size=n_firms)

    shock, quality = persistent(0.3, 3)[:, group], own()
    q = np.exp(0.4 + 0.15 * shock + 0.1 * quality + 0.25 * persistent(0.7))
    cash = 8 + 2 * quality + 4 * persistent(0.5)
    size = 6 + own() + 0.4 * persistent(0.9)
    leverage = 1 / (1 + np.exp(1 - 0.5 * own() - 0.5 * persistent(0.8)))
    explained = _SLOPES["q"] * q + _SLOPES["cash_flow"] * cash
    credit = 0.8 * (size - 6) - 5 * leverage + own() + random.logistic(size=shape)
    adopts = random.uniform(size=n_firms) < np.where(group == 0, 0.6, 0.25)
    reform = adopts & (year >= n_years * random.choice([0.5, 0.7], n_firms))
    listed = np.maximum(random.randint(-n_years, n_years // 2 - 1, n_firms), 0)
    age = year - listed + 1
    exits = (age > 3) & (random.uniform(size=shape) < 0.008 * np.exp(3 * leverage))
    names = np.array([f"F{k + 1:04}" for k in range(n_firms)])
    columns = {
        "firm": names,
        "year": 2001 + year,
        "fiscal_end": random.choice([3, 6, 9, 12], n_firms, p=[0.1, 0.1, 0.1, 0.7]),
        "industry": random.choice(_INDUSTRIES, n_firms),
        "investment": 4 + explained + quality + 1.5 * shock + persistent(0.6),
        "q": q,
        "cash_flow": np.where(random.uniform(size=shape) < 0.03, np.nan, cash),
        "size": size,
        "leverage": leverage,
        "payout": np.maximum(
            0.2 * cash - 4 * leverage + own() + random.normal(size=shape), 0
        ),
        "rating": np.digitize(credit, [-3, -1.5, 0.5]),
        "patents": random.poisson(np.exp(0.5 * (size - 6) + 0.5 * own())),
        "reform": reform.astype(int),
        "hiring": 2 * reform + own() + 0.3 * year * (group - 1) + shock,
        "age": age,
        "delisted": exits.astype(int),
    }
    columns["hiring"] += persistent(0.5)
    alive = (age > 0) & (np.cumsum(exits, axis=0) == exits)
    frame = pd.DataFrame(
        {k: np.broadcast_to(v, shape).T[alive.T] for k, v in columns.items()}
    )
    months = frame[["year"]].assign(month=frame["fiscal_end"], day=1)
    frame["fiscal_end"] = pd.to_datetime(months) + pd.offsets.MonthEnd()
    frame["rating"] = pd.Categorical.from_codes(frame["rating"], _RATINGS, True)
    indexed = frame.set_index(["firm", "year"])
    return Bunch(
        frame=frame,
        X=indexed[list(_SLOPES)],
        y=indexed["investment"],
        coef=pd.Series(_SLOPES),
        groups=pd.Series(group, pd.Index(names, name="firm"), name="group"),
    )
