"""Formulas and columns of text become floats and names, once.

formulaic reads the terms and codes the categories. It is imported only when needed.
"""

from .changes import Change, changes_of
from .design import Design, Expansion, expand, learn_formula, learn_text
from .parts import Formula, read_formula

__all__ = [
    "Change",
    "Design",
    "Expansion",
    "Formula",
    "changes_of",
    "expand",
    "learn_formula",
    "learn_text",
    "read_formula",
]
