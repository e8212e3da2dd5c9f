"""Connections to PostgreSQL, and setting up its tables."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

import asyncpg

from events import store
from events.store import Connection, Pool
from projections import bills
from service.errors import Refused
from service.settings import Settings

# What an outage looks like, as opposed to a fault in our own statements.
OUTAGES = (
    OSError,
    asyncpg.InterfaceError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
)


_NAME = {"application_name": "gasbill"}


async def _prepare(settings: Settings, serving: bool, connection: Connection) -> None:
    """Set after connecting, as PgBouncer refuses most startup parameters."""
    values = {
        # A frozen process loses its claims after this long.
        "idle_in_transaction_session_timeout": f"{settings.stall_seconds}s",
        # Every statement is a short indexed one, whatever stale statistics say about a queue table.
        "jit": "off",
        "enable_seqscan": "off",
        "enable_bitmapscan": "off",
        # Whether this session must wait until the store is cleared against Kafka.
        "gasbill.kafka": "serving" if serving else "known" if settings.kafka else "",
    }
    # One schema alone, or another application's table further down the search path could be taken for ours.
    await connection.execute(
        """SELECT set_config(name, value, false) FROM unnest($1::text[], $2::text[]) given (name, value)
        UNION ALL SELECT set_config('search_path', coalesce(
            quote_ident($3),
            (SELECT relnamespace::regnamespace::text FROM pg_class WHERE oid = to_regclass('log_head')),
            quote_ident(current_schema()), current_setting('search_path')
        ), false)""",
        list(values), list(values.values()), settings.database_schema,
    )  # fmt: skip


async def _keep_session(connection: Connection) -> None:
    """Nothing outlives a transaction, so the pool's reset would only cost a round trip."""


async def open_pool(settings: Settings, serving: bool = False) -> Pool:
    """It connects on first use, so it can be opened during an outage."""
    return await asyncpg.create_pool(
        settings.database_url(),
        min_size=0,
        max_size=16,
        timeout=5,
        command_timeout=4 * settings.stall_seconds,
        server_settings=_NAME,
        init=partial(_prepare, settings, serving),
        reset=_keep_session,
    )


async def connect(settings: Settings) -> "asyncpg.Connection[asyncpg.Record]":
    connection = await asyncpg.connect(settings.database_url(), timeout=5, server_settings=_NAME)
    try:
        await _prepare(settings, False, connection)
    except BaseException:
        connection.terminate()
        raise
    return connection


async def set_up(connection: Connection, seed: bool = True) -> None:
    async with connection.transaction():
        await store.migrate(connection)
        if not await connection.fetchval("SELECT EXISTS (SELECT FROM points)"):
            await bills.create(connection)  # where documents exist, only a rebuild may create it
        if seed:
            await store.seed(connection)


@asynccontextmanager
async def session(settings: Settings, create: bool = False, seed: bool = True) -> AsyncIterator[Connection]:
    """One connection for a command. Only commands that store events set the database up."""
    connection = await connect(settings)
    try:
        version = await store.schema_version(connection)
        if not create and not (version and await connection.fetchval("SELECT position FROM log_head")):
            raise Refused("the database holds no gasbill log yet; start `gasbill serve` or run `gasbill ingest` first")
        if create or version < len(store.MIGRATIONS):
            await set_up(connection, seed)
        yield connection
    finally:
        await connection.close(timeout=5)


async def end_frozen_sessions(connection: Connection, settings: Settings) -> int:
    """A client frozen in the middle of a statement is never `idle in transaction`, so no timeout frees its locks."""
    ended = await connection.fetch(
        """SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE application_name = 'gasbill' AND datname = current_database() AND usename = current_user
        AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite')
        AND state_change < clock_timestamp() - make_interval(secs => $1)""",
        settings.stall_seconds,
        timeout=settings.stall_seconds,
    )
    return len(ended)
