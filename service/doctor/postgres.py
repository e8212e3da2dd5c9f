"""The database's reachability, version, durability and rights."""

from collections.abc import AsyncIterator

import asyncpg

from events import store
from events.store import Connection, StoreError
from service import database
from service.custody import standing
from service.doctor import Finding, judged
from service.errors import Refused
from service.settings import Settings

OLDEST = 14
_LOSES_COMMITS = "turn it on, or a crash loses what was committed"


async def findings(settings: Settings) -> AsyncIterator[Finding]:
    try:
        connection = await database.connect(settings)
    except (Refused, asyncpg.PostgresError, *database.OUTAGES) as error:
        yield judged(False, "PostgreSQL", f"cannot connect: {error or type(error).__name__}", "check GASBILL_DATABASE")
        return
    try:
        async for finding in _server(connection):
            yield finding
        async for finding in _store(connection):
            yield finding
    except (StoreError, asyncpg.PostgresError) as error:
        yield judged(False, "store", str(error), "gasbill cannot use this database as it is")
    finally:
        connection.terminate()


async def _server(connection: Connection) -> AsyncIterator[Finding]:
    version = connection.get_server_version().major
    yield judged(version >= OLDEST, "PostgreSQL", f"version {version}", f"upgrade to {OLDEST} or later")
    encoding = await connection.fetchval("SHOW server_encoding")
    yield judged(encoding == "UTF8", "encoding", encoding, "create the database with UTF8")
    for name in ("fsync", "synchronous_commit"):
        value = await connection.fetchval(f"SHOW {name}")
        yield judged(value != "off", name, value, _LOSES_COMMITS)
    if await connection.fetchval("SELECT pg_is_in_recovery()"):
        yield judged(False, "replication", "this is a standby", "connect to the primary")
    else:
        named = await connection.fetchval(
            """SELECT current_setting('synchronous_standby_names') <> ''
            AND current_setting('synchronous_commit') NOT IN ('off', 'local')"""
        )
        found, advice = f"{'a' if named else 'no'} synchronous standby", "after a failover gasbill must read Kafka back"
        yield judged(named, "replication", found, advice, "warning")


async def _store(connection: Connection) -> AsyncIterator[Finding]:
    may_create = await connection.fetchval(
        """SELECT coalesce(has_schema_privilege(current_schema(), 'CREATE'),
            has_database_privilege(current_database(), 'CREATE'))"""
    )
    found = f"{'may' if may_create else 'may not'} create tables"
    yield judged(may_create, "database rights", found, "let this user own a schema, named in GASBILL_DATABASE_SCHEMA")
    if not (version := await store.schema_version(connection)):
        yield Finding(verdict="ok", about="store", says="not set up yet; `gasbill serve` does that")
        return
    owns = await connection.fetchval(
        "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = 'events'::regclass"
    )
    found = f"{'owns' if owns else 'does not own'} the tables"
    yield judged(owns, "database rights", found, "migrations and rebuilds need their owner")
    if version < len(store.MIGRATIONS):
        yield judged(False, "store", f"at version {version}", "the next start migrates it", "warning")
    elif await connection.fetchval("SELECT position FROM log_head"):
        custody = await standing.load(connection)
        yield judged(not custody.obstacle, "store", custody.identity, f"it issues nothing: {custody.obstacle}")
