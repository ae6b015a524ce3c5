"""Outcomes that are seen only within limits."""

from ._heckman import Heckman
from ._tobit import Tobit
from ._truncated import TruncatedRegression

__all__ = ["Heckman", "Tobit", "TruncatedRegression"]
