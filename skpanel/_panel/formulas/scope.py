"""Evaluate the factors of a formula on a table.

Names resolve in the table and in `namespace`, never in the caller's frame. Only the
formula's own text is run: a column's name or values never are.
"""

import ast
import operator
import re
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from ..messages import listing, show
from ..panel import Panel
from ..reader import read_panel
from ..schema import Schema
from ..table import KEEP_IDS, Table
from ..values import to_floats, with_plain_nan
from .functions import (
    CATEGORIES,
    COMPARING,
    LEARNT,
    SHIFTS,
    Categories,
    called,
    learnt,
    namespace,
    require_few_columns,
    shifted,
    unknown_to,
    works_by_row,
)
from .parts import Piece
from .spelling import QUOTED
from .text import blank_as_missing, is_text


def _power(base: Any, exponent: Any) -> Any:
    """Raise a whole number as a float, if Python would take long over its digits."""
    if isinstance(base, int) and isinstance(exponent, int) and exponent > 1000:
        return np.float64(base) ** exponent
    return base**exponent


_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
    ast.Pow: _power, ast.BitAnd: operator.and_, ast.BitOr: operator.or_,
    ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Invert: operator.invert,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt,
    ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip


def _as_number(value: Any) -> Any:
    """Turn booleans into floats, since numpy takes True + True to be True."""
    is_boolean = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value * 1.0 if is_boolean else value


class UnknownName(ValueError):
    """A name is neither a column nor a function."""


class Scope:
    """A table's columns, and what the formula's functions have learnt.

    ``inputs`` holds the columns, lags and comparisons that were computed, by their
    text, so that marginal effects can change one and hold the others.
    """

    def __init__(
        self,
        table: Table,
        schema: Schema,
        states: dict[str, dict[str, Any]],
        text: dict[str, bool],
        recall: bool = True,
    ) -> None:
        self.table = table
        self.schema = schema
        self.recall = recall
        self.states = states
        self.text = text
        self.positions = {table.name(j): j for j in range(table.n_columns)}
        self.supplied: dict[str, pd.Series] = {}  # an outcome that X lacks
        self.inputs: dict[str, Any] = {}
        # Of the piece that was evaluated last. The dicts serve as ordered sets.
        self.used: dict[str, None] = {}  # its inputs
        self.columns: dict[str, None] = {}  # the columns under them
        self.truth = False  # whether it is true or false
        self.shifts = False  # whether it holds a lag, lead or difference
        self._unknown: list[Any] = []  # the rows where it compares a missing value
        self._aliases: dict[str, str] = {}  # its names in backticks, by stand-in

    def has(self, name: str) -> bool:
        """Tell whether a name is a column, an index level or the supplied outcome."""
        known = name in self.positions or name in self.supplied
        return known or self.table.in_index(name)

    def raw(self, name: str) -> pd.Series:
        """Return a column as it was given."""
        self.columns[name] = None
        if name in self.positions:
            values = self.table.column(self.positions[name])
        elif self.table.in_index(name):
            index = next(i for i in self.table.indexes if name in i.names)
            values = index.get_level_values(name)
        elif name in self.supplied:
            values = self.supplied[name]
        else:
            raise self.unknown(name)
        column = pd.Series(getattr(values, "array", values), name=name, copy=False)
        return with_plain_nan(column)

    def unknown(self, name: str) -> UnknownName:
        """Return the error for a name that is not there."""
        levels = (n for index in self.table.indexes for n in index.names)
        names = [*self.positions, *(n for n in levels if isinstance(n, str))]
        folded = {n.casefold(): n for n in names}
        near = [folded[n] for n in get_close_matches(name.casefold(), folded)]
        hint = f"Did you mean {listing(near)}? " if near else ""
        advice = f" {KEEP_IDS}" if self.table.names is None else ""
        return UnknownName(
            f"{show(name)} in the formula is not a column of X. {hint}The columns and "
            f"index levels are [{listing(dict.fromkeys(names), 30)}].{advice}"
        )

    def _column(self, name: str) -> pd.Series:
        """Return text and dates as they are, and anything else as floats."""
        self.used[name] = self.columns[name] = None
        if name not in self.inputs:
            raw = self.raw(name)
            if name not in self.text:
                self.text[name] = is_text(raw)
            is_date = raw.dtype.kind in "mM" or isinstance(raw.dtype, pd.PeriodDtype)
            if self.text[name]:
                raw = blank_as_missing(raw)
            elif not is_date:
                raw = pd.Series(to_floats(raw, f"Column {name!r}"), name=name)
            self.inputs[name] = raw
        return self.inputs[name]

    @cached_property
    def _ids(self) -> Panel:
        if self.schema.entity is None or self.schema.time is None:
            raise ValueError(
                "lags need the entity and the time. Index X by (entity, time), or name "
                "their columns with entity= and time="
            )
        return read_panel(self.table, replace(self.schema, regressors=(), names=()))

    def evaluate(self, piece: Piece) -> Any:
        """Return a Series, a dict of them, or `Categories`."""
        text, is_code = piece
        self.used = {}
        self.columns = {}
        self.truth = self.shifts = False
        if not is_code:
            return self._column(text)
        self._aliases = {}
        try:
            with np.errstate(all="ignore"):
                tree = ast.parse(self._as_python(text), mode="eval")
                return self._masked(tree.body)
        except UnknownName:
            raise
        except Exception as error:
            texts = [name for name in self.columns if self.text.get(name)]
            hint = f" Note that {listing(texts)} holds text." if texts else ""
            raise ValueError(
                f"Cannot evaluate {text!r} in the formula: {str(error).rstrip('.')}."
                f"{hint}"
            ) from error

    def _as_python(self, text: str) -> str:
        """Give names in backticks a stand-in, and read ^ as a power, as R does."""

        def stand_in(found: re.Match[str]) -> str:
            if not found[0].startswith("`"):
                return "**" if found[0] == "^" else found[0]
            alias = f"_name{len(self._aliases)}_"
            self._aliases[alias] = found[0][1:-1]
            return alias

        return re.sub(rf"{QUOTED.pattern}|\^", stand_in, text).strip()

    def _text(self, node: ast.AST) -> str:
        return re.sub(
            r"_name\d+_", lambda m: self._aliases.get(m[0], m[0]), ast.unparse(node)
        )

    def _masked(self, node: ast.AST) -> Any:
        """Evaluate, and leave missing whatever rests on comparing a missing value."""
        outer = self._unknown
        self._unknown = []
        value = self._value(node)
        self.truth = False
        if not isinstance(value, Categories | dict):
            if np.ndim(value) == 0:
                value = np.full(self.table.n_rows, value)
            if np.shape(value) != (self.table.n_rows,):
                raise ValueError("it does not give one value for each row")
            value = pd.Series(getattr(value, "array", value), name=self._text(node))
            self.truth = value.dtype.kind == "b"
            if unknown := [rows for rows in self._unknown if rows.any()]:
                value = value.astype(float) if self.truth else value
                value = value.mask(reduce(operator.or_, unknown))
        self._unknown = outer
        return value

    def _value(self, node: ast.AST) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name() | ast.Attribute() if self.has(self._text(node)):
                return self._column(self._text(node))
            case ast.Name(name) if name in namespace():
                return namespace()[name]
            case ast.Name():
                raise self.unknown(self._text(node))
            case ast.Attribute(owner, name) if not name.startswith("_"):
                return self._attribute(self._value(owner), name)
            case ast.List(items) | ast.Tuple(items):
                return list(map(self._value, items))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                sides = self._value(left), self._value(right)
                if isinstance(op, ast.BitAnd | ast.BitOr):
                    return _OPERATORS[type(op)](*map(self._as_truth, sides))
                return _OPERATORS[type(op)](*map(_as_number, sides))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                read = self._as_truth if isinstance(op, ast.Invert) else _as_number
                return _OPERATORS[type(op)](read(self._value(operand)))
            case ast.Compare(_, ops) if all(type(op) in _OPERATORS for op in ops):
                return self._compare(node)
            case ast.Call():
                return self._call(node)
        raise ValueError(
            f"a formula cannot hold {self._text(node)!r}. Write & and | for 'and' and "
            "'or', or compute it as a column"
        )

    def _as_truth(self, value: Any) -> Any:
        """Read numbers as R does, where all but 0 are true."""
        if getattr(getattr(value, "dtype", None), "kind", "") not in ("f", "i", "u"):
            return value
        self._unknown.append(np.asarray(pd.isna(value)))
        return value != 0

    def _attribute(self, owner: Any, name: str) -> Any:
        """Return a function or method, if it works on each row by itself."""
        found = getattr(owner, name)
        if not works_by_row(owner, name):
            raise ValueError(
                f"with {name} a row's value depends on the other rows, or may, so it "
                "would cross entities or change in predict. Use lag, lead, diff, "
                "center or scale, or compute it as a column"
            )
        if isinstance(owner, pd.Series) and name in COMPARING:
            self._unknown.append(owner.isna().to_numpy())
        return found

    def _compare(self, node: ast.Compare) -> Any:
        """Evaluate a comparison and keep it, so that marginal effects hold it fixed."""
        key = self._text(node)
        outer = dict(self.used)
        if key not in self.inputs:
            sides = list(map(self._value, [node.left, *node.comparators]))
            tests = zip(node.ops, sides, sides[1:], strict=False)
            truth = reduce(
                operator.and_, (_OPERATORS[type(o)](a, b) for o, a, b in tests)
            )
            unknown = reduce(operator.or_, (np.asarray(pd.isna(s)) for s in sides))
            self.inputs[key] = pd.Series(truth).fillna(False).astype(bool), unknown
        else:  # only to note which columns lie under it
            list(map(self._value, [node.left, *node.comparators]))
        self.used = outer
        self._unknown.append(self.inputs[key][1])
        return self.inputs[key][0]

    def _call(self, node: ast.Call) -> Any:
        name = getattr(node.func, "id", None)
        if name is not None and name not in (*namespace(), *SHIFTS):
            known = [*SHIFTS, *(n for n in namespace() if n not in ("np", "contr"))]
            raise UnknownName(
                f"{name}() in the formula is not among its functions: "
                f"{', '.join(sorted(known))}, and those of np."
            )
        if name not in (*SHIFTS, *LEARNT, *CATEGORIES) or not node.args:
            function = self._value(node.func) if name is None else namespace()[name]
            options = {str(k.arg): self._value(k.value) for k in node.keywords}
            arguments = list(map(self._value, node.args))
            for value in unknown_to(function, arguments):
                self._unknown.append(np.asarray(pd.isna(value)))
            return called(function, arguments, options)
        return self._call_on_column(name, node)

    def _call_on_column(self, name: Any, node: ast.Call) -> Any:
        """Call a shift, a learnt transform or a maker of categories."""
        key = self._text(node)
        outer = dict(self.used)
        first, *rest = node.args
        if name in CATEGORIES and self.has(self._text(first)):
            x = blank_as_missing(self.raw(self._text(first)))  # large codes stay exact
        else:
            x = self._masked(first)
        if name not in LEARNT:
            self.used = outer
        read = self._masked if name == "i" else self._value
        more = [
            self._value(a) if isinstance(a, ast.Constant) else read(a) for a in rest
        ]
        options = {str(k.arg): self._value(k.value) for k in node.keywords}
        if name in CATEGORIES:
            found = namespace()[name](x, *more, **options)
            return found._replace(source=self._text(first))
        sizes = [options[k] for k in ("degree", "df", "knots", "k") if k in options]
        require_few_columns(name, [*more[:1], *sizes], self.table.n_rows)
        state = self.states.setdefault(key, {})
        if name in LEARNT:
            return learnt(namespace()[name], state, x, *more, **options)
        self.used[key] = None
        self.shifts = True
        if key not in self.inputs:
            shift = partial(shifted, name, self._ids, state, self.recall)
            self.inputs[key] = shift(x, *more, **options)
        return self.inputs[key]
