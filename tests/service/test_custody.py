"""One store owns the topics, and one that went back in time catches up before it issues anything."""

import asyncio
import json
import subprocess

import asyncpg
import pytest

from projections.shared import SharedCache
from service import database
from service.roles.intake import Intake
from service.roles.relay import Relay
from service.runtime import Runtime
from service.settings import Settings
from tests.support import estate
from tests.support.events import LOWER, amendment, assert_deltas_add_up, charges, reading, write
from tests.support.store import Store, billed

broker = pytest.mark.broker
HIGHER = reading("2025-02-01", 1260, time="2025-02-10T10:00:00Z")
LOG = "SELECT array_agg((position, stored_at, body)::text ORDER BY position) FROM events WHERE position <= $1"


async def restored(deployment, new_database, path):
    other = deployment.on(await new_database())
    await other.command("restore", path)
    return other


async def booked_once(deployment):
    """Each document's m³, after checking that invoicing's books are right."""
    contents = {}
    async for record in deployment.records("bills"):
        assert contents.setdefault(json.loads(record.value)["id"], record.value) == record.value
    assert_deltas_add_up(documents := list(map(json.loads, contents.values())))
    return [document["data"]["m3"] for document in documents]


async def barred(deployment, words):
    service = await deployment.serve(wait=False)
    await estate.until_unready(service, "store")
    await deployment.until_status(lambda status: words in (status.barred or ""))
    return service


@pytest.fixture
async def outdated(deployment, tmp_path):
    """An export, after which a correction came through Kafka and was issued. The service still runs."""
    await deployment.serve()
    await deployment.bill_january()
    await deployment.command("export", "log", "-o", path := tmp_path / "log.jsonl")
    await deployment.send(LOWER)
    await deployment.settled()
    return path


async def stop(deployment):
    await asyncio.gather(*(asyncio.to_thread(service.stop) for service in deployment.services))


@broker
@pytest.mark.apache_kafka
async def test_a_second_store_takes_nothing_until_it_takes_over_on_purpose(deployment, new_database):
    await deployment.serve()
    staging = deployment.on(await new_database())
    await barred(staging, "gasbill store take-over")
    await deployment.bill_january()
    assert await staging.fetchval("SELECT count(*) FROM events WHERE source = 'test'") == 0
    assert "belong to store" in await staging.command("status", code=1)
    assert "1 documents" in await staging.command("store", "take-over", "--reason", "production moves here")
    await deployment.until_status(lambda status: "belong to store" in (status.barred or ""))
    await deployment.send(LOWER)
    await staging.settled()
    assert await booked_once(deployment) == ["250", "200"]


@broker
async def test_an_older_export_reads_back_what_operators_and_senders_did_since(
    deployment, outdated, new_database, tmp_path
):
    await deployment.command("ingest", write(tmp_path / "file.jsonl", reading("2025-03-01", 1300)))
    await deployment.command("run", "--through", "2025-03-01")
    await deployment.settled()
    head = await deployment.fetchval("SELECT max(position) FROM events")
    await stop(deployment)
    other = await restored(deployment, new_database, outdated)
    assert "has not been compared with Kafka" in await other.command("status", code=1)
    await deployment.send(HIGHER)
    await other.serve()
    assert (await other.settled()).store == (await deployment.status()).store
    assert await other.fetchval(LOG, head) == await deployment.fetchval(LOG, head)
    assert await booked_once(deployment) == ["250", "200", "100", "260", "40"]
    assert "No differences" in await other.command("replay")


@broker
@pytest.mark.apache_kafka
async def test_a_copy_beside_its_live_original_is_a_second_store(deployment, outdated, new_database):
    copy = await restored(deployment, new_database, outdated)
    await barred(copy, "another copy of this store")
    await deployment.send(HIGHER)
    await deployment.settled()
    assert await booked_once(deployment) == ["250", "200", "260"]
    assert "another copy" in await copy.command("replay", "--apply", "--reason", "to see", code=2)
    await copy.command("store", "detach", "--reason", "it is for trials")
    assert (await copy.status()).store != (await deployment.status()).store


@broker
@pytest.mark.apache_kafka
async def test_a_database_that_goes_back_under_the_running_service_catches_up(deployment, postgres):
    url, name = deployment.settings.database, deployment.settings.database.rpartition("/")[2]
    await deployment.serve(guard_bills=0)
    await deployment.bill_january()
    dump = await asyncio.to_thread(subprocess.check_output, [postgres.program("pg_dump"), url])
    await deployment.send(amendment("4.000 gr/kWh"))
    await deployment.until_status(lambda status: status.awaiting_approval)
    (waiting,) = json.loads(await deployment.command("approvals", "--json"))
    await deployment.command("approvals", "approve", waiting["position"], "--reason", "it is right")
    await deployment.settled()
    admin = await asyncpg.connect(postgres.url())
    await admin.execute(f"CREATE DATABASE {name}_old")
    psql = [postgres.program("psql"), "-q", f"{url}_old"]
    await asyncio.to_thread(subprocess.run, psql, input=dump, check=True, capture_output=True)
    await admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
    await admin.execute(f"ALTER DATABASE {name}_old RENAME TO {name}")
    await admin.close()
    await deployment.send(LOWER)
    assert not (await deployment.settled()).awaiting_approval
    assert await booked_once(deployment) == ["250", "250", "200"]
    assert charges((await deployment.published())[-1])["distribution_variable"] == "90.40"  # 2,260 kWh × 4.000 gr


@broker
@pytest.mark.apache_kafka
async def test_a_store_that_cannot_tell_issues_nothing_until_an_operator_decides(deployment, outdated, new_database):
    await stop(deployment)
    await estate.expire(deployment, "journal")
    other = await restored(deployment, new_database, outdated)
    await deployment.send(HIGHER)
    await barred(other, "no longer reaches back")
    assert "issues nothing yet" in await other.command("store", "take-over", "--reason", "no newer backup")
    await other.until_status(lambda status: status.consumer_lag == 0)
    assert await booked_once(deployment) == ["250", "200"]
    await other.command("replay", code=1)
    await other.command("store", "resume", "--reason", "the replay shows the last reading alone")
    await other.settled()
    assert await booked_once(deployment) == ["250", "200", "260"]


@broker
async def test_a_store_from_before_the_journal_is_compared_with_the_output_topics(deployment):
    async with database.session(deployment.settings, create=True) as connection:
        (issued,) = await billed(Store(deployment.settings, connection))
    later = issued | {"id": issued["id"].replace(":v1", ":v2")}
    await deployment.producer.send_and_wait(deployment.settings.topic("bills"), json.dumps(later).encode(), b"P-1")
    await barred(deployment, "neither in this store nor in the journal")
    assert await deployment.published() == [later]


async def test_the_cache_of_shared_facts_starts_again_when_positions_are_used_again(new_database):
    cache = SharedCache()
    for rate, variable in (("4.000 gr/kWh", "113.00"), ("5.000 gr/kWh", "141.25")):  # × 2,825 kWh
        settings = Settings(database=await new_database())
        async with database.session(settings, create=True) as connection:
            store = Store(settings, connection)
            store.cache = cache
            await billed(store)
            assert [charges(d)["distribution_variable"] for d in await store.bill(amendment(rate))] == [variable]


@broker
async def test_intake_and_the_relay_clear_the_store_when_a_program_runs_them_alone(deployment):
    async with database.session(deployment.settings, create=True) as connection:
        await billed(Store(deployment.settings, connection))
    await deployment.send(HIGHER)
    runtime, drained = Runtime(deployment.settings, await database.open_pool(deployment.settings)), asyncio.Event()
    running = asyncio.gather(Intake(runtime).run(), Relay(runtime).run(drained))
    await deployment.until_status(lambda status: status.consumer_lag == status.outbox == 0)
    runtime.stop()
    drained.set()
    await running
    await runtime.pool.close()
    assert await booked_once(deployment) == ["250"]
