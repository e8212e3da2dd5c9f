"""The books' read model: an entry for each bill and correction, and their sums. It is a fold over the documents."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from events.envelope import DOCUMENT_SOURCE, Json
from events.packing import stored_json
from events.store import Connection, Lock
from projections.core.corrections.postings import postings_of
from projections.core.exact import grosz_of

BILL_TYPES = ("bill.issued", "bill.corrected")
_POSITIONS_AT_ONCE = 2_000
# By a document's id, the versions of its bill that came before it.
Earlier = dict[str, list[Json]]


async def earlier_versions(connection: Connection, documents: Sequence[Json]) -> Earlier:
    """Of the corrections among these, from the log or from among the documents themselves."""
    wanted = {
        one["id"]: [f"{one['data']['bill']}:v{number}" for number in range(1, one["data"]["version"])]
        for one in documents
        if one["type"] == "bill.corrected"
    }
    if not wanted:
        return {}
    known = {one["id"]: one for one in documents}
    rows = await connection.fetch(
        """SELECT body FROM unnest($1::text[]) name,
        LATERAL (SELECT body FROM events WHERE id = name AND source = $2 OFFSET 0) found""",
        {name for names in wanted.values() for name in names} - known.keys(),
        DOCUMENT_SOURCE,
    )
    known |= {(one := stored_json(row[0]))["id"]: one for row in rows}
    return {name: [known[one] for one in names if one in known] for name, names in wanted.items()}


@lru_cache(maxsize=4096)
def _days(start: str, end: str) -> tuple[date, date, date]:
    """A period's start and end, and its month of supply: that of its last day."""
    first, after = date.fromisoformat(start[:10]), date.fromisoformat(end[:10])
    return first, after, max(first, after - timedelta(1)).replace(day=1)


async def book(connection: Connection, documents: Iterable[tuple[int, Json]], earlier: Earlier) -> None:
    """Documents with their positions. One that is in the books already is left out."""
    bills = {position: one for position, one in documents if one["type"] in BILL_TYPES}
    if not bills:
        return
    before = {position: next(reversed(earlier.get(one["id"], [])), None) for position, one in bills.items()}
    added = await connection.fetchval(
        """WITH added AS (
            INSERT INTO book_entries SELECT * FROM unnest($1::timestamptz[], $2::bigint[], $3::date[], $4::date[],
                $5::integer[], $6::text[], $7::text[], $8::text[], $9::text[], $10::numeric[], $11::numeric[],
                $12::text[])
            ON CONFLICT DO NOTHING RETURNING position
        ) SELECT array_agg(position) FROM added""",
        *zip(*(_entry(position, one, before[position]) for position, one in bills.items()), strict=True),
    )
    sums: dict[tuple[Any, ...], list[Any]] = defaultdict(lambda: [0, 0, 0, 0])
    for position in added or ():
        document = bills[position]
        for sign, version in ((1, document), (-1, before[position])):
            if version is None:
                continue
            data = version["data"]
            supplied = _days(data["period"]["start"], data["period"]["end"])[2]
            for posting in postings_of(data):
                total = sums[document["time"], supplied, document["data"]["version"] > 1, data["kind"], *posting[:5]]
                for index, value in enumerate(posting[5:]):
                    total[index] += sign * value
    if rows := [(datetime.fromisoformat(key[0]), *key[1:], *total) for key, total in sums.items() if any(total)]:
        await connection.execute(
            """INSERT INTO book_sums (issued_at, supplied, corrects, kind, tariff, tariff_group, charge, vat_percent,
                repeats, net, vat, m3, kwh)
            SELECT * FROM unnest($1::timestamptz[], $2::date[], $3::boolean[], $4::text[], $5::text[], $6::text[],
                $7::text[], $8::text[], $9::smallint[], $10::numeric[], $11::numeric[], $12::numeric[],
                $13::numeric[])""",
            *zip(*rows, strict=True),
        )


def _entry(position: int, document: Json, previous: Json | None) -> tuple[Any, ...]:
    data = document["data"]
    m3 = kwh = Decimal()
    rates: dict[str, tuple[int, int]] = {}
    for sign, version in [(1, data), (-1, previous["data"])] if previous else [(1, data)]:
        if data["kind"] == "period":  # an instalment's gas is only a forecast
            m3, kwh = m3 + sign * Decimal(version["m3"]), kwh + sign * Decimal(version["kwh"] or 0)
        for rate in version["vat_rates"]:
            net, vat = rates.get(rate["percent"], (0, 0))
            rates[rate["percent"]] = net + sign * grosz_of(rate["net"]), vat + sign * grosz_of(rate["vat"])
    days = _days(data["period"]["start"], data["period"]["end"])[:2]
    names = data["kind"], document["subject"], data["bill"], data["customer"]
    by_rate = " ".join([f"{percent}/{net}/{vat}" for percent, (net, vat) in rates.items()])
    return datetime.fromisoformat(document["time"]), position, *days, data["version"], *names, m3, kwh, by_rate


async def request_booking(connection: Connection, after: int, until: int) -> None:
    await connection.execute("INSERT INTO unbooked (after, until) VALUES ($1, $2)", after, until)


async def book_chunk(connection: Connection) -> bool:
    """Books some documents that no pass issued here: after an upgrade, a restore or a rebuild. False when done."""
    if not await connection.fetchval("SELECT true FROM unbooked ORDER BY id LIMIT 1"):
        return False
    async with connection.transaction():
        if span := await connection.fetchrow("SELECT * FROM unbooked ORDER BY id LIMIT 1 FOR UPDATE"):
            reached = min(span["until"], span["after"] + _POSITIONS_AT_ONCE)
            query = "SELECT position, body FROM events WHERE position > $1 AND position <= $2 AND type = ANY ($3)"
            found = [
                (at, stored_json(body))
                for at, body in await connection.fetch(query, span["after"], reached, BILL_TYPES)
            ]
            await book(connection, found, await earlier_versions(connection, [one for _, one in found]))
            await connection.execute("UPDATE unbooked SET after = $2 WHERE id = $1", span["id"], reached)
            await connection.execute("DELETE FROM unbooked WHERE id = $1 AND after >= until", span["id"])
    return True


async def catch_up(connection: Connection) -> None:
    while await book_chunk(connection):
        pass


async def rebuild_books(connection: Connection) -> None:
    async with connection.transaction():
        await connection.execute("SELECT pg_advisory_xact_lock($1)", Lock.PASSES)
        await connection.execute("TRUNCATE unbooked, book_entries, book_sums")
        await request_booking(connection, 0, await connection.fetchval("SELECT max(position) FROM events"))
    await catch_up(connection)
