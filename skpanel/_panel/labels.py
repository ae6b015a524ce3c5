"""The distinct values of an id: their type, and how they match those of a fit."""

import unicodedata
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..exceptions import PanelStructureWarning
from .messages import listing, show, warn

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


def plain_labels(labels: pd.Index, name: Hashable) -> pd.Index:
    """Give labels the one dtype that their kind has here, whatever held them."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = _one_type_of_category(labels)
        if labels.ordered:
            return labels
        labels = labels.astype(labels.categories.dtype)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return labels
    if labels.dtype.kind in "biuf":
        return _plain_numbers(labels.to_numpy(), name)
    objects = labels.to_numpy(dtype=object)
    inferred = pd.api.types.infer_dtype(objects)
    if inferred in _NUMBERS:
        return _plain_numbers(pd.to_numeric(objects), name)
    if inferred in ("date", "datetime", "datetime64"):
        zones = {str(getattr(moment, "tzinfo", None)) for moment in objects}
        if len(zones) > 1:
            raise ValueError(
                f"{show(name)} mixes the time zones {listing(sorted(zones))}. Convert "
                "it with pd.to_datetime(column, utc=True).dt.tz_convert(zone)."
            )
        return pd.to_datetime(objects)
    examples = {} if inferred == "string" else {type(v): v for v in objects}
    if len(examples) > 1:
        raise ValueError(
            f"{show(name)} mixes ids of several types, such as "
            f"{listing(examples.values())}, so one id may be counted as two. "
            "Convert the column to one type, for example with .astype(str)."
        )
    return pd.Index(list(objects), tupleize_cols=False)


def _one_type_of_category(labels: pd.CategoricalIndex) -> pd.CategoricalIndex:
    """Write as text the mix that Stata's files give if only some codes have labels."""
    categories = labels.categories
    if categories.inferred_type not in ("mixed", "mixed-integer"):
        return labels
    text = [c if isinstance(c, str) else str(c).removesuffix(".0") for c in categories]
    return labels.rename_categories(text) if len(set(text)) == len(text) else labels


def _plain_numbers(numbers: NDArray[np.generic], name: Hashable) -> pd.Index:
    if numbers.dtype.kind != "f":
        return pd.Index(numbers)
    largest = np.abs(numbers).max(initial=0.0)
    if np.isinf(largest):
        raise ValueError(f"{show(name)} holds infinity, which is no id. Drop it.")
    if largest >= 2.0 ** (np.finfo(numbers.dtype.name).nmant + 1):
        warn(
            f"{show(name)} is stored as {numbers.dtype}, which cannot tell ids as "
            f"large as {largest:.0f} from their neighbours: some may have merged. "
            "Read the column as integers or text.",
            PanelStructureWarning,
        )
    return pd.Index(numbers.astype(np.float64))


def kind_of(labels: pd.Index) -> str:
    """Name the type of ``plain_labels``; only labels of one kind can be equal."""
    if isinstance(labels, pd.CategoricalIndex):
        return kind_of(plain_labels(labels.categories, labels.name))
    if isinstance(labels, pd.PeriodIndex):
        return f"periods of frequency {labels.freqstr}"
    if isinstance(labels, pd.DatetimeIndex):
        return "dates" if labels.tz is None else "dates with a time zone"
    if labels.dtype.kind in "iuf":
        return "numbers"
    if len(labels) and isinstance(labels[0], str):
        return "text"
    return f"{type(labels[0]).__name__} values" if len(labels) else "nothing"


def _folded(text: pd.Index) -> pd.Index:
    """Drop what two spellings of one id tend to differ in."""
    words = (unicodedata.normalize("NFKC", label).casefold().split() for label in text)
    plain = (" ".join(parts).strip(".\0\u200b\ufeff") for parts in words)
    return pd.Index([label.removesuffix(".0").lstrip("0") for label in plain])


def check_spelling(labels: pd.Index, name: Hashable) -> None:
    """Warn if two text ids differ only in case, spaces, padding or encoding."""
    if kind_of(labels) != "text":
        return
    folded = _folded(labels)
    if folded.has_duplicates:
        twins = labels[folded == folded[folded.duplicated()][0]]
        warn(
            f"{show(name)} has ids that differ only in case or spaces, or in a "
            "final dot, leading zeros or the encoding of a letter, such as "
            f"{listing(twins)}. They count as different. If they are the same, "
            "clean the column with .str.normalize('NFKC').str.strip(' .').str.upper(), "
            "or with pd.to_numeric.",
            PanelStructureWarning,
        )


def match_labels(fitted: pd.Index, new: pd.Index) -> NDArray[np.intp]:
    """Return the position of each new label among the fitted ones, or -1."""
    if not len(new) or not len(fitted):
        return np.full(len(new), -1)
    for level in range(fitted.nlevels):
        _check_same_kind(fitted.unique(level), new.unique(level))
    return fitted.get_indexer(new)


def _check_same_kind(fitted: pd.Index, new: pd.Index) -> None:
    was, now = kind_of(fitted), kind_of(new)
    if was != now:
        raise ValueError(
            f"{show(fitted.name)} held {was} in fit, such as {show(fitted[0])}, but "
            f"now holds {now}, such as {show(new[0])}. No id would be recognised. "
            "Convert the column to the type it had in fit."
        )
    if was != "text":
        return
    strangers = new[~new.isin(fitted)]
    if not len(strangers):
        return
    old, given = _folded(fitted), _folded(strangers)
    alike = np.flatnonzero(given.isin(old))
    if len(alike):
        twin = fitted[old == given[alike[0]]][0]
        message = (
            f"{show(fitted.name)} was spelled {show(twin)} in fit but is now "
            f"{show(strangers[alike[0]])}"
        )
        remedy = "Write the ids as they were in fit."
        if len(strangers) == len(new):
            raise ValueError(f"{message}, and no id is recognised. {remedy}")
        warn(f"{message}, which counts as new. {remedy}", PanelStructureWarning)
