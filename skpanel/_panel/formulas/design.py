"""Learn a design in fit, and apply it to later rows."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...exceptions import PanelStructureWarning
from ..messages import listing, warn
from ..schema import Schema
from ..suspects import warn_of_codes
from ..table import Table
from ..values import find_missing, to_floats
from .coding import code_levels, design_columns, learn_levels
from .functions import Categories
from .parts import Formula, Piece, Terms, label_of, read_terms
from .scope import Scope
from .spelling import split, with_comparisons_first
from .text import check_category, is_text

Bools = NDArray[np.bool_]
_LEFT_SIDE = "~"  # the key of the outcome's columns in `Design.inputs`


@dataclass(eq=False)
class Design:
    """The terms, and what fit learnt of them. Fitted estimators pickle it.

    It holds nothing of formulaic's, whose classes may change.
    """

    terms: Terms  # the endogenous ones first
    intercept: bool = True  # whether the categories are coded beside one
    n_endog: int = 0
    instruments: Terms = ()
    outcome: Piece | None = None
    from_formula: bool = False
    states: dict[str, dict[str, Any]] = field(default_factory=dict)  # by call
    text: dict[str, bool] = field(default_factory=dict)  # by column
    levels: dict[str, pd.Series] = field(default_factory=dict)  # their shares, by piece
    inputs: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by piece
    truths: tuple[str, ...] = ()  # the pieces that are true or false
    names: tuple[str, ...] = ()
    owners: tuple[int, ...] = ()  # each regressor's term
    instrument_names: tuple[str, ...] = ()
    # The estimator's parameters that the formula overrules.
    settings: dict[str, Any] = field(default_factory=dict)
    columns_read: dict[str, tuple[str, ...]] | None = None  # by piece

    @property
    def has_lags(self) -> bool:
        """Whether a row reads other rows."""
        return any("history" in state for state in self.states.values())

    def columns_of(self, key: Hashable) -> list[str]:
        """Return the regressors that a term gives, or that hold a variable unlagged."""
        wanted = str(key).replace(" ", "")
        found = [
            k
            for k, term in enumerate(self.terms)
            if wanted == label_of(term).replace(" ", "")
            or any(key == text or key in self.inputs[text] for text, _ in term)
        ]
        return [n for n, k in zip(self.names, self.owners, strict=True) if k in found]

    def dummies_of(self, columns: Collection[Hashable]) -> list[str]:
        """Return the regressors that are plain dummies of any of some columns."""
        plain = [
            len(term) == 1
            and term[0][0] in self.levels
            and all(name in columns for name in self.inputs[term[0][0]])
            for term in self.terms
        ]
        return [n for n, k in zip(self.names, self.owners, strict=True) if plain[k]]

    def built_from(self, column: Hashable) -> list[str]:
        """Return the regressors that read a column in any way, lagged or compared."""
        read = self.columns_read or {}
        found = [
            any(column in read.get(text, self.inputs[text]) for text, _ in term)
            for term in self.terms
        ]
        return [n for n, k in zip(self.names, self.owners, strict=True) if found[k]]


@dataclass(eq=False)
class Expansion:
    """A design on the rows of a table, in the caller's order."""

    design: Design
    x: list[NDArray[np.float64]]
    extras: dict[Hashable, NDArray[np.float64]]  # the instruments
    gaps: dict[str, Bools]  # the rows that lack each piece
    y: pd.Series | None = None
    # What the columns were built from, for marginal effects.
    scope: Scope | None = None
    values: dict[str, Any] = field(default_factory=dict)

    def take(self, rows: NDArray[Any] | slice) -> "Expansion":
        """Return some rows, each with the lags that it has among all."""
        return Expansion(
            self.design,
            [column[rows] for column in self.x],
            {name: column[rows] for name, column in self.extras.items()},
            {name: gaps[rows] for name, gaps in self.gaps.items()},
            None if self.y is None else self.y.iloc[rows].reset_index(drop=True),
        )


def learn_text(
    table: Table,
    schema: Schema,
    usable: Callable[[], Bools],
    intercept: Callable[[], bool],
    instruments: Terms = (),
) -> Expansion | None:
    """Make dummies of the regressors and instruments that are text; None if none is."""
    dtypes = getattr(table.data, "dtypes", None)
    kinds = [table.data.dtype] * table.n_columns if dtypes is None else list(dtypes)
    maybe = [j for j in schema.regressors if kinds[j].kind in "OUS"]
    if not (instruments or any(is_text(table.column(j)) for j in maybe)):
        return None
    design = Design(tuple(((name, False),) for name in schema.names), intercept())
    design.instruments = instruments
    return _learn(design, table, schema, None, usable())


def text_instruments(table: Table, keys: Sequence[Hashable]) -> Terms:
    """Return as terms the instruments that a parameter names, if any is text."""
    positions = [table.position(key) if table.n_columns else None for key in keys]
    columns = [j for j in positions if j is not None]
    if len(columns) < len(keys) or not any(is_text(table.column(j)) for j in columns):
        return ()
    return tuple(((table.name(j), False),) for j in columns)


def learn_formula(
    formula: Formula,
    table: Table,
    schema: Schema,
    y: Any,
    usable: Bools,
    intercept: Callable[[bool], bool],
    partial_outcome: bool = False,
    instruments: Terms = (),
) -> Expansion:
    """Learn the terms. ``intercept(written)`` says whether the model has one."""
    outcome = _outcome_piece(formula.outcome, table)
    endog = () if formula.endog is None else read_terms(formula.endog)[0]
    if formula.instruments is not None:
        instruments = read_terms(formula.instruments)[0]
    others = list(schema.names)
    if "." in split(formula.regressors, "+-*:"):
        others = _unused_columns(table, schema, y, outcome, endog + instruments)
    terms, written = read_terms(formula.regressors, others)
    if twice := [label_of(t) for t in endog if t in (*terms, *instruments)]:
        raise ValueError(
            f"{listing(twice)}: endogenous in the formula, but also among the other "
            "regressors or the instruments. Name it only before the second ~."
        )
    instruments = tuple(term for term in instruments if term not in terms)
    design = Design(endog + terms, intercept(written), len(endog), instruments, outcome)
    return _learn(
        replace(design, from_formula=True), table, schema, y, usable, partial_outcome
    )


def _outcome_piece(left_side: str | None, table: Table) -> Piece | None:
    """Read the left side as the name of a column, or else as code."""
    if left_side is None:
        return None
    bare = left_side.strip("`")
    is_name = table.has(bare) or bare.isidentifier() or f"`{bare}`" == left_side
    return (bare, False) if is_name else (with_comparisons_first(left_side), True)


def _unused_columns(
    table: Table, schema: Schema, y: Any, outcome: Piece | None, terms: Terms
) -> list[str]:
    """Return what "." stands for: the columns that outcome and terms do not read."""
    scope = Scope(table, schema, {}, {})
    _supply_outcome(scope, outcome, y)
    pieces = [] if outcome is None else [outcome]
    pieces += [piece for term in terms for piece in term]
    unused = list(schema.names)
    for piece in pieces:
        scope.evaluate(piece)
        unused = [name for name in unused if name not in scope.columns]
    return unused


def _learn(
    design: Design,
    table: Table,
    schema: Schema,
    y: Any,
    usable: Bools,
    partial_outcome: bool = False,
) -> Expansion:
    """Evaluate the terms, and note in ``design`` the levels in the complete rows."""
    scope = Scope(table, schema, design.states, design.text)
    outcome = _outcome(design, scope, y, learning=True)
    values = _values(design, scope, design.terms + design.instruments, learning=True)
    gaps = _gaps(values)
    if outcome is not None and not partial_outcome:
        usable = usable & outcome.notna().to_numpy()
    for rows in gaps.values():
        usable = usable & ~rows
    for text, value in values.items():
        if isinstance(value, Categories):
            rows = usable if usable.any() else value.labels.notna().to_numpy()
            design.levels[text] = learn_levels(value, rows, text)
    return _expansion(design, scope, values, gaps, outcome, "nan", instruments=True)


def expand(
    design: Design,
    table: Table,
    schema: Schema,
    y: Any = None,
    *,
    with_y: bool,
    unseen: str | None = None,
    refit: bool = False,
    instruments: bool = False,
) -> Expansion:
    """Apply a design to other rows. In a ``refit`` they take no lag from the fit."""
    # A copy, so that later rows teach the fitted design nothing.
    states = {key: dict(state) for key, state in design.states.items()}
    scope = Scope(table, schema, states, dict(design.text), recall=not refit)
    outcome = _outcome(design, scope, y) if with_y else None
    for name in design.inputs.get(_LEFT_SIDE, ()):
        if not scope.has(name):  # without the outcome, its lags come from fit alone
            scope.supplied[name] = pd.Series(np.full(table.n_rows, np.nan))
    instruments = instruments or refit
    terms = design.terms + design.instruments if instruments else design.terms
    values = _values(design, scope, terms)
    return _expansion(
        design, scope, values, _gaps(values), outcome, unseen, instruments
    )


def _supply_outcome(scope: Scope, outcome: Piece | None, y: Any) -> None:
    """Let y stand for a column that X lacks: its own name, or the whole left side."""
    if y is not None:
        name = scope.table.outcome if outcome is None or outcome[1] else outcome[0]
        if not scope.has(name):
            scope.supplied[name] = pd.Series(scope.table.vector(y, "y"))


def _outcome(design: Design, scope: Scope, y: Any, learning: bool = False) -> Any:
    """Return the left side as a Series, or None if there is none."""
    _supply_outcome(scope, design.outcome, y)
    if design.outcome is None:
        if learning:
            design.inputs[_LEFT_SIDE] = tuple(scope.supplied)
        return None
    text, is_code = design.outcome
    scope.columns = {}
    found = scope.evaluate(design.outcome) if is_code else scope.raw(text)
    if not isinstance(found, pd.Series):
        raise ValueError(f"The left side, {text!r}, must give one value for each row.")
    if learning:
        design.inputs[_LEFT_SIDE] = tuple(scope.columns)
        if is_code:
            _check_code(scope, design.outcome, found)
    if y is not None and not scope.supplied.keys() & scope.columns:
        _check_agreement(found, pd.Series(scope.table.vector(y, "y")), text)
    return found


def _check_agreement(left: pd.Series, given: pd.Series, text: str) -> None:
    both = left.notna().to_numpy() & given.notna().to_numpy()
    a, b = (np.asarray(values, dtype=object)[both] for values in (left, given))
    try:
        same = np.allclose(a.astype(float), b.astype(float), rtol=1e-6, atol=0)
    except (TypeError, ValueError):
        same = bool((a == b).all())
    if not same:
        raise ValueError(
            f"y differs from the formula's left side, {text!r}. Leave y out, or drop "
            "the left side. In a Pipeline, check that no step changes that column."
        )


def _values(
    design: Design, scope: Scope, terms: Terms, learning: bool = False
) -> dict[str, Any]:
    """Evaluate each piece to floats, a dict of them, or `Categories`."""
    values = {}
    for piece in dict.fromkeys(piece for term in terms for piece in term):
        text = piece[0]
        value = scope.evaluate(piece)
        if learning:
            design.inputs[text] = tuple(scope.used)
            design.columns_read = {
                **(design.columns_read or {}),
                text: (*scope.columns,),
            }
            if scope.truth:
                design.truths += (text,)
            _check_piece(design, scope, piece, value)
        is_labels = text in design.levels or (learning and _holds_text(value))
        if is_labels and not isinstance(value, Categories):
            value = Categories(value, text)
            if learning:
                known = scope.schema.entity is not None
                entity = scope.schema.read_id(scope.table, "entity") if known else None
                check_category(value.labels, text, entity)
        if learning and isinstance(value, Categories):
            design.inputs[text] += (value.source,)
        values[text] = as_floats(value, text)
    return values


def _holds_text(value: Any) -> bool:
    return isinstance(value, pd.Series) and is_text(value)


def as_floats(value: Any, text: str) -> Any:
    """Return a piece's columns as floats, and its categories as they are."""
    if isinstance(value, dict):
        return {name: as_floats(column, text) for name, column in value.items()}
    if isinstance(value, Categories):
        return value
    return to_floats(value, f"Column {text!r}")


def _check_piece(design: Design, scope: Scope, piece: Piece, value: Any) -> None:
    text, is_code = piece
    if not is_code and design.from_formula:
        warn_of_codes({text: scope.raw(text)})
    if is_code:
        _check_code(scope, piece, value)


def _check_code(scope: Scope, piece: Piece, value: Any) -> None:
    """Warn of rows in which a piece is undefined, though its columns are not."""
    value = value.labels if isinstance(value, Categories) else value
    if scope.shifts or not isinstance(value, pd.Series):
        return
    given = pd.DataFrame({name: scope.raw(name) for name in list(scope.columns)})
    if len(given) and (count := (value.isna() & given.notna().all(axis=1)).sum()):
        warn(
            f"{piece[0]} is undefined in {count} row(s), as the log of a negative "
            "number is. They are left out, which may select the sample.",
            PanelStructureWarning,
        )


def _gaps(values: Mapping[str, Any]) -> dict[str, Bools]:
    """Return the rows that lack each piece. Infinity is refused."""
    gaps = {}
    for text, value in values.items():
        masks: list[Any] = []
        if isinstance(value, Categories):
            masks = [value.labels.isna().to_numpy()]
            value = {} if value.by is None else value.by.to_numpy(float)
        columns = value.values() if isinstance(value, dict) else [value]
        masks += [find_missing(column, f"Column {text!r}") for column in columns]
        if masks := [rows for rows in masks if rows is not None and rows.any()]:
            gaps[text] = np.any(masks, axis=0)
    return gaps


def _expansion(
    design: Design,
    scope: Scope,
    values: dict[str, Any],
    gaps: dict[str, Bools],
    y: pd.Series | None,
    unseen: str | None,
    instruments: bool,
) -> Expansion:
    """Code the categories and build the columns; the first call also names them."""
    for text, shares in design.levels.items():
        if text in values:
            values[text] = code_levels(values[text], shares, unseen)
    n_rows = scope.table.n_rows
    extras = {}
    columns = design_columns(design.terms, values, design.intercept, n_rows)
    if instruments and design.instruments:
        exogenous: Sequence[Any] = design.terms[design.n_endog :]
        terms = (*exogenous, *design.instruments)
        for k, name, column in design_columns(terms, values, design.intercept, n_rows):
            if k >= len(exogenous):
                extras[name] = column
    if not design.names:
        design.owners = tuple(k for k, _, _ in columns)
        design.names = tuple(name for _, name, _ in columns)
        design.instrument_names = tuple(extras)
    x = [column for _, _, column in columns]
    return Expansion(design, x, dict(extras.items()), gaps, y, scope, values)
