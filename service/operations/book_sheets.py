"""The books as spreadsheets."""

import asyncio
from datetime import date, datetime
from decimal import Decimal

from events.store import Connection
from events.values import WARSAW
from service.errors import Refused
from service.operations import books
from service.spreadsheets import MOST_XLSX_ROWS, Cell, Form, spreadsheet

_FIGURES = ("net", "vat", "gross", "m3", "kwh")
_JOURNAL = ("issued", "id", "kind", "version", "point", "customer", "from", "to", "vat_percent", *_FIGURES)


def report_sheet(report: books.MonthReport, form: Form) -> bytes:
    names = ("documents", *report.by, *_FIGURES)
    numeric = ("vat_percent", *_FIGURES)
    rows = ([Decimal(getattr(row, n)) if n in numeric else getattr(row, n) for n in names] for row in report.rows)
    return spreadsheet(form, names, rows)


async def journal_sheet(connection: Connection, span: tuple[datetime, datetime], form: Form) -> bytes:
    """A row for each VAT rate of each document. Its gas stands in the first."""
    rows: list[list[Cell]] = []
    parts: list[bytes] = []
    async for entries in books.whole_journal(connection, span):
        for entry in entries:
            issued = entry["issued_at"].astimezone(WARSAW).replace(tzinfo=None)
            head: list[Cell] = [issued, f"{entry['bill']}:v{entry['version']}"]
            head += [entry[name] for name in ("kind", "version", "point", "customer", "starts_on", "ends_on")]
            gas = [entry["m3"], entry["kwh"]]
            for percent, net, vat in books.rates_of(entry) or [("0", 0, 0)]:
                rows.append(
                    [*head, Decimal(percent), *(Decimal(one).scaleb(-2) for one in (net, vat, net + vat)), *gas]
                )
                gas = [0, 0]
        if form == "csv":  # batch by batch, so that only the text stays in memory
            part, rows = spreadsheet(form, _JOURNAL, rows), []
            parts.append(part.partition(b"\n")[2] if parts else part)
        elif len(rows) > MOST_XLSX_ROWS:
            raise Refused(f"a sheet holds {MOST_XLSX_ROWS} rows; take a shorter span, or CSV")
    return b"".join(parts) or await asyncio.to_thread(spreadsheet, form, _JOURNAL, rows)


async def completeness_sheet(connection: Connection, month: date, state: books.State | None, form: Form) -> bytes:
    found = await books.completeness(connection, month, state, limit=None)
    rows = ([one.point, one.contract, one.customer, one.state] for one in found.items)
    return spreadsheet(form, ("point", "contract", "customer", "state"), rows)
