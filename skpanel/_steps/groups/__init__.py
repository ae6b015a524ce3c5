"""The steps of the estimators that search for groups."""

from .demeaning import GroupDemeaning
from .group_regression import Effects, common_slopes, group_slopes
from .linear_fit import grouped_fit
from .search import Search, find_groups

__all__ = [
    "Effects",
    "GroupDemeaning",
    "Search",
    "common_slopes",
    "find_groups",
    "group_slopes",
    "grouped_fit",
]
