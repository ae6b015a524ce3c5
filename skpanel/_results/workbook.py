"""A grid as an Excel workbook."""

import re
from typing import Any

_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # which the format cannot hold


def write_workbook(grid: Any, path: Any, sheet_name: str) -> None:
    """Write each cell as text, so that no name becomes a formula or a date."""
    try:
        from openpyxl import Workbook
        from openpyxl.styles import Alignment, Border, Font, Side
    except ImportError as error:
        raise ImportError("Excel files need openpyxl: pip install openpyxl.") from error

    book = Workbook()
    sheet = book.active
    sheet.title = sheet_name
    sheet.sheet_view.showGridLines = False
    line = Side(style="thin")
    width = grid._width
    widths = [0] * width  # of each column, in characters
    count = 0  # the rows written

    def write(row: Any) -> list[Any]:
        nonlocal count
        count += 1
        cells = [sheet.cell(count, j + 1) for j in range(width)]
        for j, (cell, text) in enumerate(zip(cells, row, strict=False)):
            cell.value = _CONTROLS.sub(" ", str(text))
            cell.data_type = "s"
            cell.number_format = "@"
            cell.quotePrefix = cell.value.startswith(("=", "+", "-", "@"))
            if j and len(row) == width:
                cell.alignment = Alignment("center" if grid.centred else "right")
            if len(row) == width or (not j and len(row) > 1):
                widths[j] = max(widths[j], len(text))
        return cells

    if grid.title:
        write([grid.title])[0].font = Font(bold=True)
    for section in filter(None, grid.sections):
        rows = list(map(write, section))
        for cell in rows[0]:
            cell.border = Border(top=line)
        for cell in rows[-1]:
            cell.border = Border(top=cell.border.top, bottom=line)
    for note in grid.notes:
        write([note])
    for cell, size in zip(sheet[1], widths, strict=True):
        sheet.column_dimensions[cell.column_letter].width = size + 3
    book.save(path)
