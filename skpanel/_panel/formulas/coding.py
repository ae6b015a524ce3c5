"""Evaluated factors become the columns of a design, by formulaic's contrasts."""

from collections.abc import Mapping
from functools import partial
from math import prod
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...exceptions import CollinearityWarning, UnseenLevelWarning
from ..factor import Factor
from ..labels import check_spelling, match_labels
from ..limits import require_memory
from ..messages import listing, show, warn
from .functions import Categories
from .parts import Terms, label_of
from .spelling import MOST_COLUMNS

MISSING, UNSEEN = -1, -2


def _references(given: Categories, levels: pd.Index) -> list[Any]:
    """Return the bases that ref= names; a date may be given as text."""
    refs = [] if given.ref is None else np.ravel(np.array(given.ref, object)).tolist()
    if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex):
        # A number is a year here, and not a count of nanoseconds.
        refs = [str(ref) if isinstance(ref, Integral) else ref for ref in refs]
        try:
            return list(pd.Index(refs).astype(levels.dtype))
        except (TypeError, ValueError):
            return refs  # which are then reported as absent
    return refs


class Coded(NamedTuple):
    """Categories with each row's position among the levels of fit."""

    given: Categories
    codes: NDArray[Any]
    shares: pd.Series  # of the rows in fit, by level

    @property
    def base(self) -> int:
        """The position of the level that the others are compared with."""
        labels = _references(self.given, self.shares.index)
        labels.append(getattr(self.given.contrasts, "base", None))
        levels = list(self.shares.index)
        return next((levels.index(label) for label in labels if label in levels), 0)

    def name(self, text: str, level: Any) -> str:
        """Name one level's dummy."""
        if self.given.named:
            return f"{self.given.source}::{level}"
        return f"{text}[T.{level}]"


def _factor(given: Categories) -> Factor:
    """Code the labels; a categorical keeps its order."""
    labels = given.labels
    factor = Factor.from_values(labels, given.source)
    known = factor.codes >= 0
    tidy = factor.take(known).tidy()
    levels = tidy.levels
    if isinstance(levels, pd.CategoricalIndex):
        levels = levels.astype(levels.categories.dtype)
    if levels.dtype.kind == "f" and (levels % 1 == 0).all():
        levels = levels.astype(np.int64)
    tidy = Factor(tidy.codes, levels)
    if isinstance(labels.dtype, pd.CategoricalDtype):
        tidy = tidy.reorder(np.argsort(labels.cat.categories.get_indexer(levels)))
    codes = np.full(len(labels), MISSING, dtype=np.int32)
    codes[known] = tidy.codes
    return Factor(codes, tidy.levels)


def learn_levels(given: Categories, usable: NDArray[np.bool_], text: str) -> pd.Series:
    """Return the share of each level among the usable rows."""
    factor = _factor(given)
    counts = np.bincount(factor.codes[usable], minlength=factor.n_levels)
    shares = pd.Series(counts / max(counts.sum(), 1), factor.levels)[counts > 0]
    check_spelling(shares.index, given.source)
    if given.levels is not None:
        if len(others := shares.index.difference(given.levels)):
            raise ValueError(f"{text} holds {listing(others)}, which levels= lacks.")
        shares = shares[[level for level in given.levels if level in shares.index]]
    refs = _references(given, shares.index)
    if absent := [ref for ref in refs if ref not in list(shares.index)]:
        raise ValueError(
            f"The base {listing(absent)} of {text} is in none of the complete rows. "
            f"The levels are [{listing(shares.index, 30)}]."
        )
    if len(shares) == 1:
        warn(
            f"{text} has the one level {show(shares.index[0])} in the complete rows, "
            "so it has no dummy. Drop it.",
            CollinearityWarning,
        )
    return shares


def code_levels(given: Categories, shares: pd.Series, unseen: str | None) -> Coded:
    """Look the labels up, and apply the policy ``unseen`` to new ones."""
    factor = _factor(given)
    positions = match_labels(shares.index, factor.levels)
    if len(new := factor.levels[positions < 0]):
        message = (
            f"{len(new)} level(s) of {show(given.source)} did not occur in fit: "
            f"{listing(new)}."
        )
        if unseen == "raise":
            raise ValueError(f'{message} Drop them, or set unseen="mean" or "nan".')
        if unseen == "mean":
            warn(f"{message} They get the average effect.", UnseenLevelWarning)
    positions = np.where(
        positions < 0, MISSING if unseen == "nan" else UNSEEN, positions
    )
    return Coded(given, np.append(positions, MISSING)[factor.codes], shares)


def _encode(coded: Coded, _: Any, reduced_rank: bool, **__: Any) -> Any:
    """Return the columns. A new level's dummies are the shares of the known ones."""
    from formulaic import FactorValues
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts
    from formulaic.transforms.contrasts import TreatmentContrasts as Treatment

    given = coded.given
    levels = list(coded.shares.index)
    # The dummies by code. UNSEEN and MISSING, being negative, pick the last two rows.
    rows = np.vstack([np.eye(len(levels)), coded.shares, np.full(len(levels), np.nan)])
    if given.named:
        refs = _references(given, coded.shares.index)
        if given.ref is None:
            refs = levels[:1] if reduced_rank else []
        by = 1.0 if given.by is None else given.by.to_numpy(float)
        suffix = "" if given.by is None else f":{given.by.name}"
        columns = {
            f"{given.source}::{level}{suffix}": rows[coded.codes, k] * by
            for k, level in enumerate(levels)
            if level not in refs
        }
        return FactorValues(columns, format="{field}")
    contrasts = Treatment if given.contrasts is None else given.contrasts
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    table = contrasts.apply(
        pd.DataFrame(rows, columns=levels), levels, reduced_rank, output="pandas"
    )
    about = table.__formulaic_metadata__
    found = zip(about.column_names, table.to_numpy().T, strict=True)
    # Wrapped, since formulaic passes over fields that begin with two underscores.
    fields = {_Field(name): column[coded.codes] for name, column in found}
    return FactorValues(fields, format=about.get_format())


class _Field:
    """A level as it is written in a column's name."""

    def __init__(self, level: Any) -> None:
        self.level = level

    def __format__(self, _: str) -> str:
        return str(self.level)


def _width(value: Any) -> int:
    if isinstance(value, Coded):
        return len(value.shares)
    return len(value) if isinstance(value, dict) else 1


def _check_size(terms: Terms, values: Mapping[str, Any], n_rows: int) -> None:
    widths = {label_of(t): prod(_width(values[text]) for text, _ in t) for t in terms}
    widest = max(widths, key=widths.__getitem__)
    remedy = "Absorb it instead, after | in a formula, as in firm + industry^year."
    if widths[widest] > MOST_COLUMNS:
        raise ValueError(
            f"{widest} makes {widths[widest]:,} columns, and the limit is "
            f"{MOST_COLUMNS:,}. {remedy}"
        )
    total = sum(widths.values())
    what = f"{total:,} columns by {n_rows:,} rows, {widths[widest]:,} from {widest},"
    require_memory(3.0 * total * n_rows, what, remedy)


def design_columns(
    terms: Terms, values: Mapping[str, Any], intercept: bool, n_rows: int
) -> list[tuple[int, str, NDArray[np.float64]]]:
    """Return each column with the position of its term and its name."""
    from formulaic import FactorValues, ModelSpec, SimpleFormula
    from formulaic.parser.types import Factor as Lookup
    from formulaic.parser.types import Term

    if not terms:
        return []
    _check_size(terms, values, n_rows)
    context = {}
    for text, value in values.items():
        if isinstance(value, Coded):
            spans = value.given.ref is None and value.given.by is None
            value = FactorValues(
                value.codes, kind="categorical", spans_intercept=spans,
                encoder=partial(_encode, value),
            )  # fmt: skip
        context[text] = value
    parsed = [
        Term([Lookup(text, eval_method="lookup") for text, _ in t]) for t in terms
    ]
    first = [Term([Lookup("1", eval_method="literal")])] if intercept else []
    ordered = SimpleFormula([*first, *parsed], _ordering="degree")
    spec = ModelSpec(ordered, na_action="ignore", output="numpy")
    matrix = spec.get_model_matrix(pd.DataFrame(index=range(n_rows)), context=context)
    columns = iter(np.asarray(matrix, dtype=float).T)
    found = []
    for term, _, names in matrix.model_spec.structure:
        own = [(name, next(columns)) for name in names]
        found += [(parsed.index(term), *pair) for pair in own if term not in first]
    return sorted(found, key=lambda column: column[0])
