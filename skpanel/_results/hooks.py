"""The attributes by which maketables reads a model, and so writes Word and Typst."""

import re
from typing import Any

import pandas as pd

from .summary import row_labels

# Each attribute with its label in our tables, and its key in those of maketables.
MEASURES_OF_FIT = {
    "r2_": ("R2", "r2"),
    "r2_adjusted_": ("Adjusted R2", "adj_r2"),
    "r2_within_": ("Within R2", "r2_within"),
    "mean_r2_": ("Mean R2", "mean_r2"),
    "log_likelihood_": ("Log-likelihood", "ll"),
    "pseudo_r2_": ("McFadden's R2", "pseudo_r2"),
}
# maketables would take the brackets of lag(x, [1, 2])[2] for a category's.
_SHIFTS = re.compile(
    r"((?:lag|lead|diff)\([^:]*?, )(?:k=)?(?:\[[^\]]*\]|range\([^)]*\))\)\[(-?\d+)\]"
)
_COLUMNS = {"coef": "b", "std_error": "se", "p_value": "p"}
_COLUMNS |= {"lower": "ci95l", "upper": "ci95u"}


def coef_table(self: Any) -> pd.DataFrame:
    """Return the summary's table, under the headings of maketables."""
    table = self.summary().to_frame()
    table = table.assign(t=table["coef"] / table["std_error"]).rename(columns=_COLUMNS)
    labels = [_SHIFTS.sub(r"\1\2)", label) for label in row_labels(table.index)]
    return table.set_axis(pd.Index(labels, name="Coefficient"))


def outcome(self: Any) -> str:
    """Return the outcome's name."""
    return str(self._about()["outcome"])


def effects(self: Any) -> str | None:
    """Return the effects, joined as in a formula."""
    return "+".join(self._about()["effects"] or ()).replace(" x ", "^") or None


def errors(self: Any) -> dict[str, Any]:
    """Describe the standard errors."""
    return {"vcov_type": self._about()["errors"], "clustervar": None}


def default_statistics(self: Any) -> list[str]:
    """Return the keys of the rows to show if none is asked for."""
    fit = self._about()["fit"]
    return [
        "N",
        *(MEASURES_OF_FIT[k][1] for k in ("r2_", "log_likelihood_") if k in fit),
    ]


def statistic(self: Any, key: str) -> Any:
    """Return a statistic by its key in maketables, or None."""
    about = self._about()
    known = {MEASURES_OF_FIT[name][1]: value for name, value in about["fit"].items()}
    return {**known, "N": about["n_obs"], "se_type": about["errors"]}.get(key)
