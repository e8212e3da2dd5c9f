"""`gasbill template`."""

import csv
import io
import sys
from argparse import Namespace
from pathlib import Path

from service.errors import Refused
from service.files.templates import IDS, SHEETS, Column


def template(arguments: Namespace) -> int:
    columns, polish = SHEETS[arguments.kind], arguments.language == "pl"
    explained = [(c.polish, c.polish_meaning) if polish else (c.name, c.meaning) for c in columns]
    is_workbook = (arguments.output or "").lower().endswith(".xlsx")
    content = _workbook(columns, explained, arguments.kind) if is_workbook else _csv(explained, polish)
    if not arguments.output:
        sys.stdout.buffer.write(content)
        return 0
    try:
        with Path(arguments.output).open("xb") as file:
            file.write(content)
    except OSError as error:
        raise Refused(f"{arguments.output}: {error.strerror}") from None
    return 0


def _csv(explained: list[tuple[str, str]], polish: bool) -> bytes:
    """Readers skip the lines that start with #."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";" if polish else ",", lineterminator="\n")
    writer.writerows([f"# {heading}: {meaning}"] for heading, meaning in explained)
    writer.writerow(heading for heading, _ in explained)
    return text.getvalue().encode("utf-8-sig" if polish else "utf-8")


def _workbook(columns: list[Column], explained: list[tuple[str, str]], title: str) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, content = Workbook(), io.BytesIO()
    sheet, notes = book.worksheets[0], book.create_sheet("Info")
    sheet.title, sheet.freeze_panes = title, "A2"
    for number, (column, (heading, meaning)) in enumerate(zip(columns, explained, strict=True), 1):
        sheet.cell(1, number, heading).font = Font(bold=True)
        dimensions = sheet.column_dimensions[get_column_letter(number)]
        dimensions.width = max(len(heading) + 4, 26 if column.name == "point" else 14)
        if column.name in IDS:
            dimensions.number_format = "@"  # or a spreadsheet would round a long id
        notes.append([heading, meaning])
    notes.column_dimensions["A"].width, notes.column_dimensions["B"].width = 28, 60
    book.save(content)
    return content.getvalue()
