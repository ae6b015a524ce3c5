"""Find the columns that an estimator's parameters name."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._numerics.arrays import Bools, Floats
from .._panel import Panel, Schema, as_terms
from .._panel.messages import listing, show


class Exactly(list[str]):
    """Names of regressors, which stand for no further term. It is pickled."""


def mark(schema: Schema, given: object, role: str) -> Bools:
    """Mark the regressors that a parameter names, or that a design makes of them."""
    marked = np.zeros(len(schema.names), dtype=bool)
    design = schema.design
    for key in as_terms(given):
        options: Sequence[Hashable] = schema.names
        if not isinstance(key, str):
            options, labels = schema.regressors, schema.columns or ()
            # As for every role, a column's own label comes before a position.
            key = labels.index(key) if key in labels else key
            if design is not None and isinstance(key, int):
                named = key in range(len(labels)) and isinstance(labels[key], str)
                options = schema.names
                key = labels[key] if named else f"x{key}"
        made = (
            []
            if design is None or isinstance(given, Exactly)
            else design.columns_of(key)
        )
        found = [k for k, name in enumerate(options) if name == key or name in made]
        if not found or key == -1:
            raise ValueError(
                f"{role}= names {key!r}, which is not among the regressors "
                f"[{listing(schema.names, 30)}]. Keep it in X, with no other role."
            )
        marked[found if made else found[0]] = True
    return marked


def marked(panel: Panel, given: object, role: str) -> Sequence[int]:
    """Return the positions of the regressors that a parameter names."""
    return np.flatnonzero(mark(panel.schema, given, role)).tolist()


def indicator(panel: Panel, name: Hashable, role: str) -> Floats:
    """Return a column that must hold only 0 and 1."""
    values = panel.column(name)
    if (other := (values != 0) & (values != 1) & ~np.isnan(values)).any():
        raise ValueError(
            f"{role}= names {show(name)}, which must be 0 or 1, but holds "
            f"{values[other][0]:g} at position {panel.rows[other][0]}. Recode it."
        )
    return values
