"""What the displays share."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._base.unwrap import final_estimator


def new_axes(ax: Any, n_panels: int = 1, size: tuple[float, float] = (7, 4.2)) -> Any:
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib: pip install "skpanel[plot]".'
        ) from error
    return plt.subplots(1, n_panels, figsize=size, layout="constrained")[1]


def plain(text: Any) -> str:
    """Keep matplotlib from reading a name as mathematics, or hiding it in a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def tidy(ax: Any) -> None:
    """Drop the frame's top and right."""
    ax.spines[["top", "right"]].set_visible(False)


def grouped_model(estimator: Any) -> Any:
    """Return the fitted grouped estimator at the end of whatever was given."""
    model = final_estimator(estimator)
    check_is_fitted(model)
    if not hasattr(model, "group_effects_"):
        raise ValueError(
            f"{type(model).__name__} has no groups. Give a grouped estimator."
        )
    return model
