"""What the displays share."""

from typing import Any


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


def shade(ax: Any, line: Any, x: Any, y: Any, half_width: Any) -> None:
    """Draw a band around a line, in its colour."""
    low, high = y - half_width, y + half_width
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2, lw=0)


def tidy(ax: Any) -> None:
    """Drop the frame's top and right."""
    ax.spines[["top", "right"]].set_visible(False)
