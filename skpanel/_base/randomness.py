"""Repeat the random draws of a fit that had no seed."""

import copy
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def state_of(estimator: Any) -> Any:
    """Return the state of the generator that it will draw from, if that has no seed."""
    given = getattr(estimator, "random_state", 0)
    if given is None or isinstance(given, np.random.RandomState):
        return check_random_state(given).get_state(legacy=False)
    return None


def replaying(model: Any) -> Any:
    """Return a fitted model, or a copy of it, that draws as it did in fit."""
    state = model._random_state
    if state is None:
        return model
    other = copy.copy(model)
    other.random_state = np.random.RandomState(
        getattr(np.random, state["bit_generator"])()
    )
    other.random_state.set_state(state)
    return other
