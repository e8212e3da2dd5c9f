"""Things that must not stop the service for good."""

import asyncio
import struct

from events.store import Lock
from service.local.gasbill import Gasbill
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
