"""A shared fact that would correct too many bills or too much money waits for an operator.

Workers read no further than the oldest fact that the guard has not seen. So the guard decides at once where few
points are concerned, and otherwise withholds the fact, lets the workers go on, and previews it in chunks.
"""

import logging
from dataclasses import replace

from events import store
from events.envelope import AnyEvent, load_event
from events.store import CHANNEL, Connection
from projections.core.exact import grosz_of
from projections.dependents import Dependents
from projections.preview import CHUNK, Preview
from projections.reports import Report
from projections.shared import SharedCache
from service.operations.approvals import decision
from service.settings import Settings

log = logging.getLogger(__name__)
DECIDED_AT_ONCE = 1_000  # points
_SCANNED = 20_000


def exceeds(report: Report, settings: Settings) -> bool:
    return (settings.guard_bills != "off" and report.corrections > settings.guard_bills) or (
        settings.guard_zloty != "off" and grosz_of(report.moved) > settings.guard_zloty * 100
    )


async def _oldest(connection: Connection, state: str) -> tuple[AnyEvent, str, Report] | None:
    row = await connection.fetchrow(
        """SELECT position, cursor, preview, (SELECT body FROM events WHERE position = fact.position)
        FROM shared_facts fact WHERE state = $1 AND NOT fanned_out AND is_cleared() ORDER BY position LIMIT 1""",
        state,
    )
    if row is None:
        return None
    return load_event(row["body"], row["position"]), row["cursor"], Report.model_validate_json(row["preview"] or "{}")


async def screen_next(connection: Connection, cache: SharedCache, settings: Settings) -> bool:
    """Decides on the oldest pending fact. Two processes may do so at once: the first to write wins."""
    if (found := await _oldest(connection, "pending")) is None:
        return False
    fact = found[0]
    names: list[str] = []
    if (settings.guard_bills, settings.guard_zloty) != ("off", "off"):
        dependents = replace(Dependents.of(fact, (await cache.catalog(connection)).shared), reshapes=False)
        cursor: str | None = ""
        while cursor is not None and len(names) <= DECIDED_AT_ONCE:
            page, cursor = await dependents.page(connection, cursor, _SCANNED)
            names += page
    report = Report()
    if len(names) <= DECIDED_AT_ONCE:
        await Preview(connection, cache, [fact]).add(report, names)
    if len(names) > DECIDED_AT_ONCE or exceeds(report, settings):
        async with connection.transaction():
            if await _lock_if(connection, fact, "pending"):
                await store.append(connection, [decision("withheld", fact, "guard", "its corrections need a preview")])
    else:
        await connection.execute(
            f"""UPDATE shared_facts SET state = 'effective', effective = position
            WHERE position = $1 AND state = 'pending' RETURNING pg_notify('{CHANNEL}', 'all')""",
            fact.position,
        )
    return True


async def preview_chunk(connection: Connection, cache: SharedCache, settings: Settings) -> bool:
    """Takes a withheld fact's preview one chunk further, and releases the fact if it ends within the limits."""
    if (found := await _oldest(connection, "previewing")) is None:
        return False
    fact, cursor, report = found
    dependents = replace(Dependents.of(fact, (await cache.catalog(connection)).shared), reshapes=False)
    names, following = await dependents.page(connection, cursor, CHUNK)
    await Preview(connection, cache, [fact]).add(report, names)
    async with connection.transaction():
        if not await _lock_if(connection, fact, "previewing", cursor):
            return True
        if following is not None:
            query = "UPDATE shared_facts SET cursor = $2, preview = $3 WHERE position = $1"
            await connection.execute(query, fact.position, following, report.model_dump_json())
        elif exceeds(report, settings):
            await store.append(connection, [decision("escalated", fact, "guard", "over the limits", report)])
            log.warning("a shared fact waits for approval", extra={"event": fact.label, "position": fact.position})
        else:
            await store.append(connection, [decision("approved", fact, "guard", "within the limits")])
    return True


async def _lock_if(connection: Connection, fact: AnyEvent, state: str, cursor: str = "") -> bool:
    await connection.execute("SELECT FROM log_head FOR UPDATE")  # first, as every append takes it before the fact
    query = "SELECT true FROM shared_facts WHERE position = $1 AND state = $2 AND cursor = $3 FOR UPDATE"
    return bool(await connection.fetchval(query, fact.position, state, cursor))
