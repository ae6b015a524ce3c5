"""How a user names an effect or a cluster.

A term is a column or index level, an `Id`, a `Derived` object, or a tuple of
these, which stands for their interaction.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from .factor import Factor

Term = Hashable


class Id(Enum):
    """The entity or the time id, whatever X's columns are called. It is pickled."""

    ENTITY = "entity"
    TIME = "time"

    def __str__(self) -> str:
        return self.value


ENTITY, TIME = Id.ENTITY, Id.TIME


class Derived(ABC):
    """A term that is computed from the time id, not read from a column."""

    _source: ClassVar[Hashable]  # the id that must be read for it

    @abstractmethod
    def _factor(self, time: Factor) -> Factor:
        """Return the level of each row."""

    @abstractmethod
    def _fitted(self, time: Factor) -> "Derived":
        """Return an equal term that gives later rows the levels of these periods."""


class HasTime(Protocol):
    """Rows with a time id, as a `Panel` has."""

    time: Factor


@dataclass(frozen=True)
class Slope:
    """A slope on ``variable`` for each level of ``term``. It is pickled."""

    term: Term
    variable: Hashable

    def __str__(self) -> str:
        return f"{term_label(self.term)}[{self.variable}]"


def as_terms(value: Any) -> list[Term]:
    """Read a parameter that is None, one term, or a list of terms."""
    if value is None:
        return []
    terms = list(value) if isinstance(value, list | np.ndarray | pd.Index) else [value]
    for term in terms:
        parts = parts_of(term)
        if not parts or not all(isinstance(part, Hashable) for part in parts):
            raise ValueError(
                f"{term!r:.60} names no column. Give a name, a list of names, or a "
                "tuple of names for their interaction; keep the values in X."
            )
    return list(dict.fromkeys(terms))


def parts_of(term: Term) -> tuple[Term, ...]:
    """Return what a term interacts."""
    if isinstance(term, Slope):
        return (*parts_of(term.term), term.variable)
    return term if isinstance(term, tuple) else (term,)


def names_in(terms: Iterable[Term]) -> list[Hashable]:
    """Return the columns that the terms read."""
    parts = (part for term in terms for part in parts_of(term))
    return list(
        dict.fromkeys(p._source if isinstance(p, Derived) else p for p in parts)
    )


def fitted_term(term: Term, panel: HasTime) -> Term:
    """Fix the derived parts of a term at what they are on this panel."""
    if isinstance(term, tuple):
        return tuple(fitted_term(part, panel) for part in term)
    return term._fitted(panel.time) if isinstance(term, Derived) else term


def term_label(term: Term) -> str:
    """Write a term for a summary."""
    if isinstance(term, Slope):
        return str(term)
    return " x ".join(map(str, parts_of(term)))
