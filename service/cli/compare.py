"""`gasbill compare`: the parallel run."""

from argparse import Namespace
from functools import lru_cache

from events.envelope import Json
from events.parsing import BadEvent
from projections.core.book import Book
from projections.core.comparison import bills_for
from projections.core.exact import grosz_of, money
from projections.core.facts.point import Point
from service.cli import DIFFERENCES
from service.cli.bill import offline_warnings
from service.cli.terminal import print_json, say
from service.errors import Refused
from service.files.old_bills import OldBill, old_bills
from service.files.reading import Files
from service.files.text import open_bytes
from service.printing import document_text, warn


def compare(arguments: Namespace) -> int:
    with Files.opened(arguments) as files, open_bytes(arguments.old) as file:
        files.imported_at = None
        tables = files.tables(arguments.old, file, "old bills")
        old = [bill for table in tables if table.sheet for bill in old_bills(table.sheet)]
        if not old:
            raise Refused(f"{arguments.old}: it has no bill to compare")
        book = _book_of(files)
    point = lru_cache(maxsize=1)(book.point)
    rows = [_compared(bill, point(bill.point)) for bill in sorted(old, key=lambda bill: (bill.point, bill.start))]
    differing = [row for row in rows if row["difference"] != "0.00"]
    differing.sort(key=lambda row: -abs(grosz_of(row["difference"] or "0")))
    warn(offline_warnings(files, book))
    if arguments.json:
        print_json({"compared": len(rows), "equal": len(rows) - len(differing), "differences": differing})
    else:
        _print(rows, differing, arguments.limit)
    return DIFFERENCES if differing else 0


def _book_of(files: Files) -> Book:
    """Runs are left out, as only the old system's spans are billed."""
    book = Book()
    for one in (one for one in files.events() if one.event.type != "billing.run"):
        try:
            book.add(one.event)
        except BadEvent as error:
            raise one.refused(error) from None
    book.settle()
    return book


def _compared(old: OldBill, point: Point) -> Json:
    documents = bills_for(point, old.start, old.end, old.contract)
    billed = documents and all("lines" in document["data"] for document in documents)
    amount = sum(grosz_of(document["data"][old.total]) for document in documents) if billed else None
    return {
        "point": old.point,
        "from": str(old.start),
        "to": str(old.end),
        "total": old.total,
        "old": money(old.amount),
        "gasbill": None if amount is None else money(amount),
        "difference": None if amount is None else money(amount - old.amount),
        "documents": documents,
    }


def _print(rows: list[Json], differing: list[Json], limit: int) -> None:
    for row in differing[:limit]:
        ours = f"gasbill {row['gasbill']} zł, difference {row['difference']} zł" if row["gasbill"] else "not billed"
        say(f"{row['point']}  {row['from']} to {row['to']}  {row['total']}: old {row['old']} zł, {ours}")
        for document in row["documents"]:
            say("\n".join(f"  {line}" for line in document_text(document).splitlines()))
        say("" if row["documents"] else "  The point has no such contract on those days.\n")
    if len(differing) > limit:
        say(f"… and {len(differing) - limit} more; see --limit and --json.")
    priced = [grosz_of(row["difference"]) for row in differing if row["difference"]]
    say(
        f"{len(rows)} bills compared: {len(rows) - len(differing)} equal, {len(priced)} differ by "
        f"{money(sum(priced))} zł in all, and {len(differing) - len(priced)} cannot be billed."
    )
