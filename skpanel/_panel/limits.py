"""Refuse at once what cannot fit in memory."""

import os


def require_memory(n_values: float, what: str, remedy: str) -> None:
    """Refuse to build more floats than the machine's memory holds."""
    try:
        available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say
        return
    if 8 * n_values > available > 0:
        raise ValueError(
            f"{what} would take {8 * n_values / 1e9:,.0f} GB, and the limit is this "
            f"machine's {available / 1e9:,.0f} GB. {remedy}"
        )
