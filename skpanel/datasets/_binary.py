"""The simulation designs of Gosselink (2021)."""

from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.utils import Bunch, check_random_state

from ._draws import as_bunch, check_design, grouped_regressors, systematic_part


def make_binary_panel(
    n_entities: int = 1000,
    n_periods: int = 10,
    n_groups: int = 5,
    *,
    outcome: str = "linear",
    form: str = "sum",
    c_tau: float = 0.5,
    c_theta: float = 15.0,
    quantile: float = 0.5,
    missing: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate groups with a binary outcome (Gosselink, 2021, section 4).

    The latent outcome is that of `make_grouped_panel`, with unit variances for
    the error and for the regressors' own parts.

    Parameters
    ----------
    n_entities, n_periods, n_groups : int
        The sizes; by default 1,000, 10 and 5.
    outcome : {"linear", "bernoulli", "continuous"}, default="linear"
        Whether the latent outcome passes its ``quantile``; a logit draw from its
        systematic part, centred; or the latent outcome itself. The thesis prints
        the logit with a minus sign and an undefined scale, but reports positive
        slopes. Here the sign is plus and the scale is the error's, 1.
    form : {"sum", "product"}, default="sum"
        How the two group components make the shock. The thesis prints a product
        and ``c_theta=0.15``, where the paper that it follows has a sum and 15.
    c_tau, c_theta, missing, random_state
        As in `make_grouped_panel`.
    quantile : float, default=0.5
        The share of zeros in the linear design.

    Returns
    -------
    Bunch
        ``X``, ``y``, ``labels``, and the latent ``coef`` and ``group_effects``.

    See Also
    --------
    skpanel.datasets.load_gapminder
    skpanel.datasets.make_firm_panel
    skpanel.datasets.make_grouped_panel
    skpanel.datasets.make_dynamic_panel

    References
    ----------
    Gosselink (2021). Accounting for unobserved time-varying group-fixed effects for
    binary dependent variables.

    Examples
    --------
    >>> from skpanel.datasets import make_binary_panel
    >>> float(make_binary_panel(random_state=0).y.mean())
    0.5
    """
    check_design(locals())
    random = check_random_state(random_state)
    labels, theta, x1, x2 = grouped_regressors(
        (n_entities, n_periods), n_groups, c_tau, c_theta, 1.0, 0.5, random,
        combine=np.add if form == "sum" else np.multiply,
    )  # fmt: skip
    y = systematic_part(x1, x2, theta[labels])
    if outcome == "bernoulli":
        y = (random.random_sample(y.shape) < expit(y - y.mean())).astype(int)
    else:
        y = y + random.standard_normal(y.shape)
        y = (y > np.quantile(y, quantile)).astype(int) if outcome == "linear" else y
    coef = np.array([1.0, 2.0])
    return as_bunch({"x1": x1, "x2": x2}, y, labels, theta, missing, random, coef=coef)
