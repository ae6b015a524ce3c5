"""What every fit shows: its sample, its parameters and their errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._numerics.arrays import Floats
from .._panel import Panel
from .._panel.messages import listing, warn
from .._results.hooks import MEASURES_OF_FIT
from .._steps.fit import Fit, Parameters, Report, standard_errors
from ..covariance._contract import inflation
from ..exceptions import CollinearityWarning, InferenceWarning, PanelStructureWarning
from .grouped import as_grouped


def sample_report(panel: Panel, expects_ids: bool) -> Report:
    """Count the rows, entities and periods."""
    schema, entity, time = panel.schema, panel.entity, panel.time
    attributes = {
        "n_obs_": panel.n_rows,
        "sample_mask_": panel.restore(np.ones(panel.n_rows, dtype=bool), False),
        "n_dropped_": dict(panel.dropped),
        "coef_names_": np.array(schema.names, dtype=object),
    }
    facts = {
        "Outcome": schema.outcome,
        "Rows": panel.n_rows,
        "Left out": panel.reasons() or None,
    }
    if schema.entity is not None:
        facts["Entities"] = f"{entity.n_levels} ({entity.name})"
    if schema.time is not None:
        facts["Periods"] = f"{time.n_levels} ({time.name})"
    if expects_ids and not schema.has_ids:
        facts["Ids"] = "none, so the ids' effects are dropped"
    return Report(attributes, facts)


def parameters_report(fit: Fit, parameters: Parameters) -> Report:
    """Give the parameters, with their errors if the fit has any; warn of the lost."""
    coef = parameters.coef
    others = dict(parameters.others)
    attributes: dict[str, Any] = {"coef_": coef, "_others": others}
    if fit.effects.groups is None and "intercept_" not in fit.report.attributes:
        attributes["intercept_"] = others.get("Intercept", 0.0)
    if fit.covariance is None:
        return Report(attributes)

    matrix, df, name, notes, _ = fit.covariance
    cov = parameters.spread(matrix)
    errors = standard_errors(cov)
    attributes |= {
        "_cov": cov,
        "cov_": fit.slope_cov.copy(),
        "std_errors_": errors[: coef.size].reshape(coef.shape),
        "inference_df_": np.diag(parameters.spread(np.diag(df))) if np.ndim(df) else df,
    }
    if "Intercept" in others:
        position = coef.size + list(others).index("Intercept")
        attributes["intercept_std_error_"] = float(errors[position])
    lost = _check_names(fit, parameters)
    unknown = np.isnan(matrix).any()
    if unknown and not fit.report.attributes.get("converged_", True):
        warn(
            "The standard errors are NaN, since the fit found no maximum.",
            InferenceWarning,
        )
    elif unknown and not fit.report.attributes.get("_exact"):
        warn(
            f"The standard errors, {name}, are NaN: there is only one cluster, or no "
            "degree of freedom is left. Use fewer effects or another cov=.",
            InferenceWarning,
        )
    notes = (*_sample_notes(fit), *notes, _distribution(df), *lost)
    return Report(attributes, {"Standard errors": name}, notes)


def _sample_notes(fit: Fit) -> Iterator[str]:
    scores = fit.scores
    if fit.panel.weights is not None:
        yield fit.weighting
    if scores is not None and (alone := len(scores.residuals) - scores.n_rows):
        yield (
            f"{alone} row(s) alone in a level of an effect are fitted exactly, and do "
            "not count towards n, k or the clusters."
        )


def _distribution(df: float | Floats) -> str:
    if np.ndim(df):
        return "Tests and intervals use t with Satterthwaite's df."
    law = f"t({df:g})" if np.isfinite(df) else "the normal distribution"
    return f"Tests and intervals use {law}."


def _check_names(fit: Fit, parameters: Parameters) -> list[str]:
    """Warn of names that repeat, and of slopes that are not identified."""
    names = fit.names
    if names.has_duplicates:
        warn(
            f"{listing(names[names.duplicated()])} names both a column of X and a "
            "term that the model adds. Rename the column.",
            PanelStructureWarning,
        )
    if parameters.identified.all():
        return []
    note = (
        f"{listing(names[: fit.coef.size][~parameters.identified], 20)}: absorbed by "
        "the effects or collinear with earlier columns, so the coefficient is 0 and "
        "its error NaN."
    )
    warn(f"{note} Drop such columns.", CollinearityWarning)
    return [note]


def adjusted_r2(fit: Fit) -> Report:
    """Report 1 - (1 - R²) (n - 1) / (n - k), where k counts the effects too."""
    r2 = fit.report.attributes.get("r2_")
    scores = fit.scores
    if r2 is None or scores is None or fit.parameters is None:
        return Report()
    n, k = scores.n_rows, scores.n_parameters(blocks=False)
    if fit.report.attributes.get("debiased_"):
        k -= scores.n_loadings  # they serve the slopes, and add nothing to the R²
    centred = bool(scores.effects) or "Intercept" in fit.parameters.others
    return Report({"r2_adjusted_": 1 - (1 - r2) * inflation(n - centred, n - k)})


def about_model(model: Any) -> dict[str, Any]:
    """Collect the outcome, the effects, the errors and the measures of fit."""
    grouped = as_grouped(model)
    counts = {"Groups": None if grouped is None else len(grouped.group_effects_)}
    counts |= {name: model._facts.get(name) for name in ("Factors", "Period averages")}
    return {
        "outcome": model.outcome_name_,
        "effects": model._effect_names(),
        "counts": {name: count for name, count in counts.items() if count is not None},
        "errors": model._facts.get("Standard errors", ""),
        "n_obs": model.n_obs_,
        "fit": {k: getattr(model, k) for k in MEASURES_OF_FIT if hasattr(model, k)},
    }
