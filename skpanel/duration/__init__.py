"""Models of the time until an exit, such as a default or a delisting."""

from ._cox import CoxRegression
from ._parametric import ParametricDuration

__all__ = [
    "CoxRegression",
    "ParametricDuration",
]
