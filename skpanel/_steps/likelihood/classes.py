"""The classes of a discrete outcome, and how well a model tells them apart."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ..._numerics.arrays import Floats
from ..._panel import Panel
from ..._panel.messages import listing, show, warn
from ...exceptions import PanelStructureWarning
from ..fit import Report


def present_classes(classes: np.ndarray, panel: Panel) -> np.ndarray:
    """Return the classes that the rows in use hold, and renumber y among them."""
    present = np.bincount(panel.y.astype(int), minlength=len(classes)) > 0
    name = show(panel.schema.outcome)
    if present.sum() < 2:
        raise ValueError(
            f"The rows in use hold one class of {name}, {listing(classes[present])} "
            f"(n_samples={panel.n_rows}). Check the missing values and the weights."
        )
    if not present.all():
        warn(
            f"The class(es) {listing(classes[~present])} of {name} are empty in the "
            "rows in use, and are left out of classes_.",
            PanelStructureWarning,
        )
        panel.y[:] = (np.cumsum(present) - 1)[panel.y.astype(int)]
    return classes[present]


def classes_report(
    panel: Panel, classes: np.ndarray, probabilities: Floats, log_likelihood: Any = None
) -> Report:
    """Report the hit rates and McFadden's R², 1 - log L / log L0 (Verbeek, 2022, 6.38).

    L0 has only constants. ``probabilities`` are classes by rows, or for two classes
    those of the second.
    """
    codes = panel.y.astype(int)
    count = len(classes)
    if probabilities.ndim == 1:
        hits = (probabilities > 0.5) == codes
    else:
        hits = probabilities.argmax(axis=0) == codes
    weights = np.ones(panel.n_rows) if panel.weights is None else panel.weights
    totals = np.bincount(codes, weights, count)
    rates = pd.Series(
        np.bincount(codes, weights * hits, count) / totals, classes, name="hit_rate"
    )
    report = Report(
        {"hit_rates_": rates, "_ranked": classes, "classes_": np.sort(classes)}
    )
    if log_likelihood is None:
        return report
    r2 = float(1 - log_likelihood / xlogy(totals, totals / totals.sum()).sum())
    return report | Report({"pseudo_r2_": r2}, {"McFadden's R2": r2})
