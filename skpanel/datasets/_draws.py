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


def equal_groups(n_entities: int, n_groups: int, random: np.random.RandomState) -> Ints:
    """Deal the entities into groups of equal size, in random order."""
    return random.permutation(n_entities) % n_groups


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
        kept = random.permutation(len(y)) >= round(missing * len(y))
        X, y = X[kept], y[kept]
        members = members[kept.reshape(outcome.shape).any(axis=1)]
    effects = pd.DataFrame(paths, pd.RangeIndex(len(paths), name="group"), periods)
    return Bunch(X=X, y=y, labels=members, group_effects=effects, **truth)
