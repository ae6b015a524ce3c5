"""Arguments that the other settings leave nothing to do."""

import inspect
from typing import Any

from .._panel.messages import warn
from ..exceptions import PanelWarning


def is_set(estimator: Any, name: str) -> bool:
    """Tell whether a parameter differs from its default."""
    default = inspect.signature(type(estimator)).parameters[name].default
    value = getattr(estimator, name)
    return not (value is default or (type(value) is type(default) and value == default))


def refuse_unused(estimator: Any, name: str, reason: str) -> None:
    """Refuse an argument that asks for a model which would not be the one fitted."""
    if is_set(estimator, name):
        raise ValueError(_message(estimator, name, reason))


def warn_unused(estimator: Any, name: str, reason: str) -> None:
    """Warn of an argument that only tunes a step which is not taken."""
    if is_set(estimator, name):
        warn(_message(estimator, name, reason), PanelWarning)


def _message(estimator: Any, name: str, reason: str) -> str:
    value = getattr(estimator, name)
    return f"{name}={value!r:.60} would have no effect, since {reason}. Leave it out."
