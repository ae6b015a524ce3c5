"""How an estimator learns, in fit, what the columns of X are to it."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._panel import Roles, Schema, Table, Term, describe
from .._panel.formulas import (
    Design,
    Expansion,
    Formula,
    expand,
    learn_formula,
    learn_text,
)
from .._panel.formulas.design import text_instruments
from .._panel.reader import usable_rows
from .._panel.suspects import check_categories
from ..covariance._choose import choose_covariance
from .formula import (
    check_instrumented,
    effect_settings,
    first_effect,
    formula_of,
    has_intercept,
    instrument_settings,
    stated,
)
from .reading import id_settings, learn_layout, named_columns_of, without_ids

# What a resample takes from the fit to all rows: the design, or its very columns.
Earlier = Design | Expansion | None


def cluster_terms(estimator: Any) -> list[Term]:
    """Return what the estimator's errors are clustered by."""
    cov = getattr(estimator, "cov", "iid")
    own = isinstance(cov, str) and "cov" in estimator._rules  # it has checked the word
    return [] if own else choose_covariance(cov)._terms()


def columns_to_read(
    estimator: Any, table: Table, roles: Roles
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the further ids, and the further numbers."""
    terms, grouped = [*roles.effects, *roles.labels], estimator._panel_tags.grouped
    names = named_columns_of(table, terms, cluster_terms(estimator), grouped)
    return names, roles.numbers


def learn_schema(
    estimator: Any, table: Table, y: Any, sample_weight: Any, earlier: Earlier = None
) -> Expansion | None:
    """Set the estimator's ``_schema``; return any columns that a design builds."""
    formula = formula_of(estimator)
    if y is None and (formula is None or formula.outcome is None):
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is "
            "None. Pass y, or give a formula with a left side."
        )
    ids, settings = _ids_and_settings(estimator, table, formula)
    roles = stated(estimator, settings)._roles()
    names, numeric = columns_to_read(estimator, table, roles)
    taken = [*names, *numeric]
    if isinstance(sample_weight, str):
        taken.append(sample_weight)
    schema = _describe(estimator, table, ids, roles, taken)

    # A selection model uses the rows that lack y.
    partial_outcome = estimator._panel_tags.partial_outcome
    needed = None if partial_outcome else y
    usable = partial(usable_rows, table, schema, names, numeric, needed, sample_weight)
    instruments = text_instruments(table, [*roles.instruments, *roles.selectors])
    if isinstance(earlier, Design):
        earlier = expand(
            earlier, table, schema, y, with_y=True, unseen="nan", refit=True
        )
    elif earlier is None and formula is None:
        intercept = partial(has_intercept, estimator, True, {})
        earlier = learn_text(table, schema, usable, intercept, instruments)
        if earlier is not None:
            earlier.design.settings = instrument_settings(earlier.design)
    elif earlier is None and formula is not None:
        intercept = partial(has_intercept, estimator, settings=settings)
        earlier = learn_formula(
            formula, table, schema, y, usable(), intercept, partial_outcome, instruments
        )
        earlier.design.settings = settings | instrument_settings(earlier.design)
    if earlier is not None:
        schema = _with_design(schema, earlier.design)
    estimator._schema = schema
    return earlier


def _ids_and_settings(
    estimator: Any, table: Table, formula: Formula | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the names of the ids, and the parameters that a formula's effects set."""
    ids = id_settings(estimator)
    if formula is None:
        return ids, {}
    if ids["entity"] is None and table.multi_index() is None:
        ids["entity"] = first_effect(formula, ids["time"])
    check_instrumented(estimator, formula)
    role_of = partial(describe(table, **ids, needs=()).role_of, table)
    return ids, effect_settings(estimator, formula, role_of)


def _describe(
    estimator: Any,
    table: Table,
    ids: dict[str, Any],
    roles: Roles,
    taken: list[Hashable],
) -> Schema:
    """Find the ids, and the columns that are not ``taken`` by another role."""
    options: dict[str, Any] = {"roles": taken, "needs": roles.needs}
    if estimator._panel_tags.expects_ids:
        options["without_ids"] = without_ids(roles)
    if formula_of(estimator) is None:
        schema = learn_layout(estimator, table, **options)
        check_categories(table, schema)
    else:
        schema = describe(table, **ids, **options)
        _remember_columns(estimator, table)
    return schema


def _remember_columns(estimator: Any, table: Table) -> None:
    """Set what scikit-learn would, which refuses labels that are not all text."""
    estimator.n_features_in_ = table.n_columns
    if table.names and all(isinstance(name, str) for name in table.names):
        estimator.feature_names_in_ = np.array(table.names, dtype=object)


def _with_design(schema: Schema, design: Design) -> Schema:
    return replace(
        schema,
        regressors=(-1,) * len(design.names),
        names=design.names,
        outcome=schema.outcome if design.outcome is None else design.outcome[0],
        design=design,
    )
