"""A stored bill as a statement or an invoice."""

from events.envelope import DOCUMENT_SOURCE, Json
from events.packing import stored_json
from events.store import Connection
from projections.books import BILL_TYPES
from service.errors import NotFound
from service.operations.explain import explain

_DOCUMENTS_BEFORE = 200


async def with_its_past(connection: Connection, name: str) -> list[Json]:
    """A document, or a bill's latest version, last; before it, its other versions and its point's latest bills."""
    bill, _, version = name.rpartition(":v")
    is_version = version.isascii() and version.isdecimal() and 0 < len(version) < 9
    found = await explain(connection, bill if is_version else name, version=int(version) if is_version else None)
    if not found.versions:
        raise NotFound(f"bill {found.bill!r} is held, and has no version yet")
    versions = [one.document for one in found.versions]
    rows = await connection.fetch(
        """SELECT body FROM events WHERE subject = $1 AND lane = 'd' AND type = ANY ($2)
        AND position < (SELECT position FROM events WHERE id = $3 AND source = $4) ORDER BY position DESC LIMIT $5""",
        found.point, BILL_TYPES, versions[-1]["id"], DOCUMENT_SOURCE, _DOCUMENTS_BEFORE,
    )  # fmt: skip
    others = (stored_json(row[0]) for row in reversed(rows))
    return [*(one for one in others if one["data"]["bill"] != found.bill), *versions]
