"""What the simulation designs share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.utils import Bunch

from .._base.parameters import Rule, check_parameters, integer, one_of, real
from .._numerics.arrays import Floats, Ints

_RULES = {
    "n_entities": integer(1),
    "n_periods": integer(1),
    "n_groups": integer(1),
    "shocks": one_of("frequent", "sparse", "homogeneous"),
    "outcome": one_of("linear", "bernoulli", "continuous"),
    "form": one_of("sum", "product"),
    "persistence": real(-0.999, 0.999),
    "quantile": real(0.001, 0.999),
    "spread": one_of("variance", "sd"),
    "c_theta": Rule(lambda v: real(0).accepts(v) and v > 0, "a positive number"),
    "autocorrelation": real(-0.999, 0.999),
    "missing": real(0, 0.999),
}


def check_design(arguments: Mapping[str, Any]) -> None:
    """Check the arguments of a design."""
    check_parameters(arguments, _RULES)
    if arguments.get("n_groups", 1) > arguments["n_entities"]:
        raise ValueError("n_groups must not exceed n_entities.")


def grouped_regressors(
    shape: tuple[int, int],
    n_groups: int,
    c_tau: float,
    c_theta: float,
    noise: float,
    power: float,
    random: np.random.RandomState,
    *,
    sparse: bool = False,
    combine: Any = np.add,
) -> tuple[Ints, Floats, Floats, Floats]:
    """Draw equal groups, their shocks, and two regressors that move with them."""
    n_entities, n_periods = shape
    g = np.arange(1, n_groups + 1)[:, None]
    tau = g + (2 * g) ** power * random.standard_normal((2, n_groups, n_periods))
    theta = g**2 * combine(*tau) / c_theta
    if sparse:
        theta[:, random.permutation(n_periods) >= max(round(n_periods / 4), 1)] = 0.0
    labels = random.permutation(n_entities) % n_groups
    x1, x2 = (c_tau * part[labels] + random.normal(1.0, noise, shape) for part in tau)
    return labels, theta, x1, x2


def systematic_part(x1: Floats, x2: Floats, shocks: Floats) -> Floats:
    """Return the outcome less its error: the entity effect is the mean of x1."""
    return x1.mean(axis=1, keepdims=True) + shocks + x1 + 2 * x2


def autoregressive(
    shape: tuple[int, ...], rho: float, random: np.random.RandomState
) -> Floats:
    """Draw stationary AR(1) series of variance one along the last axis."""
    draws = random.standard_normal(shape)
    if rho == 0:
        return draws
    draws[..., 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1.0], [1.0, -rho], draws)


def as_bunch(
    columns: Mapping[str, Floats],
    outcome: Any,
    labels: Ints,
    paths: Floats,
    missing: float,
    random: np.random.RandomState,
    **truth: Any,
) -> Bunch:
    """Stack tables of entities by periods, and delete a share of the rows."""
    entities = pd.RangeIndex(outcome.shape[0], name="entity")
    periods = pd.RangeIndex(outcome.shape[1], name="time")
    index = pd.MultiIndex.from_product([entities, periods])
    X = pd.DataFrame({name: table.ravel() for name, table in columns.items()}, index)
    y = pd.Series(outcome.ravel(), index, name="y")
    members = pd.Series(labels, entities, name="group")
    if missing:
        used = random.permutation(len(y)) >= round(missing * len(y))
        X, y = X[used], y[used]
        members = members[used.reshape(outcome.shape).any(axis=1)]
    effects = pd.DataFrame(paths, pd.RangeIndex(len(paths), name="group"), periods)
    return Bunch(X=X, y=y, labels=members, group_effects=effects, **truth)
