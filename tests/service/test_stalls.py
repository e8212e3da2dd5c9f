"""Things that must not stop the service for good."""

import asyncio
import signal
import struct

import pytest

from events.store import Lock
from service import database
from service.local.gasbill import Gasbill
from service.roles.feed import Feed
from service.runtime import Runtime
from service.settings import Settings
from tests.support import estate
from tests.support.events import calorific, january, run
from tests.support.store import until


def message(kind, content):
    return kind + struct.pack(">i", len(content) + 4) + content


async def test_a_session_frozen_between_parse_and_sync_loses_its_locks(store, postgres, tmp_path):
    await store.bill(*calorific("2025-01"), *january())
    _, frozen = await asyncio.open_connection("127.0.0.1", postgres.port)
    name = store.settings.database.rpartition("/")[2]
    frozen.write(message(b"", f"\0\3\0\0user\0gasbill\0database\0{name}\0application_name\0gasbill\0\0".encode()))
    frozen.write(message(b"Q", f"BEGIN; SELECT pg_advisory_xact_lock_shared({Lock.PASSES.value})\0".encode()))
    frozen.write(message(b"P", b"\0SELECT 1\0\0\0") + message(b"H", b""))
    query = "SELECT true FROM pg_stat_activity WHERE state = 'active' AND query = 'SELECT 1'"
    await until(lambda: store.connection.fetchval(query))
    await store.add(run("2025-02-01"))
    with Gasbill(tmp_path, {"GASBILL_DATABASE": store.settings.database, "GASBILL_STALL_SECONDS": "2"}, "worker"):
        assert [document["data"]["gross"] for document in await until(store.documents, 30)] == ["216.02"]
    frozen.close()


async def test_a_librarys_own_cancellation_is_retried_and_ours_is_not():
    runtime, attempts = Runtime(Settings(), None), []

    async def attempt():
        attempts.append(request := asyncio.create_task(asyncio.sleep(0)))
        if len(attempts) == 1:
            request.cancel()
        await request

    assert await runtime.until_done("scheduler", attempt)
    assert len(attempts) == 2
    waiting = asyncio.create_task(runtime.until_done("scheduler", lambda: asyncio.sleep(60)))
    await asyncio.sleep(0)
    waiting.cancel()
    with pytest.raises(asyncio.CancelledError):
        await waiting


@pytest.mark.broker
@pytest.mark.apache_kafka
@pytest.mark.parametrize("limit", [262_144, 20_000])
async def test_a_small_message_limit_lets_every_bill_through_once(deployment, limit):
    for topic in ("bills", "dead-letters"):
        await estate.configure(deployment, topic, max_message_bytes=limit)
    await deployment.send_raw(b"x" * 400_000)
    points = [one for number in range(600 if limit > 20_000 else 150) for one in january(f"P-{number}")]
    await deployment.send(*calorific("2025-01"), *points)
    await deployment.serve()
    await deployment.command("run", "--through", "2025-02-01")
    await deployment.settled()
    assert len(bills := await deployment.published()) == len({bill["id"] for bill in bills}) == len(points) // 3
    assert [letter["data"]["truncated"] for letter in await deployment.published("dead-letters")] == [True]


@pytest.mark.broker
@pytest.mark.apache_kafka
async def test_what_the_broker_always_refuses_is_set_aside_and_shown_and_other_points_go_on(deployment):
    await estate.configure(deployment, "dead-letters", max_message_bytes=100)
    await estate.configure(deployment, "bills", max_message_bytes=3_000)
    await deployment.send_raw(b"not json")
    await deployment.serve()
    await deployment.send(*january(long := "P-" + "ż" * 120))
    await deployment.send(*(one | {"id": "y" * 250 + one["id"]} for one in january(long)))
    await deployment.send(*january(), *calorific("2025-01"))
    await deployment.command("run", "--through", "2025-02-01")
    await deployment.until_status(lambda status: len(status.refused_by_kafka) == status.outbox == 2)
    assert [document["subject"] for document in await deployment.published()] == ["P-1"]
    assert "refused by Kafka" in await deployment.command("status", code=1)
    for topic in ("bills", "dead-letters"):
        await estate.configure(deployment, topic, max_message_bytes=1_000_000)
    await deployment.fetchval("UPDATE outbox SET retry_at = now()")
    await deployment.settled()
    assert len(await deployment.published()) == 2


@pytest.mark.broker
async def test_losing_the_broker_while_the_daily_run_waits_does_not_end_the_service(deployment, broker):
    await deployment.send(*january())
    async with database.session(deployment.settings, create=True) as connection:
        await connection.execute(
            "ALTER TABLE events DISABLE TRIGGER append_only; UPDATE events SET stored_at = now() - interval '2 days'"
        )
    service = await deployment.serve("scheduler,http", schedule="07:00", stall_seconds=1)
    broker.process.send_signal(signal.SIGSTOP)
    try:
        await estate.until_unready(service, "scheduler")
    finally:
        broker.process.send_signal(signal.SIGCONT)
    await deployment.serve("intake")
    await until(lambda: deployment.fetchval("SELECT true FROM events WHERE type = 'billing.run'"))
    assert service.process.poll() is None


async def test_after_empty_polls_faststream_gets_the_next_record_and_never_an_empty_batch(store):
    """An empty batch would make it sleep."""
    answers = [{}, {}, {"partition": ["record"]}]

    class Quiet:
        async def fetch(self, most):
            return answers.pop(0)

    feed = Feed(Runtime(store.settings, store.connection), None)
    assert await feed.next_batch(Quiet(), 10) == {"partition": ["record"]}
