"""How the regressors move when one variable does, for marginal effects."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..panel import Panel
from .coding import Coded, design_columns
from .design import Expansion, as_floats

Floats = NDArray[np.float64]
_STEP = 6e-6  # about the cube root of the precision, as suits a central difference


class Change(NamedTuple):
    """One row of a table of marginal effects. The arrays are columns by rows.

    A quantity has a ``slope``, a category a ``jump``, and a dummy both.
    """

    name: str
    columns: NDArray[np.intp]  # the regressors that move
    slope: Floats | None  # their derivative in the variable
    jump: tuple[Floats, Floats] | None  # their move to the base, and on to the level
    offset: Floats | float = 0.0  # the derivative of the first index's offset


def changes_of(panel: Panel, rows: NDArray[Any] | None = None) -> Iterator[Change]:
    """Yield the changes on some rows of the caller's table, by default the panel's."""
    rows = panel.rows if rows is None else rows
    expansion = panel.expansion
    if expansion is None or expansion.scope is None:
        for k, name in enumerate(panel.schema.names):
            yield alone(name, k, panel.restore(panel.x[k])[rows])
    else:
        yield from _Terms(expansion, rows).changes()


def with_exposure(
    changes: Iterator[Change], name: Any, log_exposure: Floats | float
) -> Iterator[Change]:
    """Let the log of the exposure move too, where the exposure is also in a term."""
    for change in changes:
        if name is not None and change.name == name:
            change = change._replace(offset=np.exp(-log_exposure))
        yield change


def _is_dummy(x: Floats) -> bool:
    return bool(np.isin(x[:100], (0, 1)).all() and np.isin(x, (0, 1)).all())


def alone(name: str, k: int, x: Floats) -> Change:
    """Return the change of a variable that is one regressor and in no other."""
    jump = (-x[None], np.ones((1, 1))) if _is_dummy(x) else None
    return Change(name, np.array([k]), np.ones((1, 1)), jump)


class _Terms:
    """Rebuilds a design with one variable changed, and its lags held."""

    def __init__(self, expansion: Expansion, rows: NDArray[Any]) -> None:
        self.expansion = expansion
        self.design = expansion.design
        self.rows = rows
        self.scope: Any = expansion.scope
        self.pieces = {p[0]: p for term in self.design.terms for p in term}
        self.values = {text: expansion.values[text] for text in self.pieces}

    def changes(self) -> Iterator[Change]:
        done: set[str] = set()
        coded = {v.given.source for v in self.values.values() if isinstance(v, Coded)}
        for text, value in self.values.items():
            if text in self.design.truths:
                yield self._truth(text)
                continue
            if isinstance(value, Coded) and value.given.source not in done:
                yield from self._levels(text, value)
            for name in self.design.inputs[text]:
                if name not in done and name not in coded:
                    yield from self._quantity(name)
            done.update(self.design.inputs[text])

    def _columns(self, texts: Any) -> NDArray[np.intp]:
        """Return the positions of the regressors whose terms hold any of the pieces."""
        terms = [any(text in texts for text, _ in term) for term in self.design.terms]
        return np.flatnonzero(np.array(terms)[list(self.design.owners)])

    def _holding(self, name: str) -> list[str]:
        """Return the pieces that read an input, less those that are true or false."""
        inputs = self.design.inputs
        truths = self.design.truths
        return [t for t in self.pieces if name in inputs[t] and t not in truths]

    def _is_main_effect(self, texts: list[str]) -> bool:
        terms = [t for t in self.design.terms if any(p[0] in texts for p in t)]
        return len(terms) == len(terms[0]) == 1

    def _moved(self, columns: NDArray[np.intp], new: dict[str, Any]) -> Floats:
        """Return how far some columns move if some pieces take new values."""
        design = self.design
        x = self.expansion.x
        found = design_columns(
            design.terms, self.values | new, design.intercept, self.scope.table.n_rows
        )
        moved = [found[k][2][self.rows] - x[k][self.rows] for k in columns]
        return np.reshape(moved, (len(columns), len(self.rows)))

    def _given(self, name: str, value: Any) -> dict[str, Any]:
        """Return the pieces at another value of one input."""
        scope = copy.copy(self.scope)
        new = {}
        scope.inputs = {**scope.inputs, name: value}
        for text in self._holding(name):
            old = self.values[text]
            found = scope.evaluate(self.pieces[text])
            if not isinstance(old, Coded):
                new[text] = as_floats(found, text)
            elif old.given.by is not None:
                new[text] = old._replace(given=old.given._replace(by=found.by))
        return new

    def _truth(self, text: str) -> Change:
        """Return the change of a piece from false to true."""
        columns = self._columns([text])
        ones = np.ones(self.scope.table.n_rows)
        off, on = (self._moved(columns, {text: v * ones}) for v in (0, 1))
        return Change(text, columns, on - off, (off, on - off))

    def _levels(self, text: str, coded: Coded) -> Iterator[Change]:
        """Yield the change from a category's base to each other level."""
        source = coded.given.source
        n_rows = len(coded.codes)
        texts = self._holding(source)
        levels = coded.shares.index
        columns = self._columns(texts)
        x = np.array([self.expansion.x[k] for k in columns]).reshape(-1, n_rows)

        plain = self._is_main_effect(texts) and coded.given.by is None

        def coding(k: int) -> Floats:
            return x[:, [np.argmax(coded.codes == k)]]

        def to_level(k: int) -> Floats:
            new = {}
            if source in self.scope.inputs:
                value = levels[k] if self.design.text.get(source) else float(levels[k])
                new = self._given(source, pd.Series([value] * n_rows))
            for other in texts:
                old = new.get(other, self.values[other])
                if isinstance(old, Coded) and old.given.source == source:
                    codes = np.full(n_rows, old.shares.index.get_loc(levels[k]))
                    new[other] = old._replace(codes=codes)
            return self._moved(columns, new)

        base = coding(coded.base) - x[:, self.rows] if plain else to_level(coded.base)
        for k, level in enumerate(levels):
            if k != coded.base:
                step = coding(k) - coding(coded.base) if plain else to_level(k) - base
                yield Change(coded.name(text, level), columns, None, (base, step))

    def _quantity(self, name: str) -> Iterator[Change]:
        """Yield the changes of a numeric input."""
        texts = self._holding(name)
        given = self.scope.inputs[name]
        columns = self._columns(texts)
        if isinstance(given, dict):  # several lags, each of which is a variable
            for key, value in given.items():
                yield self._varied(
                    f"{name}[{key}]", columns, value,
                    lambda v, key=key: self._given(name, {**given, key: v}),
                )  # fmt: skip
        elif texts == [name] and self._is_main_effect(texts):
            yield alone(name, columns[0], self.values[name][self.rows])
        elif given.dtype.kind == "f":
            yield self._varied(name, columns, given, lambda v: self._given(name, v))

    def _varied(self, name: str, columns: Any, given: pd.Series, at: Any) -> Change:
        """Differentiate numerically; ``at`` gives the pieces at another value."""
        x = given.to_numpy()

        def moved(value: Floats) -> Floats:
            return self._moved(columns, at(pd.Series(value)))

        # Within the range seen, so that logs and splines stay defined.
        step = _STEP * np.maximum(np.abs(x), 1e-3 * np.abs(x[self.rows]).mean())
        low, high = (np.clip(x + s, np.nanmin(x), np.nanmax(x)) for s in (-step, step))
        with np.errstate(invalid="ignore"):
            slope = np.nan_to_num((moved(high) - moved(low)) / (high - low)[self.rows])
        jump = None
        if _is_dummy(x[self.rows]):
            base = moved(np.zeros(len(x)))
            jump = base, moved(np.ones(len(x))) - base
        return Change(name, columns, slope, jump)
