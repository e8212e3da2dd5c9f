"""Builds the read model again from the documents in the log, beside the old one, and switches over."""

from collections.abc import Callable, Sequence

from events.packing import stored_json
from events.store import Connection, Lock, StoreError
from projections import bills
from projections.books import rebuild_books
from projections.core.corrections.ledger import Entry, Ledger, entry_after, key_of
from projections.findings import request_survey
from projections.issuing import retry_parked

_NEXT = "bills_next"
_POINTS_AT_ONCE = 200
Progress = Callable[[int], None]


async def rebuild(connection: Connection, progress: Progress) -> int:
    """Returns the number of points. It issues nothing; workers pause only for the switch."""
    if not await connection.fetchval("SELECT pg_try_advisory_lock($1)", Lock.REBUILD):
        raise StoreError("another rebuild is running")
    try:
        await connection.execute(f"DROP TABLE IF EXISTS {_NEXT}")  # left by one that was interrupted
        await bills.create(connection, _NEXT)
        copied_until = await _settled_position(connection)
        count = await fold_all(connection, _NEXT, progress)
        caught_up = await _settled_position(connection)
        await _catch_up(connection, copied_until)
        async with connection.transaction():
            await connection.execute("SELECT pg_advisory_xact_lock($1)", Lock.PASSES)
            await _catch_up(connection, caught_up)
            await connection.execute(f"DROP TABLE IF EXISTS bills; ALTER TABLE {_NEXT} RENAME TO bills")
            await retry_parked(connection)  # the old table may be why they failed
        await request_survey(connection)
        await rebuild_books(connection)
        return count
    finally:
        if not connection.is_closed():
            await connection.execute("SELECT pg_advisory_unlock($1)", Lock.REBUILD)


async def fold_all(connection: Connection, table: str, progress: Progress = lambda count: None) -> int:
    after, count = "", 0
    # Skips from subject to subject in the index, as the log alone must say which points exist.
    query = """WITH RECURSIVE found (subject, n) AS (
            SELECT $1::text COLLATE "C", 0 UNION ALL
            SELECT (SELECT min(subject) FROM events WHERE subject > found.subject), n + 1 FROM found
            WHERE found.subject IS NOT NULL AND n < $2
        ) SELECT subject FROM found WHERE n > 0 AND subject IS NOT NULL ORDER BY n"""
    while names := [row[0] for row in await connection.fetch(query, after, _POINTS_AT_ONCE)]:
        count += await _fold(connection, table, names)
        after = names[-1]
        progress(count)
    return count


async def _settled_position(connection: Connection) -> int:
    """Documents do not commit in the order of their positions; with no pass under way, none can come before this."""
    async with connection.transaction():
        await connection.execute("SELECT pg_advisory_xact_lock($1)", Lock.PASSES)
        return int(await connection.fetchval("SELECT max(position) FROM events"))


async def _catch_up(connection: Connection, after: int) -> None:
    query = "SELECT DISTINCT subject FROM events WHERE position > $1 AND lane = 'd'"
    await refold(connection, [row[0] for row in await connection.fetch(query, after)], _NEXT)


async def refold(connection: Connection, names: Sequence[str], table: str = "bills") -> None:
    for start in range(0, len(names), _POINTS_AT_ONCE):
        await _fold(connection, table, names[start : start + _POINTS_AT_ONCE])


async def _fold(connection: Connection, table: str, names: Sequence[str]) -> int:
    ledgers: dict[str, Ledger] = {}
    async with connection.transaction():
        query = (
            "SELECT subject, body FROM events WHERE subject = ANY ($1) AND lane = 'd' ORDER BY subject, lane, position"
        )
        async for name, body in connection.cursor(query, names, prefetch=2_000):
            document, ledger = stored_json(body), ledgers.setdefault(name, {})
            ledger[key_of(document)] = entry_after(ledger.get(key_of(document)), document)
        entries: list[tuple[str, Entry]] = [(name, e) for name, ledger in ledgers.items() for e in ledger.values()]
        await bills.save(connection, entries, table)
    return len(ledgers)
