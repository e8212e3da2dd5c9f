"""The whole service through a real broker and a real database."""

import asyncio
import base64
import json
import os
import sys
from pathlib import Path
from subprocess import PIPE

import asyncpg
import httpx
import pytest
from aiokafka import AIOKafkaProducer

from service import kafka
from tests.support import apache_kafka, scenarios
from tests.support.events import assert_deltas_add_up, bill, calorific, final, held, january, reading, run
from tests.support.population import Population
from tests.support.store import until

pytestmark = pytest.mark.broker


async def test_a_reading_becomes_a_bill_and_its_correction_needs_no_run(deployment):
    await deployment.serve()
    await deployment.bill_january()
    await deployment.send(reading("2025-02-01", 1200, time="2025-02-09T10:00:00Z"))
    await deployment.settled()
    records = [record async for record in deployment.records("bills")]
    issued, corrected = (json.loads(record.value) for record in records)
    assert (issued["type"], issued["data"]["gross"]) == ("bill.issued", "216.02")
    assert (corrected["type"], corrected["data"]["delta"]["net"]) == ("bill.corrected", "-22.14")  # 88.57 − 110.71
    assert {record.key for record in records} == {b"P-1"}


# A process for each is slow, so the others go through the database alone, in test_scenarios_in_the_store.py.
@pytest.mark.parametrize("path", scenarios.FILES[::15], ids=lambda path: path.stem)
async def test_a_scenario_ends_in_the_same_bills_as_offline(deployment, path):
    events = scenarios.events_of(path)
    await deployment.serve("intake,worker,relay", kafka_session_timeout_ms=1000)
    for one in events:  # one partition keeps the order, on which the waiver depends
        await deployment.send_raw(json.dumps(one).encode())
        if one["type"] == "billing.run":
            await deployment.settled()
    await deployment.settled()
    published, offline = await deployment.published(), bill(events)
    assert final(published) == final(offline)
    assert_deltas_add_up(published)
    gross = [
        {d["data"]["bill"]: d["data"]["gross"] for d in ds if d["data"].get("lines")} for ds in (published, offline)
    ]
    assert {name: gross[0][name] for name in final(offline)} == {name: gross[1][name] for name in final(offline)}


async def test_several_copies_with_chosen_roles_share_the_work(deployment):
    deployment.environment["GASBILL_GUARD_TYPOS"] = "false"  # the population's rates are random
    population = Population(7, points=40)
    events = population.disordered(7, reach=200)
    await asyncio.gather(deployment.serve(), deployment.serve("worker,relay"), deployment.serve("worker"))
    await deployment.send(*events[:-1])
    await deployment.settled()
    await deployment.send(events[-1])
    await deployment.settled()
    published, offline = await deployment.published(), bill(population.events)
    assert final(published, without=held(offline)) == final(offline, without=held(offline))
    assert len({document["id"] for document in published}) == len(published)
    assert_deltas_add_up(published)


async def test_bad_records_become_one_dead_letter_each_and_their_batch_goes_on(deployment):
    contract, first, second = january()
    binary = [
        (f"ce_{name}", second[name].encode()) for name in ("specversion", "id", "source", "type", "subject", "time")
    ]
    bad = {
        b"not json": "not JSON",
        b'{"a":"\xff"}': "not UTF-8",
        None: "tombstone",
        b'{"a":"\\u0000"}': "NUL",
        b'{"a":"\\ud800"}': "lone surrogate",
        json.dumps(first | {"type": "meter.red"}).encode(): "did you mean 'meter.read'",
        json.dumps(first | {"data": first["data"] | {"m3": 7}}).encode(): "conflict",
        b"x" * 1_000_100: "too large",
    }
    await deployment.send_raw(json.dumps(first).encode(), [("trace", None), ("blob", b"\xff\xfe")])
    for value in bad:
        await deployment.send_raw(value)
    await deployment.send_raw(json.dumps(second["data"]).encode(), [*binary, ("ce_extension", b"\xff")])
    await deployment.send(first, second, contract, *calorific("2025-01"))  # repeats, one of them in the other mode
    await deployment.serve()
    await deployment.settled()
    await deployment.send(run("2025-02-01"))
    assert (await deployment.settled()).dead_letters == len(bad)
    letters = sorted((d["data"] for d in await deployment.published("dead-letters")), key=lambda d: d["offset"])
    for (value, cause), letter in zip(bad.items(), letters, strict=True):
        assert cause in letter["reason"]
        assert letter["truncated"] == (cause == "too large")
        assert letter["truncated"] or (letter["raw_base64"] and base64.b64decode(letter["raw_base64"])) == value
    assert [document["data"]["gross"] for document in await deployment.published()] == ["216.02"]


async def test_sigterm_drains_and_exits_and_a_restart_repeats_nothing(deployment):
    service = await deployment.serve()
    await deployment.bill_january()
    assert await asyncio.to_thread(service.stop) == 0
    lines = [json.loads(line) for line in service.log_file.read_text().splitlines()]
    assert [line["message"] for line in lines] == ["listening", "started", "stopped"]
    await deployment.serve()
    await deployment.settled()
    assert len(await deployment.published()) == 1


async def test_an_outage_of_the_database_shows_on_readyz_and_loses_nothing(deployment, postgres):
    service = await deployment.serve()
    admin = await asyncpg.connect(postgres.url())
    name = deployment.settings.database.rpartition("/")[2]
    await admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    await admin.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1", name)
    await deployment.send(*january(), *calorific("2025-01"))
    async with httpx.AsyncClient(base_url=service.url, trust_env=False) as http:

        async def intake_waits():
            answer = await http.get("/readyz")
            return answer.status_code == 503 and {"database", "intake store"} <= answer.json()["troubles"].keys()

        await until(intake_waits)
        assert (await http.get("/healthz")).status_code == 200
    await admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    await admin.close()
    await deployment.command("run", "--through", "2025-02-01")
    await deployment.settled()
    await until(lambda: asyncio.to_thread(service.is_ready))
    assert [document["data"]["gross"] for document in await deployment.published()] == ["216.02"]


async def test_republishing_sends_the_same_bytes_again(deployment):
    await deployment.serve()
    await deployment.bill_january()
    assert "Queued 1 documents" in await deployment.command("republish", "--since", "2025-01-01")
    await deployment.settled()
    first, second = [record.value async for record in deployment.records("bills")]
    assert first == second


@pytest.mark.apache_kafka
async def test_records_of_an_aborted_transaction_are_not_billed(deployment):
    topic = deployment.settings.topic("readings")
    async with AIOKafkaProducer(**kafka.client_options(deployment.settings), transactional_id=topic) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(topic, json.dumps(reading("2025-02-01", 1900, time="2025-03-01T00:00Z")).encode())
        await producer.abort_transaction()
    await deployment.serve()
    await deployment.bill_january()
    assert [document["data"]["m3"] for document in await deployment.published()] == ["250"]


@pytest.mark.apache_kafka
@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
async def test_the_service_works_over_tls_with_sasl(deployment, broker, mechanism):
    await deployment.serve(**secured(broker, mechanism, apache_kafka.PASSWORD))
    await deployment.bill_january()
    assert [document["data"]["gross"] for document in await deployment.published()] == ["216.02"]


@pytest.mark.apache_kafka
async def test_a_wrong_password_keeps_the_service_unready_and_is_not_logged(deployment, broker):
    service = await deployment.serve(wait=False, **secured(broker, "PLAIN", "not-the-password"))

    async def refused():
        return "waiting to retry" in service.log_file.read_text()

    await until(refused)
    assert not await asyncio.to_thread(service.is_ready)
    assert "not-the-password" not in service.log_file.read_text()


def secured(broker, mechanism, password):
    return {
        "kafka": f"127.0.0.1:{broker.secure_port}",
        "kafka_tls": "true",
        "kafka_ca_file": broker.certificate,
        "kafka_sasl_mechanism": mechanism,
        "kafka_username": apache_kafka.USER,
        "kafka_password": password,
    }


async def test_the_example_producer_and_consumer_work_and_a_repeat_is_booked_once(deployment, tmp_path):
    async def example(name, *arguments):
        script, environment = Path(__file__).parents[2] / "examples" / name, os.environ | deployment.environment
        return await asyncio.create_subprocess_exec(sys.executable, script, *arguments, env=environment, stdout=PIPE)

    await deployment.serve()
    consumer = await example("invoicing.py", tmp_path / "books.sqlite")
    try:
        await deployment.bill_january()
        assert await (await example("producer.py", "P-1", "M-1", "2025-02-01", "1200")).wait() == 0
        await deployment.settled()
        await deployment.command("republish", "--point", "P-1")
        lines = [(await consumer.stdout.readline()).decode().split()[::2] for _ in range(4)]
    finally:
        consumer.kill()
        await consumer.wait()
    assert lines == [["booked", "216.02"], ["booked", "-27.23"], ["repeat", "216.02"], ["repeat", "-27.23"]]
