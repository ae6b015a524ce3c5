"""The entities that the search groups, and the labels of all."""

from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.arrays import Ints, rows_of, run_bounds
from ..._panel import Factor, Panel
from ..._panel.alignment import check_by_entity
from ..._panel.labels import match_labels, plain_labels
from ..._panel.messages import show
from ..._panel.suspects import check_shared_periods


class GroupableEntities:
    """The entities whose rows can tell groups apart.

    With entity effects, one row fits every group exactly. Such an entity stays
    out of the search, and joins the largest group afterwards.
    """

    def __init__(self, panel: Panel, entity_effects: bool) -> None:
        panel.check_unique()
        check_shared_periods(panel, only_regular=False)
        self.levels, self.n_input = panel.entity.levels, panel.n_input
        self.bounds = run_bounds(panel.entity.codes, len(self.levels))
        self.entities = np.flatnonzero(np.diff(self.bounds) > int(entity_effects))
        if not len(self.entities):
            raise ValueError(
                f"Each {show(panel.entity.name)} is seen in only one period, so entity "
                "effects leave nothing to estimate. Set entity_effects=False, or "
                "check entity= and time=."
            )
        self.rows: Ints | None = None
        if len(self.entities) < len(self.levels):
            self.rows, self.bounds = rows_of(self.bounds, self.entities)

    def pick(self, values: Any) -> Any:
        """Keep the members' rows of an array, or of None."""
        return values if values is None or self.rows is None else values[..., self.rows]

    def check_room(self, n_groups: int, min_size: int) -> None:
        """Refuse more groups than the entities can fill."""
        count = len(self.entities)
        if n_groups > 1 and n_groups * min_size > count:
            which = "" if self.rows is None else " with more than one row"
            raise ValueError(
                f"n_groups={n_groups} with min_group_size={min_size} needs "
                f"{n_groups * min_size} entities, but there are {count}{which} "
                f"(n_samples={self.bounds[-1]}). Lower one of the two."
            )

    def read_labels(self, given: Any, n_groups: int) -> Ints:
        """Return the user's starting labels as codes, with -1 where there is none."""
        if isinstance(given, dict):
            given = pd.Series(given).rename_axis(self.levels.name)
        if isinstance(given, pd.Series):
            check_by_entity(given.index, self.levels, self.n_input, "init")
            index = plain_labels(given.index, self.levels.name)
            if index.has_duplicates:
                raise ValueError(
                    "init must hold one label for each entity, not each row."
                )
            positions = match_labels(self.levels, index)
            if (positions < 0).all():
                raise ValueError(
                    f"The index of init holds no {show(self.levels.name)} of X. Index "
                    "it by entity, like labels_."
                )
            given = given.to_numpy()[positions >= 0]
            positions = positions[positions >= 0]
        else:
            given = np.asarray(given)
            positions = np.arange(len(self.levels))
            if given.shape != positions.shape:
                raise ValueError(
                    f"init has shape {given.shape}, but there are {len(self.levels)} "
                    "entities. Give one label each, in the order of the sorted ids, "
                    "or a Series indexed by entity."
                )
        codes, distinct = pd.factorize(given, sort=True)
        if not 0 < len(distinct) <= n_groups:
            raise ValueError(
                f"init holds {len(distinct)} different labels, but n_groups={n_groups}."
            )
        labels = np.full(len(self.levels), -1, dtype=np.int32)
        labels[positions] = codes
        return labels[self.entities]

    def ranks(self, found: Ints) -> Ints:
        """Number the groups by size; equal ones by their first entity."""
        _, first, sizes = np.unique(found, return_index=True, return_counts=True)
        return np.argsort(np.lexsort((first, -sizes)))

    def all_labels(self, found: Ints) -> Ints:
        """Return the label of every entity, with the largest group first."""
        labels = np.zeros(len(self.levels), dtype=np.int32)
        labels[self.entities] = self.ranks(found)[found]
        return labels


def cell_factor(panel: Panel, labels: Ints, n_groups: int) -> Factor:
    """Return each row's group and period, with a level for every pair."""
    codes = (
        labels[panel.entity.codes] * np.int32(panel.time.n_levels) + panel.time.codes
    )
    return Factor(
        codes, pd.RangeIndex(n_groups * panel.time.n_levels, name="group x period")
    )
