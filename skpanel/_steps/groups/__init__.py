"""The steps of the estimators that search for groups."""

from .demeaning import GroupDemeaning
from .search import Search, find_groups

__all__ = ["GroupDemeaning", "Search", "find_groups"]
