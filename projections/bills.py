"""The `bills` read model: one row for each ledger entry. It can be rebuilt from the documents in the log."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import fields
from datetime import date
from operator import attrgetter

from events.store import Connection
from projections.core.corrections.ledger import Entry, Ledger

_TYPES = {
    "bill": 'text COLLATE "C"', "kind": "text", "starts_on": "date", "ends_on": "date", "version": "integer",
    "digest": "text", "net": "bigint", "vat": "bigint", "first_seen": "bigint", "seen": "bigint",
    "contract": "text", "customer": "text", "begins": "bigint", "ends": "bigint",
    "hold": "text", "hold_message": "text", "announced": "text", "history": "text",
}  # fmt: skip
NAMES = [field.name for field in fields(Entry)]
COLUMNS = ", ".join(NAMES)
STANDING_FLAG = "kind = 'notice' AND digest <> '' AND bill LIKE '%:flag:%'"
_values = attrgetter(*NAMES)


async def create(connection: Connection, table: str = "bills") -> None:
    if not await connection.fetchval("SELECT to_regclass($1) IS NOT NULL", table):
        columns = ", ".join(f"{name} {_TYPES[name]}" for name in NAMES)
        # The indexes take generated names, which leaves a rebuilt table free to take over this one's.
        await connection.execute(
            f"""CREATE TABLE {table} (point text COLLATE "C", {columns}, PRIMARY KEY (point, starts_on, bill));
            CREATE INDEX ON {table} (point, bill) WHERE hold IS NOT NULL;
            CREATE INDEX ON {table} (ends_on, starts_on);
            CREATE INDEX ON {table} (point, bill) WHERE {STANDING_FLAG}"""
        )


async def load(connection: Connection, points: Sequence[str], first_days: Sequence[date]) -> dict[str, Ledger]:
    """The bills from each point's first day on."""
    rows = await connection.fetch(
        f"""SELECT {COLUMNS}, wanted.point FROM unnest($1::text[], $2::date[]) wanted (point, first_day),
        LATERAL (SELECT {COLUMNS} FROM bills WHERE point = wanted.point AND starts_on >= first_day OFFSET 0) found""",
        points,
        first_days,
    )
    ledgers: dict[str, Ledger] = defaultdict(dict)
    for *values, point in rows:
        ledgers[point][values[0]] = Entry(*values)
    return ledgers


async def save(connection: Connection, entries: Iterable[tuple[str, Entry]], table: str = "bills") -> None:
    rows = [(point, *_values(entry)) for point, entry in entries]
    if rows:
        arrays = ", ".join(f"unnest(${n}::{_TYPES[name].split()[0]}[])" for n, name in enumerate(NAMES, 2))
        changes = ", ".join(f"{name} = excluded.{name}" for name in NAMES if name not in ("bill", "starts_on"))
        await connection.execute(
            f"""INSERT INTO {table} (point, {COLUMNS}) SELECT unnest($1::text[]), {arrays}
            ON CONFLICT (point, starts_on, bill) DO UPDATE SET {changes}""",
            *zip(*rows, strict=True),
        )
