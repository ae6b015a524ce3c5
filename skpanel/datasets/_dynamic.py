"""A panel in which the past matters."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from ._draws import as_bunch, check_design

_BURN_IN = 100


def make_dynamic_panel(
    n_entities: int = 1000,
    n_periods: int = 10,
    *,
    persistence: float = 0.5,
    slope: float = 1.0,
    feedback: float = 0.0,
    missing: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    r"""Simulate a lagged outcome, and a regressor that may respond to past shocks.

    .. math::

        y_{it} = \gamma y_{i,t-1} + b x_{it} + a_i + e_{it}, \quad
        x_{it} = 0.5 x_{i,t-1} + \phi e_{i,t-1} + u_i + v_{it},

    with all draws standard normal, after a long burn-in. With feedback, x is like
    a fund's size, which grows after good returns.

    Parameters
    ----------
    n_entities, n_periods : int
        The sizes; by default 1,000 and 10.
    persistence, slope, feedback : float
        :math:`\gamma`, b and :math:`\phi`; by default 0.5, 1 and 0.
    missing, random_state
        As in `make_grouped_panel`.

    Returns
    -------
    Bunch
        ``X``, ``y``, and the true ``coef``: the persistence, then the slope.

    See Also
    --------
    skpanel.datasets.load_gapminder
    skpanel.datasets.make_firm_panel
    skpanel.datasets.make_grouped_panel
    skpanel.datasets.make_binary_panel

    Examples
    --------
    >>> from skpanel.datasets import make_dynamic_panel
    >>> make_dynamic_panel(50, 4).X.shape
    (200, 1)
    """
    check_design(locals())
    random = check_random_state(random_state)
    y_effect, x_effect = random.standard_normal((2, n_entities))
    x, y = x_effect, y_effect
    error = np.zeros(n_entities)
    path = []
    for _ in range(_BURN_IN + n_periods):
        x = 0.5 * x + feedback * error + x_effect + random.standard_normal(n_entities)
        error = random.standard_normal(n_entities)
        y = persistence * y + slope * x + y_effect + error
        path.append((x, y))
    x, y = np.transpose(path[_BURN_IN:], (1, 2, 0))
    labels = np.zeros(n_entities, dtype=int)  # all in one group, without shocks
    data = as_bunch({"x": x}, y, labels, np.zeros((1, n_periods)), missing, random)
    return Bunch(X=data.X, y=data.y, coef=np.array([persistence, slope]))
