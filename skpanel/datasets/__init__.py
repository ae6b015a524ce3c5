"""A real panel, a simulated panel of firms, and the papers' designs."""

from ._binary import make_binary_panel
from ._dynamic import make_dynamic_panel
from ._firms import make_firm_panel
from ._gapminder import load_gapminder
from ._grouped import make_grouped_panel

__all__ = [
    "load_gapminder",
    "make_binary_panel",
    "make_dynamic_panel",
    "make_firm_panel",
    "make_grouped_panel",
]
