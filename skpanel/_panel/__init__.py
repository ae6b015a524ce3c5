"""A user's table becomes float64 arrays, integer codes and one row mask, once."""

from .blocks import TimeBlocks
from .factor import Factor
from .panel import Panel
from .reader import read_ids, read_panel
from .roles import Roles, effect_terms
from .schema import Schema, describe
from .table import Table
from .terms import (
    ENTITY,
    TIME,
    Derived,
    Id,
    Slope,
    Term,
    as_terms,
    fitted_term,
    names_in,
    term_label,
)

__all__ = [
    "ENTITY",
    "TIME",
    "Derived",
    "Factor",
    "Id",
    "Panel",
    "Roles",
    "Schema",
    "Slope",
    "Table",
    "Term",
    "TimeBlocks",
    "as_terms",
    "describe",
    "effect_terms",
    "fitted_term",
    "names_in",
    "read_ids",
    "read_panel",
    "term_label",
]
