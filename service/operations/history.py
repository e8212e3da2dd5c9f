"""A point's events and bills, now or as they were known at an earlier time."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from urllib.parse import unquote

from events.envelope import DOCUMENT_SOURCE, Json, load_event
from events.packing import stored_json
from events.payloads import PAYLOADS
from events.routing import LISTABLE_TYPES
from events.store import Connection
from projections.books import BILL_TYPES
from projections.core.checks.overruled import fates
from projections.core.corrections.documents import HOLD_UPDATED
from service.errors import NotFound, Refused
from service.operations.actions import ACTIONS
from service.operations.dead_letters import CLOSED_SUBJECT
from service.operations.paging import Page, checked_limit, cursor_of, key_of, page_of

END_OF_TIME = datetime(9000, 1, 1, tzinfo=UTC)
_HELD = """SELECT point, bill, kind, contract, starts_on::text, ends_on::text, version AS standing_version,
    hold AS reason, hold_message AS message FROM bills WHERE hold IS NOT NULL"""


async def require_point(connection: Connection, point: str) -> None:
    query = "SELECT EXISTS (SELECT FROM events WHERE subject = $1) OR EXISTS (SELECT FROM listings WHERE point = $1)"
    if "\0" in point or not await connection.fetchval(query, point):
        raise NotFound(f"no point {point!r} is known")


def logged(position: int, stored_at: datetime, body: str) -> Json:
    return {"position": position, "stored_at": stored_at.isoformat(), "event": stored_json(body)}


async def history(
    connection: Connection,
    point: str,
    as_of: datetime | None = None,
    after: str | None = None,
    limit: int = 100,
    newest_first: bool = False,
) -> Page:
    """What was stored for a subject, and issued for it, in the order of the log."""
    await require_point(connection, point)
    beyond, order, first = ("<", "DESC", 2**62) if newest_first else (">", "", 0)
    rows = await connection.fetch(
        f"""SELECT position, stored_at, body FROM events WHERE position IN (
            SELECT position FROM (
                SELECT position, stored_at FROM events WHERE subject = $1 AND type <> '{HOLD_UPDATED}'
                UNION ALL
                SELECT position, stored_at FROM listings JOIN events USING (subject) WHERE point = $1
                AND type = ANY ($5)
            ) own WHERE position {beyond} $2 AND stored_at <= $3 ORDER BY position {order} LIMIT $4
        ) ORDER BY position {order}""",
        point, *key_of(after, first), as_of or END_OF_TIME, checked_limit(limit), LISTABLE_TYPES,
    )  # fmt: skip
    items = [logged(*row) for row in rows]
    await _mark(connection, items, as_of)
    return page_of(items, limit, lambda item: [item["position"]])


async def _mark(connection: Connection, items: list[Json], as_of: datetime | None) -> None:
    """Gives each input that does not count in full its `state`, and the event `because` of which it does not."""
    inputs = [item["event"] for item in items if item["event"]["type"] in PAYLOADS]
    rows = await connection.fetch(
        """SELECT position, body, state, (SELECT stored_at FROM events e WHERE e.position = effective) <= $3 AS counts
        FROM events LEFT JOIN LATERAL (
            SELECT state, effective FROM shared_facts WHERE position = events.position OFFSET 0
        ) fact ON true
        WHERE subject = ANY ($1) AND lane IN ('f', 'r', 's') AND type = ANY ($2) AND stored_at <= $3""",
        list({event["subject"] for event in inputs}),
        list({"event.retracted", *(event["type"] for event in inputs)}),
        as_of or END_OF_TIME,
    )
    withheld = {row["position"]: row["state"] for row in rows if row["state"] and not row["counts"]}
    found = fates([load_event(row["body"], row["position"]) for row in rows if row["position"] not in withheld])
    marks = {event.position: {"state": fate.state, "because": fate.by.label} for event, fate in found.items()}
    marks |= {at: {"state": "rejected" if state == "rejected" else "waiting"} for at, state in withheld.items()}
    for item in items:
        item |= marks.get(item["position"], {})


async def bills(
    connection: Connection, point: str | None, as_of: datetime | None = None, after: str | None = None, limit: int = 100
) -> Page:
    """Each bill's latest version as its output event, by point and start."""
    if point:
        await require_point(connection, point)
    last_point, last_day, last_bill = key_of(after, point or "", "0001-01-01", "")
    try:
        last_start = date.fromisoformat(last_day)
    except ValueError:
        raise Refused("that is not a cursor of this list") from None
    rows = await connection.fetch(
        f"""SELECT point, starts_on, bill, body FROM bills, LATERAL (
            SELECT body FROM generate_series(version, CASE WHEN $5::timestamptz IS NULL THEN version ELSE 1 END, -1) n,
            LATERAL (SELECT body, stored_at FROM events WHERE id = bill || ':v' || n AND source = $7 OFFSET 0) issued
            WHERE stored_at <= coalesce($5, 'infinity') ORDER BY n DESC LIMIT 1
        ) latest
        WHERE (point, starts_on, bill) > ($1, $2, $3) AND version > 0 AND kind <> 'notice'
        AND {"point = $6" if point else "$6::text IS NULL"} ORDER BY point, starts_on, bill LIMIT $4""",
        last_point, last_start, last_bill, checked_limit(limit), as_of, point or None, DOCUMENT_SOURCE,
    )  # fmt: skip
    following = cursor_of(rows[-1][0], rows[-1][1].isoformat(), rows[-1][2]) if len(rows) == limit else None
    return Page(items=[stored_json(row["body"]) for row in rows], next=following)


async def holds(
    connection: Connection,
    point: str | None = None,
    after: str | None = None,
    limit: int = 100,
    reason: str | None = None,
    text: str = "",
) -> Page:
    rows = await connection.fetch(
        f"""{_HELD} AND (point, bill) > ($1, $2) AND point <= coalesce($3, point)
        AND hold = coalesce($5, hold) AND strpos(lower(bill), lower($6 COLLATE "C")) > 0
        ORDER BY point, bill LIMIT $4""",
        *key_of(after, point or "", ""), point, checked_limit(limit), reason, text,
    )  # fmt: skip
    return page_of([dict(row) for row in rows], limit, lambda item: [item["point"], item["bill"]])


async def hold_counts(connection: Connection) -> dict[str, int]:
    rows = await connection.fetch("SELECT hold, count(*) FROM bills WHERE hold IS NOT NULL GROUP BY hold ORDER BY hold")
    return {row[0]: row[1] for row in rows}


async def holds_of(connection: Connection, bills: Sequence[str]) -> list[Json]:
    points = [unquote(bill.partition(":")[0]).replace("\0", "") for bill in bills]
    query = f"{_HELD} AND point = ANY ($1) AND bill = ANY ($2) ORDER BY point, bill"
    return [dict(row) for row in await connection.fetch(query, points, bills)]


async def latest_bills(connection: Connection, count: int) -> list[Json]:
    """Among the log's last events, so that it never reads far back."""
    rows = await connection.fetch(
        """SELECT body FROM events WHERE position > (SELECT max(position) - 50000 FROM events) AND type = ANY ($1)
        ORDER BY position DESC LIMIT $2""",
        BILL_TYPES,
        count,
    )
    return [stored_json(row[0]) for row in rows]


async def actions(connection: Connection, after: str | None = None, limit: int = 100) -> Page:
    """Newest first."""
    rows = await connection.fetch(
        """SELECT found.* FROM unnest($1::text[]) name, LATERAL (
            SELECT position, stored_at, body FROM events WHERE subject = name AND lane = 'o' AND position < $2
            ORDER BY position DESC LIMIT $3
        ) found ORDER BY position DESC LIMIT $3""",
        [ACTIONS, CLOSED_SUBJECT], *key_of(after, 2**62), checked_limit(limit),
    )  # fmt: skip
    return page_of([logged(*row) for row in rows], limit, lambda item: [item["position"]])


async def notices(connection: Connection, point: str) -> list[Json]:
    """The group changes and flags that stand."""
    rows = await connection.fetch(
        """SELECT (SELECT body FROM events WHERE id = bill || ':v' || version AND source = $2) FROM bills
        WHERE point = $1 AND kind = 'notice' AND digest <> '' ORDER BY starts_on DESC LIMIT 100""",
        point,
        DOCUMENT_SOURCE,
    )
    return [stored_json(row[0]) for row in rows]


async def points(connection: Connection, prefix: str = "", after: str | None = None, limit: int = 100) -> Page:
    """Those whose id starts with the prefix."""
    rows = await connection.fetch(
        """SELECT point, parked, (
            SELECT customer FROM bills WHERE point = points.point AND customer IS NOT NULL
            ORDER BY starts_on DESC LIMIT 1
        ) FROM points WHERE point >= $1 AND point < $1 || U&'\\+10FFFF' AND point > $2 ORDER BY point LIMIT $3""",
        prefix.replace("\0", ""), *key_of(after, ""), checked_limit(limit),
    )  # fmt: skip
    return page_of([dict(row) for row in rows], limit, lambda item: [item["point"]])


async def logged_events(connection: Connection, names: Sequence[tuple[str | None, str]]) -> dict[str, Json]:
    """By source/id."""
    rows = await connection.fetch(
        """SELECT source || '/' || id, body FROM unnest($1::text[], $2::text[]) wanted (source, id),
        LATERAL (SELECT body FROM events WHERE id = wanted.id AND source = wanted.source OFFSET 0) found""",
        [source for source, _ in names],
        [name for _, name in names],
    )
    return {row[0]: stored_json(row[1]) for row in rows}
