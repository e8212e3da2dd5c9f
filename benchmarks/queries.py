"""What a clerk waits for among all the points."""

import statistics
import time
from datetime import date, timedelta

from events.store import Connection
from service import clock
from service.operations import books
from service.operations.search import search


async def milliseconds(connection: Connection, supplied: date) -> dict[str, float]:
    """The median of five. The search finds nothing, so it reads every name."""
    today = books.journal_span(clock.today(), clock.today() + timedelta(1))
    queries = {
        "search_ms": lambda: search(connection, "nowhere"),
        "report_ms": lambda: books.report(connection, supplied, "supply"),
        "journal_page_ms": lambda: books.journal(connection, today),
        "completeness_ms": lambda: books.completeness(connection, supplied),
    }
    found = {}
    for name, query in queries.items():
        times = []
        for _ in range(5):
            started = time.perf_counter()
            await query()
            times.append(1000 * (time.perf_counter() - started))
        found[name] = statistics.median(times)
    return found
