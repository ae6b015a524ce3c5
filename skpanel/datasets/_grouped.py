"""The simulation design of Sojli, Tham and Wang."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from ._draws import (
    as_bunch,
    autoregressive,
    check_design,
    grouped_regressors,
    systematic_part,
)


def make_grouped_panel(
    n_entities: int = 1000,
    n_periods: int = 15,
    n_groups: int = 5,
    *,
    shocks: str = "frequent",
    c_tau: float = 0.5,
    c_theta: float = 15.0,
    spread: str = "variance",
    autocorrelation: float = 0.0,
    endogenous: bool = False,
    missing: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    r"""Simulate groups that react differently to shocks (Sojli, Tham and Wang, 3.1.1).

    For groups :math:`g = 1, \dots, G` of equal size,

    .. math::

        y_{it} = a_i + \theta_{gt} + x_{1it} + 2 x_{2it} + e_{it}, \quad
        x_{lit} = c_\tau \tau_{lgt} + \nu_{lit}, \quad
        \theta_{gt} = g^2 (\tau_{1gt} + \tau_{2gt}) / c_\theta,

    with :math:`\tau \sim N(g, 2g)`, :math:`\nu \sim N(1, 5)`,
    :math:`e \sim N(0, 5)`, and :math:`a_i` the entity's mean of :math:`x_1`.

    Parameters
    ----------
    n_entities, n_periods, n_groups : int
        The sizes; by default 1,000, 15 and 5.
    shocks : {"frequent", "sparse", "homogeneous"}, default="frequent"
        Shocks in every period, in a random quarter of them, or alike for all
        entities, which is the design with one group.
    c_tau : float, default=0.5
        How strongly the regressors move with the groups.
    c_theta : float, default=15.0
        The divisor of the shocks: a smaller one parts the groups further.
    spread : {"variance", "sd"}, default="variance"
        Whether 2g and 5 are variances, as the paper says, or standard deviations.
    autocorrelation : float, default=0.0
        The AR(1) coefficient of the errors. Their variance stays the same.
    endogenous : bool, default=False
        Whether :math:`x_1` also holds a fifth of the error, as in their section 5.1.
        X then has the instrument ``z``, which is :math:`x_1` without it.
    missing : float, default=0.0
        The share of rows to delete at random.
    random_state : int, RandomState or None, default=None
        The seed.

    Returns
    -------
    Bunch
        ``X`` and ``y``, indexed by entity and time; and the true ``labels`` (a
        Series by entity, from 0), ``coef`` and ``group_effects``.

    See Also
    --------
    skpanel.datasets.load_gapminder
    skpanel.datasets.make_firm_panel
    skpanel.datasets.make_binary_panel
    skpanel.datasets.make_dynamic_panel
    skpanel.metrics.misclassification_rate

    References
    ----------
    Sojli, Tham and Wang (2018). Market-wide events and time fixed effects.

    Examples
    --------
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(100, 10, 3, missing=0.2, random_state=0)
    >>> data.X.shape
    (800, 2)
    >>> data.coef
    array([1., 2.])
    """
    check_design(locals())
    random = check_random_state(random_state)
    n_groups = 1 if shocks == "homogeneous" else n_groups
    power = 0.5 if spread == "variance" else 1.0
    labels, theta, x1, x2 = grouped_regressors(
        (n_entities, n_periods), n_groups, c_tau, c_theta, 5**power, power, random,
        sparse=shocks == "sparse",
    )  # fmt: skip
    errors = 5**power * autoregressive(x1.shape, autocorrelation, random)
    X = {"x1": x1, "x2": x2}
    if endogenous:
        X = {"x1": x1 + errors / 5, "x2": x2, "z": x1}
    y = errors + systematic_part(X["x1"], x2, theta[labels])
    return as_bunch(X, y, labels, theta, missing, random, coef=np.array([1.0, 2.0]))
