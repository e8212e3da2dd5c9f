"""The table of another system's bills, for a parallel run."""

from dataclasses import dataclass
from datetime import date, timedelta

from service.files import marks
from service.files.sheet import Row, Sheet


@dataclass
class OldBill:
    """`total` names the amount, which is in grosz."""

    point: str
    contract: str | None
    start: date
    end: date
    total: str
    amount: int


def old_bills(sheet: Sheet) -> list[OldBill]:
    """Rows for one span, such as a bill and its correction, are added up."""
    total = "net" if "net" in sheet.header.columns else "gross"
    rows = marks.real_rows(sheet, total)
    spans = [(sheet.identifier(row, "point"), sheet.day(row, "start"), sheet.day(row, "to")) for row in rows]
    last_day = timedelta(sheet.counts_last_day(spans, "to"))
    found: dict[tuple[object, ...], OldBill] = {}
    for row, (point, start, end) in zip(rows, spans, strict=True):
        if end + last_day <= start:
            raise sheet.refused(row, "to", f"the span must end after it starts on {start}")
        key = point, row.cells.get("contract"), start, end + last_day
        found.setdefault(key, OldBill(*key, total, 0)).amount += _grosz(sheet, row, total)
        sheet.summary.covers(start)
        sheet.summary.covers(end)
    return list(found.values())


def _grosz(sheet: Sheet, row: Row, name: str) -> int:
    negative = row.cells[name][0] in "-−"
    row.cells[name] = row.cells[name].lstrip("-− ")
    if (unit := sheet.unit(row, name)) not in (None, "zł"):
        raise sheet.refused(row, name, f"an amount is in zł, not in {unit}")
    return round(sheet.number(row, name) * 100) * (-1 if negative else 1)
