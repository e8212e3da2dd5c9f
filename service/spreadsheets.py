"""Rows as XLSX, or as CSV that a Polish Excel opens correctly. A user's text stays text in both."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from service.printing import safe

Form = Literal["csv", "xlsx"]
Cell = str | int | Decimal | date | None
MEDIA_TYPES = {"csv": "text/csv", "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"}
MOST_XLSX_ROWS = 1_048_575
# What Excel would turn into a number or a date, and so round or change.
_LOOKS_NUMERIC = re.compile(r"\d[\d ,./:Ee-]*")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def spreadsheet(form: Form, headings: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    return _csv(headings, rows) if form == "csv" else _workbook(headings, rows)


def spreadsheet_text(text: str | None) -> str:
    """A leading apostrophe keeps a spreadsheet from running a sender's text as a formula."""
    return "'" + text if text and text.lstrip(" ").startswith(_FORMULA_STARTS) else text or ""


def _csv_cell(cell: Cell) -> object:
    if type(cell) is str:
        return f'="{cell}"' if _LOOKS_NUMERIC.fullmatch(cell) else spreadsheet_text(cell)
    if type(cell) is Decimal:
        return format(cell, "f").replace(".", ",")
    return cell.isoformat(" ", "seconds") if type(cell) is datetime else cell


def _csv(headings: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";")
    writer.writerow(headings)
    writer.writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _workbook(headings: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, content = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    sheet.freeze_panes = "A2"

    def typed(value: Cell) -> object:
        if isinstance(value, str):
            cell = WriteOnlyCell(sheet, re.sub("[\ufffe\uffff]", "", safe(value)))
            cell.data_type = "s"  # also if it starts with =
        elif isinstance(value, Decimal) and value.as_tuple().exponent == -2:
            cell = WriteOnlyCell(sheet)
            cell.value, cell.number_format = value, "#,##0.00"
        else:
            return value
        return cell

    header = [WriteOnlyCell(sheet, heading) for heading in headings]
    for number, cell in enumerate(header, 1):
        cell.font = Font(bold=True)
        sheet.column_dimensions[get_column_letter(number)].width = 22
    sheet.append(header)
    for row in rows:
        sheet.append(list(map(typed, row)))
    book.save(content)
    return content.getvalue()
