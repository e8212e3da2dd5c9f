"""`gasbill journal`, `report` and `completeness`."""

import sys
from datetime import date
from pathlib import Path

from projections.core.calendar import month_of, next_month
from service import clock
from service.cli.connected import Call, connected
from service.cli.terminal import print_json, print_table, say
from service.errors import Refused
from service.operations import book_sheets, books
from service.printing import local_time
from service.spreadsheets import Form


def _month(call: Call) -> date:
    return call.arguments.month or month_of(clock.today())


def _form(call: Call) -> Form | None:
    if not (name := call.arguments.output):
        return None
    if not name.lower().endswith((".csv", ".xlsx")):
        raise Refused(f"{name}: the file's name must end in .xlsx or .csv")
    return "csv" if name.lower().endswith(".csv") else "xlsx"


def _save(call: Call, content: bytes) -> None:
    try:
        Path(call.arguments.output).write_bytes(content)
    except OSError as error:
        raise Refused(f"{call.arguments.output}: {error.strerror}") from None
    say(f"Wrote {call.arguments.output}.")


def _more(cursor: str | None) -> None:
    if cursor:
        print(f"There may be more: --after {cursor}, or all of it with --output", file=sys.stderr)


@connected
async def journal(call: Call) -> None:
    given = call.arguments
    if given.month and (given.start or given.to):
        raise Refused("give a month, or --from and --to")
    start = given.start or _month(call)
    span = books.journal_span(start, given.to or next_month(start), given.as_of)
    if form := _form(call):
        return _save(call, await book_sheets.journal_sheet(call.connection, span, form))
    found = await books.journal(call.connection, span, given.after, given.limit)
    if given.json:
        return print_json(found)
    rows = [[local_time(e.issued_at), e.id, e.kind, e.customer, e.m3, e.net, e.vat, e.gross] for e in found.items]
    headings = ["issued", "document", "kind", "customer", ">Δ m3", ">Δ net", ">Δ VAT", ">Δ gross"]
    print_table(headings, rows, "No document was issued then.")
    say(f"\nThe whole span: {found.total.net} zł net, {found.total.vat} zł VAT, {found.total.gross} zł gross.")
    return _more(found.next)


@connected
async def report(call: Call) -> None:
    given = call.arguments
    found = await books.report(call.connection, _month(call), given.basis, given.group_by, given.as_of)
    if form := _form(call):
        return _save(call, book_sheets.report_sheet(found, form))
    if given.json:
        return print_json(found)
    figures = ["m3", "kwh", "net", "vat", "gross"]
    say(f"{found.month}, by month of {found.basis}\n")
    rows = [[getattr(row, name) for name in ("documents", *found.by, *figures)] for row in found.rows]
    print_table(["documents", *found.by, *(f">{name}" for name in figures)], rows, "No document falls in that month.")
    totals: dict[str, books.Amounts] = {
        "first bills": found.first,
        "corrections": found.corrections,
        "in all": found.total,
    }
    totals |= {f"at VAT {percent}%": amounts for percent, amounts in found.by_vat_rate.items()}
    rows = [[label, *(getattr(sums, name, None) for name in figures)] for label, sums in totals.items()]
    say()
    return print_table(["", *(f">{name}" for name in figures)], rows)


@connected
async def completeness(call: Call) -> None:
    given = call.arguments
    if form := _form(call):
        return _save(call, await book_sheets.completeness_sheet(call.connection, _month(call), given.state, form))
    found = await books.completeness(call.connection, _month(call), given.state, given.after, given.limit)
    if given.json:
        return print_json(found)
    say(f"{found.month}: " + ", ".join(f"{count} {state.replace('_', ' ')}" for state, count in found.counts.items()))
    print_table(["point", "contract", "customer", "state"], [[*dict(one).values()] for one in found.items])
    if found.waiting_points:
        print("Some points still wait for a worker, so this can change.", file=sys.stderr)
    return _more(found.next)
