"""CSV and XLSX as rows of text, each with its line number."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import IO, Any

from service.files.columns import known_names
from service.files.text import BadFile

Rows = Iterator[tuple[int, list[str]]]
TITLE_ROWS = 50  # how far down the header may be
MOST_ROWS = 500_000
_LONGEST_LINE = 20_000
_MOST_COLUMNS = 200
_UNPACKED_BYTES = 150_000_000
_SHARED_TEXT_BYTES = 30_000_000  # they are all kept in memory


def tidy(cell: str) -> str:
    return " ".join(cell.replace("\ufeff", "").replace("\u200b", "").replace("\x1a", "").split())


def csv_rows(text: IO[str], path: str, mapped: Mapping[str, str] | None = None) -> Rows:
    """The delimiter is the one that makes a header of one of the first lines."""
    head = list(islice(_lines(text, path), 4 * TITLE_ROWS))
    text.seek(0)

    def names_found(delimiter: str) -> tuple[int, int]:
        rows = [[tidy(cell).strip('"') for cell in line.split(delimiter)] for line in head]
        return max(((known_names(row, mapped), len(row)) for row in rows), default=(0, 0))

    reader = csv.reader(_lines(text, path), delimiter=max(",;\t|", key=names_found), skipinitialspace=True)
    try:
        for row in reader:
            if any("\n" in cell and len(cell) > 2_000 for cell in row):
                raise csv.Error("a quotation mark is not closed")
            yield reader.line_num, [tidy(cell) for cell in row]
    except csv.Error as error:
        raise BadFile(path, reader.line_num, f"not valid CSV: {error}") from None


def _lines(text: IO[str], path: str) -> Iterator[str]:
    number = 0
    while line := text.readline(_LONGEST_LINE + 1):
        number += 1
        if len(line) > _LONGEST_LINE or "\0" in line:
            cause = "a NUL character" if "\0" in line else f"more than {_LONGEST_LINE} characters"
            raise BadFile(path, number, f"not JSON, CSV or XLSX: the line has {cause}")
        yield line


def xlsx_sheets(file: IO[bytes], path: str) -> Iterator[tuple[str, Rows]]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(file) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        in_memory = sum(size for name, size in sizes.items() if "worksheets/" not in name and "media/" not in name)
        if sum(sizes.values()) > _UNPACKED_BYTES or in_memory > _SHARED_TEXT_BYTES:
            raise BadFile(path, None, "the workbook is too large when unpacked; split it, or save it as CSV")
        with warnings.catch_warnings(action="ignore"):
            workbook = load_workbook(file, read_only=True, data_only=True)
    except BadFile:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise _damaged(path, error) from None
    for sheet in workbook.worksheets:
        yield sheet.title, _sheet_rows(sheet, path)


def _damaged(path: str, error: Exception) -> BadFile:
    return BadFile(path, None, f"not a readable XLSX workbook ({error}); save it again as XLSX or CSV")


def _sheet_rows(sheet: Any, path: str) -> Rows:
    sheet.reset_dimensions()  # some programs state a size that would cut rows off
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                batch = [(number, [_cell_text(c) for c in row[:_MOST_COLUMNS]]) for number, row in islice(rows, 200)]
        except Exception as error:
            raise _damaged(path, error) from None
        if not batch:
            return
        yield from batch


def _cell_text(cell: Any) -> str:
    """Typed cells are spelt so that no reading of them is ambiguous."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        value = (value + timedelta(microseconds=500_000)).replace(microsecond=0)  # days are stored as floats
        timed = value.time() != time() or "h" in cell.number_format.lower()
        return str(value.isoformat() if timed else value.date().isoformat())
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    if abs(value) >= 10**15:
        return f"{value:.5E}"  # a spreadsheet keeps 15 digits
    digits = format(Decimal(f"{value:.15g}"), "f")
    if re.fullmatch(r"0+", cell.number_format or "") and "." not in digits:
        return digits.zfill(len(cell.number_format))
    return digits + "0" if re.fullmatch(r"\d+\.\d{3}", digits) else digits
