"""The append-only log in PostgreSQL."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import asyncpg
import orjson

from events.bundled import bundled_bodies
from events.envelope import OPERATOR_SOURCE, AnyEvent, Json, envelope, load_event
from events.payloads.incidents import RestrictionImposed
from events.payloads.metering import MeterRecorded
from events.routing import is_shared, relevant_until

if TYPE_CHECKING:
    from asyncpg.pool import PoolConnectionProxy

    Connection: TypeAlias = asyncpg.Connection[Any] | PoolConnectionProxy[Any]
    Pool: TypeAlias = asyncpg.Pool[Any]
else:
    Connection, Pool = asyncpg.Connection, asyncpg.Pool

MIGRATIONS = sorted((Path(__file__).parent / "migrations").glob("*.sql"))
CHANNEL = "gasbill"
_OWN_SCHEMA = "give gasbill a schema of its own, and name it in GASBILL_DATABASE_SCHEMA"
_MIGRATION_SECONDS = 24 * 3600  # one may read the whole log


class Lock(IntEnum):
    """Advisory locks."""

    MIGRATION = 0x6761_7300
    PASSES = 0x6761_7301  # shared by every pass; taken alone to wait for those under way
    RELAY = 0x6761_7302
    REBUILD = 0x6761_7303
    LETTERS = 0x6761_7304


class StoreError(Exception):
    """The database cannot be used as it is; trying again will not help."""


class Row(NamedTuple):
    source: str
    id: str
    type: str
    subject: str
    lane: str
    relevant_until: date | None
    body: str
    event: AnyEvent | None = None


def row_of(event: AnyEvent, body: str) -> Row:
    lane = "r" if type(event.data) is MeterRecorded else "s" if is_shared(event) else "f"
    return Row(event.source, event.id, event.data.event_type, event.subject, lane, relevant_until(event), body, event)


def record(event_id: str, event_type: str, subject: str, data: Json) -> Row:
    """An operational record: something that an operator or the service did."""
    body = orjson.dumps(envelope(OPERATOR_SOURCE, event_id, event_type, subject, datetime.now(UTC), data))
    return Row(OPERATOR_SOURCE, event_id, event_type, subject, "o", None, body.decode())


@dataclass(frozen=True, slots=True)
class Appended:
    """`conflicts` index the rows whose source and id belong to another event. `head` is the last new position."""

    stored: int
    head: int | None
    conflicts: list[int]
    advanced: bool = True


class Span(NamedTuple):
    """A partition's offsets from `first` to just before `end`."""

    topic: str
    partition: int
    topic_id: str
    first: int
    end: int


def listings_of(rows: Sequence[Row]) -> list[tuple[str, str]]:
    return [
        (point, row.subject)
        for row in rows
        if row.type == RestrictionImposed.event_type and row.event and isinstance(row.event.data, RestrictionImposed)
        for point in row.event.data.points - {row.subject}
    ]


async def append(connection: Connection, rows: Sequence[Row], spans: Sequence[Span] = ()) -> Appended:
    """Stores what is new, marks its points and moves the positions in Kafka, in one transaction. Repeats are ignored.

    If an id is taken by other text, the positions are not `advanced`: the caller may owe a dead letter first.
    """
    if not (rows or spans):
        return Appended(0, None, [])
    listed = listings_of(rows)
    result = await connection.fetchrow(
        """SELECT *, CASE WHEN $10::text[] = '{}' THEN true WHEN clash_indexes IS NOT NULL THEN false
            ELSE advance_positions($10, $11, $12, $13, $14) END AS advanced
        FROM append_events($1, $2, $3, $4, $5, $6, $7, $8, $9)""",
        *_columns(rows, 7),
        *_columns(listed, 2),
        *_columns(spans, 5),
    )
    assert result
    conflicts = [
        index
        for index, body in zip(result["clash_indexes"] or (), result["clash_bodies"] or (), strict=True)
        if (event := rows[index].event) and not event.says_the_same(load_event(body, 0))
    ]
    return Appended(result["stored"], result["head"], sorted(conflicts), result["advanced"])


def _columns(rows: Sequence[tuple[Any, ...]], count: int) -> list[tuple[Any, ...]]:
    return list(zip(*rows, strict=True))[:count] or [()] * count


async def watermark(connection: Connection) -> int:
    position: int = await connection.fetchval("SELECT watermark()")
    return position


async def _versions_table(connection: Connection) -> str:
    """`migrations`, unless another application had that name first."""
    taken = await connection.fetchval(
        """SELECT to_regclass('gasbill_migrations') IS NOT NULL
        OR (to_regclass('log_head') IS NULL AND to_regclass('migrations') IS NOT NULL)"""
    )
    return "gasbill_migrations" if taken else "migrations"


async def schema_version(connection: Connection) -> int:
    """0 for a database that gasbill has not set up."""
    # Not to_regclass, whose cache can miss a set-up that another process finished while this one waited.
    query = "SELECT true FROM pg_tables WHERE tablename = 'log_head' AND schemaname = current_schema()"
    if not await connection.fetchval(query):
        return 0
    version: int = await connection.fetchval(f"SELECT max(version) FROM {await _versions_table(connection)}")
    if version > len(MIGRATIONS):
        raise StoreError(
            f"the database is at version {version}, newer than this gasbill, which knows {len(MIGRATIONS)}; upgrade it"
        )
    return version


async def migrate(connection: Connection) -> None:
    """Call it inside a transaction."""
    await connection.execute("SELECT pg_advisory_xact_lock($1)", Lock.MIGRATION)
    if await connection.fetchval("SHOW server_encoding") != "UTF8":
        raise StoreError("the database must use the UTF8 encoding")
    version, table = await schema_version(connection), await _versions_table(connection)
    try:
        if not version:
            await _make_room(connection)
            await connection.execute(
                f"CREATE TABLE {table} (version integer PRIMARY KEY, at timestamptz DEFAULT now())"
            )
        for number, path in enumerate(MIGRATIONS[version:], version + 1):
            await connection.execute(path.read_text("utf-8"), timeout=_MIGRATION_SECONDS)
            await connection.execute(f"INSERT INTO {table} (version) VALUES ($1)", number)
    except (asyncpg.DuplicateTableError, asyncpg.DuplicateFunctionError, asyncpg.InsufficientPrivilegeError) as error:
        raise StoreError(f"{error.args[0]}; {_OWN_SCHEMA}") from None


async def _make_room(connection: Connection) -> None:
    if await connection.fetchval("SELECT current_schema() IS NULL"):
        schema = await connection.fetchval("SHOW search_path")
        if "," in schema or not schema.strip('"'):
            raise StoreError(f"no schema of the search path can be used; {_OWN_SCHEMA}")
        await connection.execute(f"CREATE SCHEMA {schema}")
    if await connection.fetchval("SELECT to_regclass('bills') IS NOT NULL"):  # a migration would alter it
        raise StoreError(f'relation "bills" already exists; {_OWN_SCHEMA}')


async def seed(connection: Connection) -> None:
    """Only an empty log gets the bundled tariffs, so an upgrade never changes a bill by itself."""
    if not await connection.fetchval("SELECT position FROM log_head"):
        await append(connection, [row_of(load_event(body, 0), body) for body in bundled_bodies()])
        await connection.execute("UPDATE shared_facts SET state = 'effective', effective = position, fanned_out = true")
