"""Each race of docs/architecture.md, staged step by step on a real database."""

import asyncio
import json
from datetime import UTC, datetime, time, timedelta

import asyncpg
import pytest

from events import store as log
from projections.core import attempt
from service import database
from service.roles import fan_out, guard, scheduler, worker
from service.roles.relay import new_producer, relay_batch
from tests.support.events import amendment, calorific, charges, january, reading, run, versions
from tests.support.store import Store, rows_of, until


async def waits_for_a_lock(store):
    query = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"
    await until(lambda: store.connection.fetchval(query))


@pytest.fixture
def paused_pass(monkeypatch):
    """Stops the next pass once it has read its catalog, until the test lets it go on."""
    reached, go_on, issue = asyncio.Event(), asyncio.Event(), worker.issue

    async def slow_issue(one_pass, states):
        if states and not reached.is_set():
            reached.set()
            await go_on.wait()
        await issue(one_pass, states)

    def arm():
        monkeypatch.setattr(worker, "issue", slow_issue)
        return reached, go_on

    return arm


async def test_an_event_that_commits_late_cannot_be_overtaken_in_the_log(store):
    slow, quick = await store.connect(), await store.connect()
    await store.bill(*calorific("2025-01"))
    async with slow.transaction():
        contract = await log.append(slow, rows_of(january()))
        overtaking = asyncio.create_task(log.append(quick, rows_of([run("2025-02-01")])))
        await waits_for_a_lock(store)
        assert await log.watermark(store.connection) < contract.head
    assert (await overtaking).head > contract.head
    assert [document["data"]["gross"] for document in await store.bill()] == ["216.02"]


async def test_a_run_counts_only_for_the_points_known_when_it_was_stored(store):
    documents = await store.bill(*calorific("2025-01"), *january("P-1"), run("2025-02-01"), *january("P-2"))
    assert [document["subject"] for document in documents] == ["P-1"]


async def test_an_event_that_lands_while_its_point_is_calculated_keeps_its_mark(store, paused_pass):
    await store.bill(*calorific("2025-01"))
    await store.add(*january(), run("2025-02-01", "P-1"))
    reached, go_on = paused_pass()
    working = asyncio.create_task(store.work(await store.connect()))
    await reached.wait()
    await store.add(reading("2025-02-01", 1200, time="2025-02-09T10:00:00Z"))
    assert await worker.work_batch(store.connection, store.cache, False, 10) == (1, 0)  # seen, and left alone
    go_on.set()
    await working
    await store.settle()
    assert [document["data"]["m3"] for document in await store.documents()] == ["250", "200"]


async def test_a_worker_that_priced_with_the_old_tariff_is_not_missed_by_the_fan_out(store, paused_pass):
    await store.bill(*calorific("2025-01"))
    await store.add(*january(), run("2025-02-01", "P-1"))
    reached, go_on = paused_pass()
    working = asyncio.create_task(store.work(await store.connect()))
    await reached.wait()
    await store.add(amendment("4.000 gr/kWh"))
    await guard.screen_next(store.connection, store.cache, store.settings)
    fanning = asyncio.create_task(fan_out.fan_out_chunk(await store.connect(), store.cache))
    await waits_for_a_lock(store)
    go_on.set()
    await asyncio.gather(working, fanning)
    await store.settle()
    assert [charges(d)["distribution_variable"] for d in await store.documents()] == ["110.71", "113.00"]


async def test_a_fan_out_goes_on_from_its_cursor(store):
    points = [f"P-{number}" for number in range(7)]
    await store.bill(*calorific("2025-01"), *(one for point in points for one in january(point)), run("2025-02-01"))
    await store.add(amendment())
    await guard.screen_next(store.connection, store.cache, store.settings)
    await fan_out.fan_out_chunk(store.connection, store.cache, scanned=3)
    assert len(await store.table("marks")) == 3
    assert sorted(document["subject"] for document in await store.bill()) == points


async def test_one_failing_point_is_parked_and_does_not_stop_its_batch(store, monkeypatch):
    def calculate(point, *rest):
        return 1 / 0 if point.name == "P-2" else real(point, *rest)

    real = attempt.calculate
    with monkeypatch.context() as patch:
        patch.setattr(attempt, "calculate", calculate)
        documents = await store.bill(
            *calorific("2025-01"), *january(), *january("P-2"), *january("P-3"), run("2025-02-01")
        )
    assert sorted(document["subject"] for document in documents) == ["P-1", "P-3"]
    assert (await store.json("status", code=1))["parked_points"] == {"P-2": "ZeroDivisionError: division by zero"}
    assert [document["subject"] for document in await store.bill(run("2025-02-02"))] == ["P-2"]
    assert (await store.json("status"))["parked"] == 0


async def test_a_version_cannot_be_issued_twice_even_if_the_read_model_is_lost(store):
    await store.bill(*calorific("2025-01"), *january(), *january("P-2"), run("2025-02-01"))
    await store.connection.execute("DELETE FROM bills WHERE point = 'P-1'")
    documents = await store.bill(amendment())
    assert [document["id"] for document in documents] == ["P-2:C-1:2025-01-01:v2"]
    assert "UniqueViolation" in (await store.json("status", code=1))["parked_points"]["P-1"]
    await store.command("rebuild")
    assert [document["id"] for document in await store.bill()] == ["P-1:C-1:2025-01-01:v2"]


@pytest.mark.parametrize("statement", ["UPDATE events SET body = ''", "DELETE FROM events", "TRUNCATE events"])
async def test_the_database_refuses_to_change_the_log(store, statement):
    with pytest.raises(asyncpg.RaiseError, match="append-only"):
        await store.connection.execute(statement)


@pytest.fixture
async def relayed(deployment):
    async with database.session(deployment.settings, create=True) as connection, new_producer(deployment.settings) as p:
        found = Store(deployment.settings, connection)
        yield found, p
        await found.close()


@pytest.mark.broker
async def test_two_relays_do_not_reorder_a_bills_versions(deployment, relayed):
    store, producer = relayed
    await store.bill(*calorific("2025-01"), *january(), run("2025-02-01"))
    sending, go_on = asyncio.Event(), asyncio.Event()

    class Slow:
        async def send(self, *record, **options):
            sending.set()
            await go_on.wait()
            return await producer.send(*record, **options)

    first = asyncio.create_task(relay_batch(await store.connect(), Slow(), store.settings))
    await sending.wait()
    await store.bill(reading("2025-02-01", 1200, time="2025-02-09T10:00:00Z"))
    assert await relay_batch(store.connection, producer, store.settings) == 0
    go_on.set()
    assert (await first, await relay_batch(store.connection, producer, store.settings)) == (1, 1)
    assert [document["data"]["version"] for document in await deployment.published()] == [1, 2]


@pytest.mark.broker
async def test_a_failed_send_leaves_no_gap_in_a_bills_versions(deployment, relayed):
    store, producer = relayed
    await store.bill(*calorific("2025-01"), *january(), run("2025-02-01"))
    await store.bill(reading("2025-02-01", 1200, time="2025-02-09T10:00:00Z"))

    class LosesVersionOne:
        async def send(self, topic, value, key, **options):
            if json.loads(value)["data"]["version"] > 1:
                return await producer.send(topic, value, key, **options)
            (lost := asyncio.Future()).set_exception(TimeoutError())
            return lost

    with pytest.raises(TimeoutError):
        await relay_batch(store.connection, LosesVersionOne(), store.settings)
    await relay_batch(store.connection, producer, store.settings)
    assert [document["data"]["version"] for document in await deployment.published()] == [1, 2]


@pytest.mark.broker
async def test_the_relay_sends_a_document_that_commits_after_a_later_one(deployment, relayed):
    store, producer = relayed
    await store.bill(*calorific("2025-01"))
    await store.add(*january("P-1"), run("2025-02-01", "P-1"))
    slow = await store.connect()
    async with slow.transaction():
        await store.work(slow)
        await store.add(*january("P-2"), run("2025-02-01", "P-2"))
        await store.work()
        assert await relay_batch(store.connection, producer, store.settings) == 1
    assert await relay_batch(store.connection, producer, store.settings) == 1
    assert [document["subject"] for document in await store.documents()] == ["P-1", "P-2"]
    assert len(versions(await deployment.published())) == 2


@pytest.mark.broker
async def test_a_scheduled_run_does_not_overtake_readings_that_wait_in_kafka(deployment, relayed):
    store, _ = relayed
    contract, first, second = january()
    end = contract | {
        "id": "end",
        "type": "contract.ended",
        "data": {"contract": "C-1", "on": "2025-02-01", "reason": "x"},
    }
    await store.bill(contract | {"data": contract["data"] | {"annual_m3": 2000}}, end, first, *calorific("2025-01"))
    await deployment.send(second)
    pool, slot = await database.open_pool(store.settings), datetime.now(UTC)
    scheduled = asyncio.create_task(scheduler.run_if_due(pool, store.settings, slot))
    await asyncio.wait([scheduled], timeout=1.5)
    assert not scheduled.done()
    await deployment.serve("intake")
    assert await scheduled
    assert not await scheduler.run_if_due(pool, store.settings, slot)  # another copy adds no second run
    await pool.close()
    assert [(d["data"]["basis"], d["data"]["m3"]) for d in await store.bill()] == [("actual", "250")]
    stored = json.loads(await store.connection.fetchval("SELECT body FROM events WHERE type = 'billing.run'"))
    assert stored["data"] == {"through": str(slot.date() - timedelta(5))}


@pytest.mark.parametrize(
    ("now", "slot"),
    [
        ("2025-03-30T04:59:00Z", "2025-03-29T07:00:00+01:00"),
        ("2025-03-30T05:00:00Z", "2025-03-30T07:00:00+02:00"),
        ("2025-10-26T05:30:00Z", "2025-10-25T07:00:00+02:00"),
    ],
)
def test_the_daily_run_keeps_warsaw_time(now, slot):
    assert scheduler.latest_slot(datetime.fromisoformat(now), time(7)).isoformat() == slot
