"""One grid of text, in several formats. Every cell is escaped."""

import html
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .latex import escape_latex
from .workbook import write_workbook

Row = Sequence[str]


def number(value: float, digits: int = 4, shown: int = 2) -> str:
    """Write fixed decimals, or an exponent if they hold fewer than ``shown`` digits."""
    if math.isnan(value):
        return "nan"
    if value == 0 or 10.0 ** (shown - 1 - digits) <= abs(value) < 1e8:
        return f"{value:.{digits}f}"
    return f"{value:.{max(digits - 2, 1)}e}"


# So that a document without booktabs still compiles.
_PLAIN_RULES = (
    r"\noalign{\ifdefined\toprule\else\gdef\toprule{\hline}\gdef\midrule{\hline}"
    r"\gdef\bottomrule{\hline}\fi}"
)
_TABLE_STYLE = (
    "border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid; "
    "font-variant-numeric: tabular-nums"
)


class Starred(str):
    """A number followed by its stars, which LaTeX raises."""


def _latex(text: str) -> str:
    if isinstance(text, Starred):
        digits = text.rstrip("*")
        return digits.replace("-", "$-$") + rf"\rlap{{$^{{{text[len(digits) :]}}}$}}"
    return escape_latex(text)


def _signed(text: str) -> str:
    """Give a negative number a true minus."""
    if re.fullmatch(r"\(?-[\d.,e+-]+\)?", text) and not isinstance(text, Starred):
        return text.replace("-", "$-$")
    return _latex(text)


def _stacked(text: str) -> str:
    """Break a long cell into lines, so that several columns fit a page."""
    lines = textwrap.wrap(text, 15, break_long_words=False)
    if len(lines) < 2:
        return _signed(text)
    joined = r" \\ ".join(map(_latex, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{joined}\end{{tabular}}"


def _markdown(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|~$#]", r"\\\g<0>", " ".join(text.split()))
    return html.escape(text, quote=False)


@dataclass(frozen=True)
class Grid:
    """A titled table whose sections are parted by rules, with notes below.

    A row shorter than the widest lets its last cell span the rest.
    """

    title: str
    sections: Sequence[Sequence[Row]]
    notes: Sequence[str] = ()
    centred: bool = False

    @property
    def _width(self) -> int:
        return max(len(row) for section in self.sections for row in section)

    def text(self) -> str:
        """Lay the grid out in fixed-width type."""
        rows = [row for section in self.sections for row in section]
        full = [row for row in rows if len(row) == self._width]
        widths = [max(len(row[j]) for row in full) for j in range(self._width)]
        widths[0] = max(len(row[0]) for row in rows)

        def line(row: Row) -> str:
            pad = str.center if self.centred else str.rjust
            pad = pad if len(row) == self._width else str.ljust
            cells = map(pad, row[1:], widths[1:])
            return "  ".join([row[0].ljust(widths[0]), *cells]).rstrip()

        length = max(len(self.title), *(len(line(row)) for row in rows))
        lines = [self.title] if self.title else []
        for section in filter(None, self.sections):
            lines += ["-" * length, *map(line, section)]
        lines.append("-" * length)
        for note in self.notes:
            lines += textwrap.wrap(note, max(length, 60))
        return "\n".join(lines)

    def html(self) -> str:
        """Write the grid as an HTML table that needs no style sheet."""

        def cell(tag: str, text: str, side: str, span: int = 1) -> str:
            # Outside ASCII as references, so that a bare file needs no encoding.
            text = html.escape(text).encode("ascii", "xmlcharrefreplace").decode()
            style = f"text-align: {side}; padding: 0.15em 0.7em; font-weight: normal"
            return f'<{tag} colspan="{span}" style="{style}">{text}</{tag}>'

        parts = [f'<div style="overflow-x: auto"><table style="{_TABLE_STYLE}">']
        if self.title:
            caption = cell("caption", self.title, "left")
            parts.append(caption.replace('normal"', 'bold"', 1))
        for section in filter(None, self.sections):
            parts.append('<tbody style="border-top: 1px solid">')
            for row in section:
                span = self._width - len(row) + 1
                side = "left" if span > 1 else "center" if self.centred else "right"
                cells = [cell("th", row[0], "left")]
                cells += [
                    cell("td", text, side, span if j == len(row) else 1)
                    for j, text in enumerate(row[1:], 2)
                ]
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</tbody>")
        parts.append("</table></div>")
        parts += [f"<small>{html.escape(note)}</small><br>" for note in self.notes]
        return "\n".join(parts)

    def latex(self, booktabs: bool = True, titled: bool = True) -> str:
        """Write the grid as a ``tabular``."""

        def spanning(text: str, span: int, style: str = "l") -> str:
            return rf"\multicolumn{{{span}}}{{{style}}}{{{text}}}"

        top, middle, bottom = (
            rf"\{name}rule" if booktabs else r"\hline"
            for name in ("top", "mid", "bottom")
        )
        cell = (_stacked if self.centred else _signed) if booktabs else _latex
        columns = "l" + ("c" if self.centred else "r") * (self._width - 1)
        lines = [rf"\begin{{tabular}}{{{columns}}}"]
        if booktabs:
            lines.append(_PLAIN_RULES)
        if self.title and titled:
            lines.append(spanning(_latex(self.title), self._width) + r" \\")
        for k, section in enumerate(filter(None, self.sections)):
            lines.append(middle if k else top)
            for row in section:
                cells = [_latex(row[0]), *map(cell, row[1:])]
                if len(row) < self._width:
                    cells[-1] = spanning(cells[-1], self._width - len(row) + 1)
                lines.append(" & ".join(cells) + r" \\")
        lines.append(bottom)
        for note in self.notes:
            for piece in textwrap.wrap(note, 80):
                text = r"\footnotesize " + _latex(piece)
                lines.append(spanning(text, self._width) + r" \\")
        return "\n".join([*lines, r"\end{tabular}"])

    def markdown(self) -> str:
        """Write the grid as a pipe table, whose first full row is its heading."""
        rows = [
            list(map(_markdown, row)) for section in self.sections for row in section
        ]
        first = next(k for k, row in enumerate(rows) if len(row) == self._width)
        rule = [":--", *[":-:" if self.centred else "--:"] * (self._width - 1)]
        body = [row + [""] * (self._width - len(row)) for row in rows[first + 1 :]]
        parts = [
            f"**{_markdown(self.title)}**" if self.title else "",
            "\n".join(f"- {': '.join(row)}" for row in rows[:first]),
            "\n".join(f"| {' | '.join(row)} |" for row in [rows[first], rule, *body]),
            *map(_markdown, self.notes),
        ]
        return "\n\n".join(filter(None, parts))


class Printable(ABC):
    """A table that prints as text, and shows as HTML in a notebook."""

    _caption: str | None = None  # what `to_latex` takes if it is given none
    _label: str | None = None
    _booktabs = False

    @abstractmethod
    def _grid(self) -> Grid:
        """Return the cells."""

    def to_latex(
        self,
        *,
        caption: str | None = None,
        label: str | None = None,
        booktabs: bool | None = None,
    ) -> str:
        """Return a LaTeX ``tabular``; in a ``table`` if it has a caption or a label.

        Parameters
        ----------
        caption : str, default=None
            The caption, which takes the place of the title. It is text, not LaTeX.
        label : str, default=None
            The key to refer to the table by.
        booktabs : bool, default=None
            Whether to draw the rules of that package; by default only for the tables of
            `~skpanel.reporting.compare`. A document without it gets plain lines.

        Returns
        -------
        str
            The source.
        """
        grid = self._grid()
        label = label or self._label
        caption = self._caption if caption is None else caption
        booktabs = self._booktabs if booktabs is None else booktabs
        if caption is None and label is None:
            return grid.latex(booktabs)
        if label is not None and not re.fullmatch(r"[\w:./ -]+", label):
            raise ValueError(
                f"label may hold letters, digits and :_-./; got {label!r}."
            )
        caption = grid.title if caption is None else caption
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{_latex(caption)}}}",
        ]
        if label is not None:
            lines.append(rf"\label{{{label}}}")
        lines.append(r"\smallskip")
        return "\n".join([*lines, grid.latex(booktabs, titled=False), r"\end{table}"])

    def to_markdown(self) -> str:
        """Return a Markdown table."""
        return self._grid().markdown()

    def to_excel(self, path: Any, sheet_name: str = "Table") -> None:
        """Write a workbook whose cells are all text. This needs openpyxl.

        Parameters
        ----------
        path : path or binary file
            Where to write. A file that exists is replaced.
        sheet_name : str, default="Table"
            The name of its one sheet.
        """
        write_workbook(self._grid(), path, sheet_name)

    def to_html(self) -> str:
        """Return an HTML table."""
        return self._grid().html()

    _repr_html_ = to_html

    def __repr__(self) -> str:
        return self._grid().text()
