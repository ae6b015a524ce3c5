"""The parts of a formula in fixest's spelling: ``y ~ w | effects | x ~ z``."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..terms import Slope, Term
from .spelling import for_formulaic, split, without_quotes

# One factor of a term: its text, and whether that is code or a column's name.
Piece = tuple[str, bool]
Terms = tuple[tuple[Piece, ...], ...]
_SHAPE = "y ~ regressors | effects | endogenous ~ instruments"


class Formula(NamedTuple):
    """The parts as text, and the effects as terms. None marks an absent part."""

    outcome: str | None
    regressors: str
    effects: tuple[Term, ...] | None = None
    endog: str | None = None
    instruments: str | None = None


def read_formula(text: str) -> Formula:
    """Cut a formula into its parts."""
    first, *rest = (split(part, "~") for part in split(text, "|"))
    instrumented = rest.pop() if rest and len(rest[-1]) == 2 else None
    given = [first[-1], *(instrumented or ()), *(part[0] for part in rest)]
    if len(first) > 2 or [len(part) for part in rest] not in ([], [1]) or "" in given:
        raise ValueError(
            f"The formula {text!r} is not of the form {_SHAPE!r}. Each part but the "
            "regressors may be left out; write 1 for no regressor."
        )
    outcome = first[0] if len(first) == 2 and first[0] else None
    if outcome and len(split(outcome, "+")) > 1:
        raise ValueError(
            f"The formula's left side, {outcome!r}, has several outcomes. Use "
            "skpanel.reporting.fit_many, or write I(a + b) for their sum."
        )
    effects = _effects(rest[0][0]) if rest else None
    return Formula(outcome, first[-1], effects, *(instrumented or (None, None)))


def _effects(text: str) -> tuple[Term, ...]:
    """Read ``a + b^c + d[x] + e[[x]]``; double brackets give slopes but no levels."""
    terms: list[Term] = []
    for part in split(text, "+"):
        if part in ("0", "1"):
            continue
        bracket = without_quotes(part).find("[")
        head, tail = (part, "") if bracket < 0 else (part[:bracket], part[bracket:])
        names = tuple(map(_name, split(head, "^:")))
        term = names[0] if len(names) == 1 else names
        depth = 2 if tail.startswith("[[") else 1
        if depth == 1:
            terms.append(term)
        if tail:
            terms += [Slope(term, _name(x)) for x in split(tail[depth:-depth], ",")]
    return tuple(dict.fromkeys(terms))


def _name(text: str) -> str:
    text = re.sub(r"^(?:C|factor)\((.*)\)$", r"\1", text)
    if not re.fullmatch(r"`[^`]+`|[\w.]+", text):
        raise ValueError(
            f"{text!r} is not a name. After | a formula takes names of columns, as in "
            "firm + industry^year + firm[trend]. Compute anything else as a column, "
            "and put a name with spaces in backticks."
        )
    return text.strip("`")


def read_terms(text: str, others: Sequence[str] = ()) -> tuple[Terms, bool]:
    """Return the terms, and whether there is an intercept. "." means ``others``."""
    from formulaic import Formula as Parsed
    from formulaic.errors import FormulaicError

    try:
        text = for_formulaic(text, len(others))
        parsed = Parsed(text, _context={"__formulaic_variables_available__": others})
    except RecursionError:
        raise ValueError(
            f"{text:.40}... in the formula is too long or too deeply nested to read. "
            "Compute it as a column."
        ) from None
    except (FormulaicError, SyntaxError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()[0]
        raise ValueError(f"Cannot read {text!r} in the formula: {reason}") from None
    terms = [
        tuple((f.expr, f.eval_method.value != "lookup") for f in term.factors)
        for term in parsed  # type: ignore[attr-defined]
    ]
    intercept = (("1", True),)
    return tuple(term for term in terms if term != intercept), intercept in terms


def label_of(term: Sequence[Piece]) -> str:
    """Write a term as formulaic does."""
    return ":".join(text for text, _ in term)
