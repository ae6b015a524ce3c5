"""The simulation design of Sojli, Tham and Wang."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from ._draws import as_bunch, autoregressive, check_design, equal_groups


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
    missing : float, default=0.0
        The share of rows to delete at random.
    random_state : int, RandomState or None, default=None
        The seed.

    Returns
    -------
    Bunch
        ``X`` and ``y``, indexed by entity and time; and the true ``labels`` (a
        Series by entity, from 0), ``coef`` and ``group_effects``.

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
    g = np.arange(1, n_groups + 1)[:, None]
    tau = g + (2 * g) ** power * random.standard_normal((2, n_groups, n_periods))
    theta = g**2 * tau.sum(axis=0) / c_theta
    if shocks == "sparse":
        theta[:, random.permutation(n_periods) >= max(round(n_periods / 4), 1)] = 0.0

    labels, shape = equal_groups(n_entities, n_groups, random), (n_entities, n_periods)
    x1, x2 = (
        c_tau * part[labels] + random.normal(1.0, 5**power, shape) for part in tau
    )
    y = 5**power * autoregressive(shape, autocorrelation, random)
    y += x1.mean(axis=1, keepdims=True) + theta[labels] + x1 + 2 * x2
    coef = np.array([1.0, 2.0])
    return as_bunch({"x1": x1, "x2": x2}, y, labels, theta, missing, random, coef=coef)
