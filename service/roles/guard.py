"""Shared facts that look mistyped, or would together correct too many bills or too much money, wait for an operator.

Workers read no further than the oldest fact that the guard has not seen. So the guard decides at once where few
points are concerned, and otherwise withholds the facts, lets the workers go on, and previews them in chunks.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from events import store
from events.envelope import AnyEvent, load_event
from events.store import CHANNEL, Connection, Row
from projections.core.checks.typos import doubts_about
from projections.dependents import Dependents, merged, sweep
from projections.findings import in_use
from projections.preview import CHUNK, Preview
from projections.reports import SHOWN, Report
from projections.shared import SharedCache
from service.operations.approvals import decision, exceeds
from service.settings import Settings

__all__ = ["DECIDED_AT_ONCE", "exceeds", "preview_chunk", "screen_next"]
log = logging.getLogger(__name__)
DECIDED_AT_ONCE = 1_000  # points
# Kafka delivers a sender's burst in pieces, so facts stored this close count together too.
TOGETHER = timedelta(seconds=5)
_FACTS_AT_ONCE = 5_000
_SCANNED = 20_000
_LIMITS = "its corrections need a preview"


async def screen_next(connection: Connection, cache: SharedCache, settings: Settings) -> bool:
    """Decides on the pending facts. Two processes may do so at once: the first to write wins."""
    rows = await connection.fetch(
        """SELECT position, (SELECT body FROM events WHERE position = fact.position) FROM shared_facts fact
        WHERE state = 'pending' AND NOT fanned_out AND is_cleared() ORDER BY position LIMIT $1""",
        _FACTS_AT_ONCE,
    )
    if not (facts := [load_event(body, position) for position, body in rows]):
        return False
    withheld: dict[AnyEvent, Row] = {}
    counted: dict[int, str] = {}
    if settings.is_guarded:
        catalog = await cache.catalog(connection)
        doubted = doubts_about(facts, catalog, await in_use(connection)) if settings.guard_typos else {}
        for fact, doubts in doubted.items():
            report = Report(doubts=doubts[:SHOWN], batch=fact.position)
            withheld[fact] = decision("withheld", fact, "guard", "it looks mistyped", report)
        batch, names = await _correcting(connection, cache, [fact for fact in facts if fact not in withheld])
        report = Report(batch=batch[0].position if batch else None)
        if len(names) <= DECIDED_AT_ONCE:
            await Preview(connection, cache, batch).add(report, names)
        if len(names) > DECIDED_AT_ONCE or await _too_much(connection, settings, batch, report):
            withheld |= {
                fact: decision("withheld", fact, "guard", _LIMITS, Report(batch=report.batch)) for fact in batch
            }
        elif report.corrections:
            counted[batch[0].position] = report.totals().model_dump_json()
    async with connection.transaction():
        if await _lock_if(connection, facts, "pending"):
            await store.append(connection, list(withheld.values()))
            released = [fact.position for fact in facts if fact not in withheld]
            await connection.execute(
                f"""UPDATE shared_facts SET state = 'effective', effective = position,
                    preview = ($2::text[])[array_position($1, position)]
                WHERE position = ANY ($1::bigint[]) RETURNING pg_notify('{CHANNEL}', 'all')""",
                released,
                [counted.get(position) for position in released],
            )
    return True


async def _groups(connection: Connection, cache: SharedCache, facts: Sequence[AnyEvent]) -> dict[AnyEvent, Dependents]:
    shared = (await cache.catalog(connection)).shared
    return {fact: replace(Dependents.of(fact, shared), reshapes=False) for fact in facts}


async def _correcting(
    connection: Connection, cache: SharedCache, facts: Sequence[AnyEvent]
) -> tuple[list[AnyEvent], list[str]]:
    """The facts that reach an issued bill, and their points, up to one too many to decide on at once."""
    groups = await _groups(connection, cache, facts)
    names: set[str] = set()
    idle: set[Dependents] = set()
    for widest in merged(groups.values()):
        found = await _some_points(connection, widest, DECIDED_AT_ONCE - len(names))
        names.update(found)
        # The latest facts of a subject are the ones that may still reach nothing, such as the new month's value.
        own = {one for one in groups.values() if (one.subject, one.listed) == (widest.subject, widest.listed)}
        for one in sorted(own, key=lambda one: one.first_day, reverse=True):
            if found and (one == widest or await _some_points(connection, one, 0)):
                break
            idle.add(one)
    return [fact for fact in facts if groups[fact] not in idle], sorted(names)


async def _some_points(connection: Connection, dependents: Dependents, enough: int) -> list[str]:
    names: list[str] = []
    cursor: str | None = ""
    while cursor is not None and len(names) <= max(0, enough):
        page, cursor = await dependents.page(connection, cursor, _SCANNED)
        names += page
    return names


async def _too_much(connection: Connection, settings: Settings, batch: Sequence[AnyEvent], report: Report) -> bool:
    """With the facts stored just before. One of those whose preview is not done may be of any size."""
    if not report.corrections:
        return False
    rows = await connection.fetch(
        """SELECT state, preview FROM (
            SELECT position, state, preview FROM shared_facts WHERE position < $1 ORDER BY position DESC LIMIT $3
        ) recent
        WHERE preview IS NOT NULL AND (SELECT stored_at FROM events WHERE position = recent.position)
            > (SELECT stored_at FROM events WHERE position = $1) - $2::interval""",
        batch[0].position, TOGETHER, _FACTS_AT_ONCE,
    )  # fmt: skip
    total, counted = report.totals(), {report.batch}
    for state, earlier in ((state, Report.model_validate_json(preview)) for state, preview in rows):
        if not (earlier.doubts or earlier.batch in counted):
            if state == "previewing":
                return True
            total.merge(earlier.totals())
            counted.add(earlier.batch)
    return exceeds(total, settings)


async def preview_chunk(connection: Connection, cache: SharedCache, settings: Settings) -> bool:
    """Takes the preview of withheld facts one chunk further, and releases them if it ends within the limits."""
    rows = await connection.fetch(
        """WITH previewing AS (
            SELECT position, cursor, preview, coalesce((preview::json ->> 'batch')::bigint, position) AS batch
            FROM shared_facts WHERE state = 'previewing' AND NOT fanned_out AND is_cleared()
        ) SELECT position, cursor, preview, (SELECT body FROM events WHERE position = fact.position)
        FROM previewing fact WHERE batch = (SELECT min(batch) FROM previewing) ORDER BY position"""
    )
    if not rows:
        return False
    facts, cursor = [load_event(row["body"], row["position"]) for row in rows], rows[0]["cursor"]
    report = Report.model_validate_json(rows[0]["preview"] or "{}")
    groups = merged((await _groups(connection, cache, facts)).values())
    names, following = await sweep(connection, groups, cursor, CHUNK)
    await Preview(connection, cache, facts).add(report, names)
    async with connection.transaction():
        if not await _lock_if(connection, facts, "previewing", cursor):
            return True
        if following is not None:
            query = "UPDATE shared_facts SET cursor = $2, preview = $3 WHERE position = $1"
            await connection.execute(query, facts[0].position, following, report.model_dump_json())
        elif report.doubts or await _too_much(connection, settings, facts, report):
            reason = "it looks mistyped" if report.doubts else "over the limits"
            reports = [report, *[report.totals()] * (len(facts) - 1)]
            verdicts = [decision("escalated", f, "guard", reason, r) for f, r in zip(facts, reports, strict=True)]
            await store.append(connection, verdicts)
            details = {"event": facts[0].label, "position": facts[0].position, "facts": len(facts)}
            log.warning("a shared fact waits for approval", extra=details)
        else:
            totals = report.totals()
            await store.append(
                connection, [decision("approved", f, "guard", "within the limits", totals) for f in facts]
            )
    return True


async def _lock_if(connection: Connection, facts: Sequence[AnyEvent], state: str, cursor: str = "") -> bool:
    """The first fact has the cursor."""
    await connection.execute("SELECT FROM log_head FOR UPDATE")  # first, as every append takes it before the fact
    query = "SELECT cursor FROM shared_facts WHERE position = ANY ($1) AND state = $2 ORDER BY position FOR UPDATE"
    rows = await connection.fetch(query, [fact.position for fact in facts], state)
    return len(rows) == len(facts) and rows[0][0] == cursor
