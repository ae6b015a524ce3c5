"""Constraints on parameters, as data, so that all messages read alike."""

from collections.abc import Callable, Hashable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np


class Rule(NamedTuple):
    """A test of one value, and its description."""

    accepts: Callable[[Any], bool]
    text: str

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            lambda value: self.accepts(value) or other.accepts(value),
            f"{self.text} or {other.text}",
        )


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def integer(least: int, most: float = np.inf) -> Rule:
    """A whole number in a closed interval."""
    text = f">= {least}" if most == np.inf else f"from {least} to {most}"
    return Rule(lambda v: _is(v, Integral) and least <= v <= most, f"an integer {text}")


def real(least: float, most: float = np.inf) -> Rule:
    """A number in a closed interval."""
    text = f">= {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
    return Rule(lambda v: _is(v, Real) and least <= v <= most, f"a number {text}")


def one_of(*options: str) -> Rule:
    """One of some words."""
    text = " or ".join(f'"{option}"' for option in options)
    return Rule(lambda v: isinstance(v, str) and v in options, text)


def _are_counts(value: Any) -> bool:
    if isinstance(value, range) and len(value) > 100_000:  # too long even to list
        return False
    return (
        np.ndim(value) == 1 and len(value) > 0 and all(map(integer(1).accepts, value))
    )


COUNTS = Rule(_are_counts, "a list of integers >= 1, such as range(1, 11)")
NONE = Rule(lambda v: v is None, "None")
FLAG = Rule(lambda v: isinstance(v, bool | np.bool_), "True or False")

COLUMN = Rule(lambda v: isinstance(v, Hashable), "the name of one column of X")
_STARTS = Rule(
    lambda v: callable(v) or isinstance(v, dict) or np.ndim(v) > 0,
    "starting labels or a callable",
)
SEARCH_RULES = {
    "n_groups": integer(1),
    "init": one_of("k-means++", "random") | _STARTS,
    "n_init": one_of("auto") | integer(1),
    "algorithm": one_of("vns", "lloyd"),
    "min_group_size": integer(1),
    "max_iter": integer(0),
    "errors": one_of("iid", "ar1", "auto"),
    "debias": FLAG | one_of("auto"),
}

# Parameters that mean the same wherever they occur.
_SHARED = {
    "formula": NONE | Rule(lambda v: isinstance(v, str), 'text, such as "y ~ x"'),
    "entity_effects": FLAG,
    "time_effects": FLAG,
    "drop_singletons": FLAG,
    "fit_intercept": FLAG,
    "mundlak": FLAG,
    "random_effects": FLAG,
    "max_iter": integer(1),
    "tol": real(0),
    "missing": one_of("drop", "raise"),
    "unseen": one_of("mean", "nan", "raise"),
    "n_jobs": NONE | Rule(lambda v: _is(v, Integral) and v != 0, "a nonzero integer"),
    "verbose": FLAG | integer(0),
}


def check_parameters(values: Mapping[str, Any], rules: Mapping[str, Rule]) -> None:
    """Raise a ``ValueError`` for the first value that breaks its rule."""
    for name, value in values.items():
        rule = rules.get(name, _SHARED.get(name))
        if rule is not None and not rule.accepts(value):
            raise ValueError(f"{name} must be {rule.text}; got {value!r:.80}.")


def check_settings(estimator: Any) -> None:
    """Check an estimator's parameters against its ``_rules``."""
    check_parameters(estimator.get_params(deep=False), getattr(estimator, "_rules", {}))


def settings_named(estimator: Any, name: str) -> dict[str, Any]:
    """Return an estimator's parameters of one name, at any depth."""
    parameters = estimator.get_params() if hasattr(estimator, "get_params") else {}
    return {k: v for k, v in parameters.items() if k.rpartition("__")[2] == name}


def setting(estimator: Any, name: str) -> Any:
    """Return the first value other than None of a parameter, at any depth."""
    values = settings_named(estimator, name).values()
    return next((value for value in values if value is not None), None)


def store_parameters(estimator: Any, arguments: Mapping[str, Any]) -> None:
    """Keep the ``locals()`` of a long constructor as attributes, unchanged."""
    for name, value in arguments.items():
        if name not in ("self", "__class__"):
            setattr(estimator, name, value)
