"""A simulated panel of listed firms, with the untidiness of a real one."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import Bunch, check_random_state

from .._base.parameters import check_parameters, integer
from .._numerics.arrays import Bools, Floats, Ints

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
    draws = _Draws(check_random_state(random_state), n_years, n_firms)
    names = np.array([f"F{k + 1:04}" for k in range(n_firms)])
    group = draws.random.randint(3, size=n_firms)
    firms = _fundamentals(draws, group)
    reform = _reform(draws, group)
    age, exits = _lives(draws, firms.leverage)
    columns = {
        "firm": names,
        "year": 2001 + draws.year,
        **_accounts(draws, firms),
        "reform": reform.astype(int),
        "hiring": _hiring(draws, group, reform, firms.shock),
        "age": age,
        "delisted": exits.astype(int),
    }
    frame = _as_frame(columns, listed=(age > 0) & (np.cumsum(exits, axis=0) == exits))
    indexed = frame.set_index(["firm", "year"])
    return Bunch(
        frame=frame,
        X=indexed[list(_SLOPES)],
        y=indexed["investment"],
        coef=pd.Series(_SLOPES),
        groups=pd.Series(group, pd.Index(names, name="firm"), name="group"),
    )


class _Draws:
    """Random tables of years by firms. The order of the draws fixes a seed's data."""

    def __init__(
        self, random: np.random.RandomState, n_years: int, n_firms: int
    ) -> None:
        self.random = random
        self.n_years, self.n_firms = n_years, n_firms
        self.shape = n_years, n_firms
        self.year = np.arange(n_years)[:, None]

    def ar1(self, rho: float, n_series: int | None = None) -> Floats:
        """Draw stationary AR(1) series of variance one; by default one a firm."""
        values = self.random.normal(size=(self.n_years, n_series or self.n_firms))
        for t in range(1, self.n_years):
            values[t] = rho * values[t - 1] + np.sqrt(1 - rho**2) * values[t]
        return values

    def firm_effect(self) -> Floats:
        """Draw one standard normal for each firm."""
        return self.random.normal(size=self.n_firms)


class _Fundamentals(NamedTuple):
    """What drives the firms' accounts."""

    shock: Floats  # of the firm's group
    quality: Floats  # a firm effect in q, cash flow and investment
    q: Floats
    cash: Floats
    size: Floats
    leverage: Floats
    credit: Floats  # the latent variable behind the rating


def _fundamentals(draws: _Draws, group: Ints) -> _Fundamentals:
    shock = draws.ar1(0.3, n_series=3)[:, group]
    quality = draws.firm_effect()
    q = np.exp(0.4 + 0.15 * shock + 0.1 * quality + 0.25 * draws.ar1(0.7))
    cash = 8 + 2 * quality + 4 * draws.ar1(0.5)
    size = 6 + draws.firm_effect() + 0.4 * draws.ar1(0.9)
    leverage = 1 / (1 + np.exp(1 - 0.5 * draws.firm_effect() - 0.5 * draws.ar1(0.8)))
    credit = 0.8 * (size - 6) - 5 * leverage + draws.firm_effect()
    credit += draws.random.logistic(size=draws.shape)
    return _Fundamentals(shock, quality, q, cash, size, leverage, credit)


def _reform(draws: _Draws, group: Ints) -> Bools:
    """Mark the years under a law that comes in two waves, and most often in group 0."""
    adopts = draws.random.uniform(size=draws.n_firms) < np.where(group == 0, 0.6, 0.25)
    start = draws.n_years * draws.random.choice([0.5, 0.7], draws.n_firms)
    return adopts & (draws.year >= start)


def _lives(draws: _Draws, leverage: Floats) -> tuple[Ints, Bools]:
    """Return the years since listing, and exits, whose hazard rises with leverage."""
    listing = draws.random.randint(
        -draws.n_years, draws.n_years // 2 - 1, draws.n_firms
    )
    age = draws.year - np.maximum(listing, 0) + 1
    hazard = 0.008 * np.exp(3 * leverage)
    return age, (age > 3) & (draws.random.uniform(size=draws.shape) < hazard)


def _accounts(draws: _Draws, firms: _Fundamentals) -> dict[str, np.ndarray]:
    """Return the columns that the firms report."""
    random = draws.random
    month = random.choice([3, 6, 9, 12], draws.n_firms, p=[0.1, 0.1, 0.1, 0.7])
    industry = random.choice(_INDUSTRIES, draws.n_firms)
    explained = _SLOPES["q"] * firms.q + _SLOPES["cash_flow"] * firms.cash
    investment = 4 + explained + firms.quality + 1.5 * firms.shock + draws.ar1(0.6)
    missing = random.uniform(size=draws.shape) < 0.03
    payout = 0.2 * firms.cash - 4 * firms.leverage + draws.firm_effect()
    payout += random.normal(size=draws.shape)
    patents = random.poisson(np.exp(0.5 * (firms.size - 6) + 0.5 * draws.firm_effect()))
    return {
        "fiscal_end": month,
        "industry": industry,
        "investment": investment,
        "q": firms.q,
        "cash_flow": np.where(missing, np.nan, firms.cash),
        "size": firms.size,
        "leverage": firms.leverage,
        "payout": np.maximum(payout, 0),
        "rating": np.digitize(firms.credit, [-3, -1.5, 0.5]),
        "patents": patents,
    }


def _hiring(draws: _Draws, group: Ints, reform: Bools, shock: Floats) -> Floats:
    """Return an outcome that the reform raises by 2, with a trend for each group."""
    trend = 0.3 * draws.year * (group - 1)
    return 2 * reform + draws.firm_effect() + trend + shock + draws.ar1(0.5)


def _as_frame(columns: dict[str, np.ndarray], listed: Bools) -> pd.DataFrame:
    """Stack each firm's listed years, and turn codes into dates and ratings."""
    frame = pd.DataFrame(
        {k: np.broadcast_to(v, listed.shape).T[listed.T] for k, v in columns.items()}
    )
    months = frame[["year"]].assign(month=frame["fiscal_end"], day=1)
    frame["fiscal_end"] = pd.to_datetime(months) + pd.offsets.MonthEnd()
    frame["rating"] = pd.Categorical.from_codes(frame["rating"], _RATINGS, True)
    return frame
