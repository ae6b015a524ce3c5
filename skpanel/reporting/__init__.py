"""Tables for a paper: of the data, of the groups, and of several models."""

from .._results import Summary
from ._compare import Comparison, compare
from ._describe import PanelDescription, describe_panel
from ._many import fit_many
from ._profile import group_profile

__all__ = [
    "Comparison",
    "PanelDescription",
    "Summary",
    "compare",
    "describe_panel",
    "fit_many",
    "group_profile",
]
