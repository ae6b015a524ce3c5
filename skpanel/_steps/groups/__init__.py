"""The steps of the estimators that search for groups."""

from .search import Search

__all__ = ["Search"]
