"""Tables of results."""

from .hypothesis import HypothesisTest
from .summary import Summary, coefficient_table

__all__ = ["HypothesisTest", "Summary", "coefficient_table"]
