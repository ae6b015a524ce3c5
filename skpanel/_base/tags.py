"""What procedures need to know of an estimator, so that they ask for no class."""

from typing import NamedTuple


class PanelTags(NamedTuple):
    """An estimator's ``_panel_tags``."""

    linear: bool = False  # y is x'b, plus effects, plus an error
    absorbs: bool = False  # least squares on known effects, which an F test can judge
    instrumented: bool = False
    grouped: bool = False  # it estimates groups, to which "group" refers
    lagged: bool = False  # it builds regressors or instruments from earlier rows
    keeps_incomplete: bool = False  # it is given the rows with missing values too
    event_time: bool = False  # it dates each row from its entity's treatment
    effect_only: bool = False  # it reports a treatment's effect, and no other slope
    transformed: bool = False  # a row of its regression holds other periods' values
    by_period: bool = False  # each period has a regression of its own
    expects_ids: bool = True  # or else a plain cross-section gets no warning
    built_in: tuple[str, ...] = ()  # the ids whose effects it always removes
    absorbs_slopes: bool = False  # as in firm[trend]
    partial_outcome: bool = False  # a row that lacks y may still count
    by_entity: bool = False  # each entity has parameters of its own in the summary
    smooth: bool = True  # False if repeating a row changes it in kind, as in matching
    period_averages: bool = False  # averages over the entities are regressors in it
