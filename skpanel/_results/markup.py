"""One grid of text, as plain text, HTML and LaTeX. Every cell is escaped."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

Row = Sequence[str]

_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a row's end these would be read as its options.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
        "\r": " ",
    }
)


def number(value: float, digits: int = 4, shown: int = 2) -> str:
    """Write fixed decimals, or an exponent if they hold fewer than ``shown`` digits."""
    if math.isnan(value):
        return "nan"
    if value == 0 or 10.0 ** (shown - 1 - digits) <= abs(value) < 1e8:
        return f"{value:.{digits}f}"
    return f"{value:.{max(digits - 2, 1)}e}"


class Starred(str):
    """A number followed by its stars, which LaTeX raises."""


def _latex(text: str) -> str:
    if isinstance(text, Starred):
        digits = text.rstrip("*")
        return digits.replace("-", "$-$") + rf"\rlap{{$^{{{text[len(digits) :]}}}$}}"
    return text.translate(_LATEX)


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
        """Write the grid as an HTML table."""
        parts = ["<table>", f"<caption>{html.escape(self.title)}</caption>"]
        for section in filter(None, self.sections):
            parts.append('<tbody style="border-top: 1px solid">')
            for row in section:
                cells = [f'<th style="text-align: left">{html.escape(row[0])}</th>']
                span = self._width - len(row) + 1
                side = "left" if span > 1 else "center" if self.centred else "right"
                for j, cell in enumerate(row[1:], 2):
                    cells.append(
                        f'<td colspan="{span if j == len(row) else 1}" '
                        f'style="text-align: {side}">{html.escape(cell)}</td>'
                    )
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</tbody>")
        parts.append("</table>")
        parts += [f"<small>{html.escape(note)}</small><br>" for note in self.notes]
        return "\n".join(parts)

    def latex(self) -> str:
        """Write the grid as a ``tabular`` that needs no package."""

        def spanning(text: str, span: int, style: str = "l") -> str:
            return rf"\multicolumn{{{span}}}{{{style}}}{{{text}}}"

        columns = "l" + ("c" if self.centred else "r") * (self._width - 1)
        lines = [rf"\begin{{tabular}}{{{columns}}}"]
        if self.title:
            lines.append(spanning(_latex(self.title), self._width) + r" \\")
        for section in filter(None, self.sections):
            lines.append(r"\hline")
            for row in section:
                cells = [_latex(cell) for cell in row]
                if len(row) < self._width:
                    cells[-1] = spanning(cells[-1], self._width - len(row) + 1)
                lines.append(" & ".join(cells) + r" \\")
        lines.append(r"\hline")
        for note in self.notes:
            for piece in textwrap.wrap(note, 80):
                text = r"\footnotesize " + _latex(piece)
                lines.append(spanning(text, self._width) + r" \\")
        return "\n".join([*lines, r"\end{tabular}"])


class Printable(ABC):
    """A table that prints as text, and shows as HTML in a notebook."""

    @abstractmethod
    def _grid(self) -> Grid:
        """Return the cells."""

    def to_latex(self) -> str:
        """Return a LaTeX ``tabular``."""
        return self._grid().latex()

    def to_html(self) -> str:
        """Return an HTML table."""
        return self._grid().html()

    _repr_html_ = to_html

    def __repr__(self) -> str:
        return self._grid().text()
