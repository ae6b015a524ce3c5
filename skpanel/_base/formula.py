"""What a formula says of an estimator's parameters."""

import copy
from collections.abc import Callable, Hashable
from typing import Any

from .._panel import Slope, Term, as_terms, term_label
from .._panel.formulas import Design, Formula, read_formula
from .._panel.terms import parts_of
from .._steps.columns import Exactly


def formula_of(estimator: Any) -> Formula | None:
    """Return the parts of an estimator's formula, if it has one."""
    text = getattr(estimator, "formula", None)
    return read_formula(text) if isinstance(text, str) else None


def first_effect(formula: Formula | None, time: Hashable) -> Hashable:
    """Return the effect that stands for the entity where none is named or indexed."""
    effects = [
        e.term if isinstance(e, Slope) else e
        for e in (formula and formula.effects) or ()
    ]
    return next((e for e in effects if e != time and not isinstance(e, tuple)), None)


def stated(estimator: Any, settings: dict[str, Any]) -> Any:
    """Return the estimator, or a copy that has the settings of its formula."""
    if not settings:
        return estimator
    other = copy.copy(estimator)
    vars(other).update(settings)
    return other


def effect_settings(
    estimator: Any, formula: Formula, role_of: Callable[[Hashable], str | None]
) -> dict[str, Any]:
    """Turn the effects after | into the two flags and ``absorb``."""
    if formula.effects is None:
        return {}
    given = estimator.get_params(deep=False)
    tags = estimator._panel_tags
    if as_terms(given.get("absorb")) or given.get("demeaner") is not None:
        other = "absorb" if "absorb" in given else "demeaner"
        raise ValueError(
            f"The formula lists all known effects after |, but {other}= is set too. "
            "Use one of the two."
        )
    flags = [f"{role}_effects" for role in ("entity", "time")]
    settings: dict[str, Any] = {flag: False for flag in flags if flag in given}
    absorb: list[Term] = []
    for term in formula.effects:
        role = role_of(term) if len(parts_of(term)) == 1 else None
        if f"{role}_effects" in settings:
            settings[f"{role}_effects"] = True
        elif role not in tags.built_in:
            _require_absorbing(estimator, term)
            absorb.append(term)
    if "demeaner" in given:
        return estimator._demeaning(absorb)
    return {**settings, **({"absorb": absorb} if absorb else {})}


def _require_absorbing(estimator: Any, term: Term) -> None:
    name = type(estimator).__name__
    label = term_label(term)
    if isinstance(term, Slope) and not estimator._panel_tags.absorbs_slopes:
        raise ValueError(
            f"{name} cannot absorb the slopes {label}. FixedEffects and FixedEffectsIV "
            f"can; for few levels, add C({term_label(term.term)}):{term.variable} to "
            "the regressors."
        )
    if not hasattr(estimator, "absorb") and not hasattr(estimator, "demeaner"):
        dated = ""
        if "time_effects" in estimator.get_params() and estimator.time is None:
            dated = " If it is the time, say so with time=."
        dummies = ":".join(f"C({part})" for part in parts_of(term))
        raise ValueError(
            f"{name} cannot absorb the effects of {label}.{dated} Add {dummies} to the "
            "regressors, or use an estimator that has absorb=, such as FixedEffects."
        )


def has_intercept(estimator: Any, written: bool, settings: dict[str, Any]) -> bool:
    """Tell whether anything spans an intercept; if not, note that in ``settings``."""
    model = stated(estimator, settings)
    if model._panel_tags.built_in or model._roles().effects:
        return True
    if not hasattr(model, "fit_intercept"):
        if not written:
            raise ValueError(
                f"{type(model).__name__} always has an intercept or effects. Drop the "
                "'0 +' or '- 1' from the formula, or use PooledOLS."
            )
        return True
    if not written:
        settings["fit_intercept"] = False
    return written and bool(model.fit_intercept)


def check_instrumented(estimator: Any, formula: Formula) -> None:
    """Refuse a part ``x ~ z`` that the estimator cannot use, or has twice."""
    if formula.endog is None:
        return
    if not (hasattr(estimator, "endog") and hasattr(estimator, "instruments")):
        raise ValueError(
            f"{type(estimator).__name__} takes no part 'endogenous ~ instruments'. Use "
            "FixedEffectsIV, GroupFixedEffectsIV or ProbitIV."
        )
    if as_terms(estimator.endog) or as_terms(estimator.instruments):
        raise ValueError(
            "The formula names the endogenous regressors and the instruments, but "
            "endog= or instruments= is set too. Use one of the two."
        )


def instrument_settings(design: Design) -> dict[str, Any]:
    """Return ``endog`` and ``instruments`` as the design's columns."""
    if not design.n_endog:
        names = list(design.instrument_names)
        return {"instruments": names} if design.instruments else {}
    pairs = zip(design.names, design.owners, strict=True)
    return {
        "endog": Exactly(name for name, k in pairs if k < design.n_endog),
        "instruments": list(design.instrument_names),
    }
