"""Marks the points that a shared fact reaches, in resumable chunks."""

from events.envelope import load_event
from events.store import CHANNEL, Connection, Lock
from projections.dependents import Dependents
from projections.shared import SharedCache

SCANNED = 5_000


async def wait_for_passes(connection: Connection) -> None:
    """Passes queue behind this lock while it waits, so it gives up soon if one of them is stuck."""
    async with connection.transaction():
        await connection.execute("SET LOCAL lock_timeout = '2s'")
        await connection.execute("SELECT pg_advisory_xact_lock($1)", Lock.PASSES)


async def fan_out_chunk(connection: Connection, cache: SharedCache, scanned: int = SCANNED) -> bool:
    """False when there is nothing left to do."""
    catalog = await cache.catalog(connection)
    fact = await connection.fetchrow(
        """SELECT position, effective, cursor, (SELECT body FROM events WHERE position = fact.position)
        FROM shared_facts fact WHERE state = 'effective' AND NOT fanned_out AND effective <= $1
        ORDER BY position LIMIT 1""",
        catalog.position,
    )
    if fact is None:
        return False
    if fact["effective"] > cache.passes_know:
        # A pass that began without this fact must commit first, or the scan would not see what it billed.
        await wait_for_passes(connection)
        cache.passes_know = catalog.position
    event = load_event(fact["body"], fact["position"])
    dependents = Dependents.of(event, catalog.shared.with_added(fact["effective"] - 1, ()))
    async with connection.transaction():
        taken = await connection.fetchval(
            "SELECT true FROM shared_facts WHERE position = $1 AND cursor = $2 AND NOT fanned_out FOR UPDATE",
            fact["position"],
            fact["cursor"],
        )
        if taken:
            names, cursor = await dependents.page(connection, fact["cursor"], scanned)
            await connection.execute(
                f"""WITH marked AS (INSERT INTO marks SELECT $2, true, unnest($3::text[]))
                UPDATE shared_facts SET cursor = coalesce($4, ''), fanned_out = $4 IS NULL WHERE position = $1
                RETURNING pg_notify('{CHANNEL}', 'bulk')""",
                fact["position"], fact["effective"], names, cursor,
            )  # fmt: skip
    return True
