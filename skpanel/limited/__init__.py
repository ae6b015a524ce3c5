"""Outcomes that are seen only within limits."""

from ._tobit import Tobit

__all__ = ["Tobit"]
