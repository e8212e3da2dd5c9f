"""Finds points by any part of a name."""

import re
from urllib.parse import unquote

from pydantic import BaseModel

from events.store import Connection
from service.operations.paging import checked_limit, cursor_of, key_of

# The parts of a bill's id that name no point, contract or charge.
_OF_ANY_BILL = re.compile(r"\d{0,4}(-\d{0,2}){0,2}|v\d*|advance|service|standard|connection|illegal_offtake|")


class FoundPoint(BaseModel):
    point: str
    contracts: list[str]
    customers: list[str]
    matches: list[str]


class FoundPoints(BaseModel):
    items: list[FoundPoint]
    next: str | None


async def search(connection: Connection, text: str, after: str | None = None, limit: int = 100) -> FoundPoints:
    """By its id, customer, contract, meter or bill, in any letter case."""
    whole = text.replace("\0", "").strip().casefold()
    first, *rest = whole.split(":")
    parts = [unquote(part).replace("\0", "") for part in (first, *(p for p in rest if not _OF_ANY_BILL.fullmatch(p)))]
    rows = await connection.fetch(
        """SELECT point, names, ARRAY(SELECT contract FROM point_contracts WHERE point = found.point),
            ARRAY(SELECT DISTINCT unnest(customers) FROM point_contracts WHERE point = found.point)
        FROM (
            SELECT * FROM point_names WHERE point > $3 AND names <> '' AND strpos(names, $1) > 0
            AND (SELECT bool_and(strpos(names, part) > 0) FROM unnest($2::text[]) part) ORDER BY point LIMIT $4
        ) found""",
        max(parts, key=len), parts, *key_of(after, ""), checked_limit(limit),
    )  # fmt: skip
    items = [
        FoundPoint(
            point=point,
            contracts=contracts,
            customers=customers,
            matches=[name for name in names.split("\n") if whole and whole in name],
        )
        for point, names, contracts, customers in rows
    ]
    return FoundPoints(items=items, next=cursor_of(items[-1].point) if len(items) == limit else None)
