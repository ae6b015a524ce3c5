"""The largest searches that are attempted."""

from collections.abc import Sequence

from ..._panel import Panel
from ..._panel.limits import require_memory
from ..._panel.messages import show

_MOST_GROUPS = 2000
_MOST_STARTS = 100_000
# Rows times groups: one pass over so many takes seconds, and a search makes thousands.
_MOST_WORK = 1e10


def check_effort(panel: Panel, offered: Sequence[int], n_init: int | str) -> None:
    """Refuse searches, one for each number of groups offered, that would not end."""
    most, total = int(max(offered)), int(sum(offered))
    if most > _MOST_GROUPS or total > 5 * _MOST_GROUPS:
        raise ValueError(
            f"n_groups asks for {total:,} groups. The limit is {_MOST_GROUPS:,} in one "
            f"fit, and {5 * _MOST_GROUPS:,} over all the numbers tried. Lower "
            "n_groups; if the groups are known, use FixedEffects(absorb=)."
        )
    if panel.n_rows * total > _MOST_WORK:
        raise ValueError(
            f"n_groups asks for {total:,} groups on {panel.n_rows:,} rows, and the "
            f"limit on their product is {_MOST_WORK:,.0f}. Lower n_groups, or fit a "
            "sample of entities and place the others with predict_group."
        )
    starts = 10 if isinstance(n_init, str) else int(n_init)
    if starts > _MOST_STARTS:
        raise ValueError(f"n_init is limited to {_MOST_STARTS:,}; got {starts:,}.")
    cells = most * panel.time.n_levels
    require_memory(
        cells * 4 * (5 + 2 * len(panel.values))
        + starts * (cells + panel.entity.n_levels),
        f"{most:,} groups by {panel.time.n_levels:,} values of {show(panel.time.name)}",
        "Lower n_groups or n_init, or merge periods with freq=.",
    )
