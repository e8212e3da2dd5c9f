"""The flags that stand and that nobody has acknowledged. A new version of one comes back."""

from collections.abc import Sequence

from events import store
from events.envelope import DOCUMENT_SOURCE, OPERATOR_SOURCE
from events.packing import stored_json
from events.store import Connection
from projections.bills import STANDING_FLAG
from service.errors import NotFound
from service.operations.actions import ACTIONS
from service.operations.paging import Page, checked_limit, key_of, page_of

_OPEN = f"""{STANDING_FLAG} AND NOT EXISTS (
    SELECT FROM events WHERE id = 'seen:' || bill || ':v' || version AND source = '{OPERATOR_SOURCE}' OFFSET 0
)"""
_NAME = "split_part(bill, ':', 4)"


async def page(
    connection: Connection, after: str | None = None, limit: int = 100, name: str | None = None, text: str = ""
) -> Page:
    """As their output events."""
    rows = await connection.fetch(
        f"""SELECT (SELECT body FROM events WHERE id = bill || ':v' || version AND source = $6) FROM bills
        WHERE {_OPEN} AND (point, bill) > ($1, $2) AND {_NAME} = coalesce($4, {_NAME})
        AND strpos(lower(bill), lower($5 COLLATE "C")) > 0 ORDER BY point, bill LIMIT $3""",
        *key_of(after, "", ""), checked_limit(limit), name, text, DOCUMENT_SOURCE,
    )  # fmt: skip
    return page_of([stored_json(row[0]) for row in rows], limit, lambda one: [one["subject"], one["data"]["notice"]])


async def counts(connection: Connection) -> dict[str, int]:
    rows = await connection.fetch(f"SELECT {_NAME}, count(*) FROM bills WHERE {_OPEN} GROUP BY 1 ORDER BY 1")
    return {row[0]: row[1] for row in rows}


async def acknowledge(connection: Connection, ids: Sequence[str], by: str, reason: str) -> None:
    query = "SELECT id FROM events WHERE id = ANY ($1) AND source = $2 AND type = 'contract.flagged'"
    if unknown := set(ids) - {row[0] for row in await connection.fetch(query, ids, DOCUMENT_SOURCE)}:
        raise NotFound(f"no flag {min(unknown)!r}")
    details = {"by": by, "reason": reason}
    await store.append(
        connection, [store.record(f"seen:{one}", "flag.acknowledged", ACTIONS, details | {"flag": one}) for one in ids]
    )
