"""A batch of the relay costs the same behind any backlog. Its reads are counted, not timed."""

import asyncio
from contextlib import suppress

import pytest
from aiokafka.errors import TopicAuthorizationFailedError

from service.roles.outbox import relay_documents, relay_letters

BACKLOG, BATCH = 30_000, 500
READS = """SELECT sum(pg_stat_get_xact_blocks_fetched(oid) + pg_stat_get_xact_tuples_returned(oid))
    FROM pg_class WHERE relname LIKE 'outbox%'"""


class Producer:
    def __init__(self, refuses):
        self.refuses = refuses

    async def send(self, *record, headers):
        answer = asyncio.get_running_loop().create_future()
        if self.refuses:
            answer.set_exception(TopicAuthorizationFailedError())
        else:
            answer.set_result(None)
        return answer


async def fill_after_a_quiet_spell(connection):
    """Vacuum found the outbox empty, so the planner takes any index of it to be free."""
    await connection.execute(
        f"""ALTER TABLE outbox SET (autovacuum_enabled = false);
        INSERT INTO outbox (position, document) SELECT generate_series(1, {BACKLOG}), true; DELETE FROM outbox"""
    )
    await connection.execute("VACUUM ANALYZE outbox")
    await connection.execute(
        f"""WITH added AS (
            INSERT INTO events (stored_at, lane, source, id, type, subject, body)
            SELECT now(), 'd', 'gasbill', 'B-' || n, 'bill.issued', 'P-' || n, '{{}}'
            FROM generate_series(1, {BACKLOG}) n RETURNING position
        ) INSERT INTO outbox (position, document) SELECT position, true FROM added"""
    )


@pytest.mark.parametrize("refuses", [False, True], ids=["confirmed", "refused"])
async def test_a_batch_does_not_read_the_backlog_behind_it(store, refuses):
    connection = store.connection
    await fill_after_a_quiet_spell(connection)
    for plans in ("force_generic_plan", "force_custom_plan"):
        await connection.execute(f"SET plan_cache_mode = {plans}")
        undone = connection.transaction()
        await undone.start()
        before = await connection.fetchval(READS)
        assert await relay_letters(connection, Producer(refuses), store.settings) == 0
        with suppress(TopicAuthorizationFailedError):
            await relay_documents(connection, Producer(refuses), store.settings)
        reads = await connection.fetchval(READS) - before
        assert await connection.fetchval("SELECT count(*) FROM outbox WHERE refused IS NULL") == BACKLOG - BATCH
        await undone.rollback()
        assert reads < 30 * BATCH, plans
