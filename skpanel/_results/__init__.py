"""Tables of results."""

from .summary import Summary, coefficient_table

__all__ = ["Summary", "coefficient_table"]
