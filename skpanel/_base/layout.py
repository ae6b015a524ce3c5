"""How an estimator learns, in fit, what the columns of X are to it."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._panel import Roles, Schema, Table, Term, describe
from .._panel.formulas import Design, Expansion, expand, learn_formula, learn_text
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
    formula, ids = formula_of(estimator), id_settings(estimator)
    if y is None and (formula is None or formula.outcome is None):
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is "
            "None. Pass y, or give a formula with a left side."
        )
    settings: dict[str, Any] = {}
    if formula is not None:
        if ids["entity"] is None and table.multi_index() is None:
            ids["entity"] = first_effect(formula, ids["time"])
        check_instrumented(estimator, formula)
        role_of = partial(describe(table, **ids, needs=()).role_of, table)
        settings = effect_settings(estimator, formula, role_of)

    roles = stated(estimator, settings)._roles()
    names, numeric = columns_to_read(estimator, table, roles)
    weights = [sample_weight] * isinstance(sample_weight, str)
    options = {
        "roles": [*names, *numeric, *weights],
        "needs": roles.needs,
        "without_ids": without_ids(roles)
        if estimator._panel_tags.expects_ids
        else None,
    }
    if formula is None:
        schema = learn_layout(estimator, table, **options)
        check_categories(table, schema)
    else:
        schema = describe(table, **ids, **options)
        _remember_columns(estimator, table)

    # A selection model uses the rows that lack y.
    needed = None if estimator._panel_tags.partial_outcome else y
    usable = partial(usable_rows, table, schema, names, numeric, needed, sample_weight)
    if isinstance(earlier, Design):
        earlier = expand(
            earlier, table, schema, y, with_y=True, unseen="nan", refit=True
        )
    if earlier is None and formula is None:
        intercept = partial(has_intercept, estimator, True, {})
        earlier = learn_text(table, schema, usable, intercept)
    elif earlier is None and formula is not None:
        intercept = partial(has_intercept, estimator, settings=settings)
        earlier = learn_formula(
            formula, table, schema, y, usable(), intercept,
            estimator._panel_tags.partial_outcome,
        )  # fmt: skip
        earlier.design.settings = settings | instrument_settings(earlier.design)
    estimator._schema = (
        schema if earlier is None else _with_design(schema, earlier.design)
    )
    return earlier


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
