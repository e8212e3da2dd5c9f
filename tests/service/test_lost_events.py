"""No record leaves Kafka unseen."""

import asyncio
import json
import signal

import httpx
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions
from aiokafka.errors import KafkaError

from service import database, kafka
from service.wire.client import READ
from tests.service.test_delivery import secured
from tests.support import apache_kafka, estate, raw_batches
from tests.support.events import reading
from tests.support.store import until

pytestmark = pytest.mark.broker
on_apache_kafka = pytest.mark.apache_kafka
STORED = "SELECT count(*) FROM events WHERE type = 'meter.read'"


def readings(count, first=0):
    return [reading("2025-01-01", 5, f"P-{number}") for number in range(first, first + count)]


def encoded(events):
    return [json.dumps(one).encode() for one in events]


async def until_stored(deployment, count):
    async def check():
        return await deployment.fetchval(STORED) == count

    await until(check, 30)


@on_apache_kafka
async def test_a_header_name_in_latin_2_is_one_dead_letter_and_no_partition_loses_anything(deployment):
    await deployment.send(*readings(200))
    batch = raw_batches.batch_of(encoded(readings(3, 200)), odd=[1])
    assert await raw_batches.produce(deployment.settings, deployment.settings.topic("readings"), 3, batch)
    await deployment.send(*readings(198, 203))
    await deployment.serve()
    await deployment.settled()
    assert await deployment.fetchval(STORED) == 400
    (letter,) = await deployment.published("dead-letters")
    assert "header name" in letter["data"]["reason"]
    await deployment.command("dead-letters", "retry", letter["id"])
    assert await deployment.fetchval(STORED) == 401


@on_apache_kafka
async def test_a_compacted_topic_whose_transactional_sender_restarted_is_read_whole(deployment):
    topic, options = deployment.settings.topic("readings"), kafka.client_options(deployment.settings)
    eager = {"segment_ms": 50, "delete_retention_ms": 0, "min_cleanable_dirty_ratio": 0.0}
    await estate.configure(deployment, "readings", cleanup_policy="compact", **eager)
    await (dead := AIOKafkaProducer(**options, transactional_id=topic)).start()
    await dead.begin_transaction()
    await dead.send_and_wait(topic, b"never committed", b"aborted", partition=0)
    async with AIOKafkaProducer(**options, transactional_id=topic):
        await kafka.close_producer(dead)
    sent = 0

    async def aiokafka_is_stuck():
        nonlocal sent
        await deployment.producer.send_and_wait(topic, *encoded(readings(1, sent)), b"%d" % sent, partition=0)
        sent += 1
        async with AIOKafkaConsumer(**options, isolation_level=kafka.ISOLATION, auto_offset_reset="earliest") as plain:
            plain.assign([TopicPartition(topic, 0)])
            try:
                await plain.getmany(timeout_ms=500)
            except KafkaError:
                return True
        return await asyncio.sleep(0.2)

    await until(aiokafka_is_stuck, 40)
    await deployment.send(*readings(200, sent))
    await deployment.serve()
    assert (await deployment.settled()).dead_letters == 0
    assert await deployment.fetchval(STORED) == sent + 200


@on_apache_kafka
async def test_what_retention_removed_is_a_gap_until_an_operator_acknowledges_it(deployment):
    await asyncio.to_thread((await deployment.serve()).stop)
    for value in encoded(readings(7)):
        await deployment.send_raw(value)
    await estate.expire(deployment, "readings")
    await deployment.send_raw(*encoded(readings(1, 7)))
    service = await deployment.serve()
    (gap,) = (await deployment.settled()).gaps
    assert (gap.topic, gap.partition, gap.first, gap.last) == (deployment.settings.topic("readings"), 0, 0, 6)
    assert await deployment.fetchval(STORED) == 1
    assert "offsets 0 to 6" in await deployment.command("status", code=1)
    async with httpx.AsyncClient(base_url=service.url, trust_env=False) as http:
        assert "gasbill_gaps 1.0" in (await http.get("/metrics")).text
        assert f"/gaps/{gap.id}/acknowledge" in (await http.get("/")).text
    assert "no gap 'gap-1'" in await deployment.command("gaps", "acknowledge", "gap-1", "--reason", "x", code=2)
    await deployment.command("gaps", "acknowledge", gap.id, "--reason", "metering sent them again")
    await deployment.command("status")


@on_apache_kafka
@pytest.mark.parametrize("refill", [1, 9])
async def test_a_topic_made_again_is_a_gap_and_is_read_from_its_start(deployment, refill):
    service = await deployment.serve()
    for value in encoded(readings(3)):
        await deployment.send_raw(value)
    await deployment.settled()
    service.process.send_signal(signal.SIGSTOP)
    await estate.make_again(deployment, "readings", deployment.settings.partitions)
    batch = raw_batches.batch_of(encoded(readings(refill, 3)))
    assert await raw_batches.produce(deployment.settings, deployment.settings.topic("readings"), 0, batch)
    service.process.send_signal(signal.SIGCONT)
    await until_stored(deployment, 3 + refill)
    gaps = (await deployment.settled()).gaps
    assert {gap.cause for gap in gaps} == {"the topic was deleted and made again"}
    assert gaps[0].first in (3, refill)  # it may read on in the new topic before it notices


@on_apache_kafka
async def test_intake_goes_by_the_store_whatever_the_group_says_and_still_commits(deployment):
    await asyncio.to_thread((await deployment.serve()).stop)
    for value in encoded(readings(5)):
        await deployment.send_raw(value)
    place = await commit(deployment, 4)
    await deployment.serve()
    await deployment.settled()
    assert await deployment.fetchval(STORED) == 5

    async def committed():
        return (await kafka.committed(deployment.settings))[place] == 5

    await until(committed)


async def commit(deployment, offset):
    place, settings = TopicPartition(deployment.settings.topic("readings"), 0), deployment.settings
    options = kafka.client_options(settings) | {"group_id": settings.consumer_group, "enable_auto_commit": False}
    async with AIOKafkaConsumer(**options) as consumer:
        consumer.assign([place])
        await consumer.commit({place: offset})
    return place


@on_apache_kafka
async def test_an_upgraded_store_takes_its_first_positions_from_the_group(deployment):
    async with database.session(deployment.settings, create=True) as connection:
        await connection.execute("UPDATE custody SET origin = 'upgraded'")
    for value in encoded(readings(5)):
        await deployment.send_raw(value)
    await commit(deployment, 3)
    await deployment.serve()
    assert not (await deployment.settled()).gaps
    assert await deployment.fetchval(STORED) == 2


@on_apache_kafka
async def test_an_acl_that_refuses_intake_fails_readyz_and_the_doctor_names_it(deployment, broker):
    settings = secured(broker, "PLAIN", apache_kafka.PASSWORD)
    service = await deployment.serve(**settings)
    await estate.deny(deployment, "contracts", READ)
    assert await estate.until_unready(service, "topics") == "TopicAuthorizationFailedError"
    deployment.environment |= {f"GASBILL_{name.upper()}": str(value) for name, value in settings.items()}
    assert "no right to read; grant Read" in await deployment.command("doctor", code=1)


@on_apache_kafka
async def test_a_run_waits_for_readings_behind_a_senders_open_transaction(deployment):
    await deployment.serve()
    topic = deployment.settings.topic("readings")
    producer = AIOKafkaProducer(**kafka.client_options(deployment.settings), transactional_id=topic)
    async with producer, producer.transaction():
        await producer.send_and_wait(topic, *encoded(readings(1)), partition=0)
        await deployment.send_raw(*encoded(readings(1, 1)))
        assert (await deployment.status()).consumer_lag == 2
        deployment.environment["GASBILL_STALL_SECONDS"] = "1"
        assert "events still wait in Kafka" in await deployment.command("run", code=3)
    await deployment.settled()
    assert await deployment.fetchval(STORED) == 2


@on_apache_kafka
async def test_an_added_partition_is_read_within_seconds(deployment):
    await deployment.serve()
    topic, count = deployment.settings.topic("readings"), deployment.settings.partitions

    async def is_added():
        return len(await wire.partitions([topic])) > count

    async with kafka.wire(deployment.settings) as wire, kafka.admin(deployment.settings) as client:
        await client.create_partitions({topic: NewPartitions(count + 1)})
        await until(is_added)
    assert await raw_batches.produce(deployment.settings, topic, count, raw_batches.batch_of(encoded(readings(1))))
    await until_stored(deployment, 1)


async def test_a_publication_for_all_tables_does_not_stop_the_service(deployment):
    async with database.session(deployment.settings, create=True) as connection:
        await connection.execute("CREATE PUBLICATION everything FOR ALL TABLES")
    await deployment.serve()
    await deployment.bill_january()
    assert [document["data"]["gross"] for document in await deployment.published()] == ["216.02"]
