"""The Gapminder excerpt."""

from importlib import resources

import numpy as np
import pandas as pd
from sklearn.utils import Bunch


def load_gapminder() -> Bunch:
    """Load life expectancy and income for 142 countries, every fifth year, 1952-2007.

    The data are Gapminder's (CC BY), in Jennifer Bryan's excerpt.

    Returns
    -------
    Bunch
        ``frame`` has the columns ``country``, ``continent``, ``year``,
        ``lifeExp``, ``pop`` and ``gdpPercap``. ``X`` holds ``log_income``, the log
        of GDP per head, and ``y`` life expectancy in years; both are indexed by
        country and year. ``DESCR`` gives the credits.

    See Also
    --------
    skpanel.datasets.make_firm_panel
    skpanel.datasets.make_grouped_panel
    skpanel.datasets.make_binary_panel
    skpanel.datasets.make_dynamic_panel

    Examples
    --------
    >>> from skpanel.datasets import load_gapminder
    >>> data = load_gapminder()
    >>> data.X.shape
    (1704, 1)
    >>> float(data.y["Norway", 2007])
    80.196
    """
    folder = resources.files("skpanel.datasets") / "data"
    with (folder / "gapminder.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file)
    indexed = frame.set_index(["country", "year"])
    return Bunch(
        frame=frame,
        X=np.log(indexed["gdpPercap"]).to_frame("log_income"),
        y=indexed["lifeExp"].rename("life_expectancy"),
        DESCR=(folder / "gapminder.md").read_text(encoding="utf-8"),
    )
