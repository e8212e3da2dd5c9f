"""Connecting to Kafka, creating the topics, and asking what still waits in them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from ssl import SSLContext
from typing import Any, Final

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code
from aiokafka.helpers import create_ssl_context

from service.settings import INPUT_TOPICS, OUTPUT_TOPICS, Settings

# Records of aborted transactions were never sent, as far as billing goes.
ISOLATION: Final = "read_committed"


def tls_context(settings: Settings) -> SSLContext | None:
    if not settings.kafka_tls:
        return None
    context: SSLContext = create_ssl_context(
        cafile=settings.kafka_ca_file, certfile=settings.kafka_cert_file, keyfile=settings.kafka_key_file
    )
    return context


def client_options(settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": settings.kafka_servers(),
        "client_id": "gasbill",
        "request_timeout_ms": settings.stall_seconds * 1000,
        "security_protocol": "SSL" if settings.kafka_tls else "PLAINTEXT",
        "ssl_context": tls_context(settings),
    }
    if settings.kafka_sasl_mechanism and settings.kafka_password:
        options |= {
            "security_protocol": "SASL_" + options["security_protocol"],
            "sasl_mechanism": settings.kafka_sasl_mechanism,
            "sasl_plain_username": settings.kafka_username,
            "sasl_plain_password": settings.kafka_password.get_secret_value(),
        }
    return options


@asynccontextmanager
async def admin(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    client = AIOKafkaAdminClient(**client_options(settings))
    try:
        await client.start()
        yield client
    finally:
        await client.close()


async def create_topics(settings: Settings) -> None:
    async with admin(settings) as client:
        existing = set(await client.list_topics())
        copies = min(3, len((await client.describe_cluster())["brokers"]))
        for name in sorted({settings.topic(name) for name in (*INPUT_TOPICS, *OUTPUT_TOPICS)} - existing):
            response = await client.create_topics([NewTopic(name, settings.partitions, copies)])
            for _, code, *detail in response.topic_errors:
                if code and for_code(code) is not TopicAlreadyExistsError:
                    raise for_code(code)(name, *detail)


@dataclass(frozen=True, slots=True)
class Unread:
    """A partition's records from `first` to just before `end` are not stored yet."""

    first: int
    end: int


async def unread(settings: Settings) -> dict[tuple[str, int], Unread]:
    """Found by fetching, as offsets alone mislead: transaction markers take some, and retention removes others."""
    async with admin(settings) as client:
        topics = await client.describe_topics(settings.input_topics)
    partitions = [TopicPartition(t["topic"], p["partition"]) for t in topics for p in t["partitions"]]
    if not partitions:
        return {}
    consumer = AIOKafkaConsumer(
        **client_options(settings),
        group_id=settings.consumer_group,  # to start from its offsets; with no subscription it never joins
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level=ISOLATION,
        fetch_max_wait_ms=20,
        max_partition_fetch_bytes=16_384,
    )
    found: dict[tuple[str, int], Unread] = {}
    try:
        async with asyncio.timeout(settings.stall_seconds):
            await consumer.start()
            consumer.assign(partitions)
            while partitions:
                fetched = await consumer.getmany(*partitions, timeout_ms=30)
                for partition in partitions[:]:
                    end = consumer.highwater(partition)
                    if records := fetched.get(partition):
                        found[partition] = Unread(records[0].offset, max(end or 0, records[-1].offset + 1))
                    elif end is None or await consumer.position(partition) < _readable_end(consumer, partition, end):
                        continue
                    consumer.pause(partition)
                    partitions.remove(partition)
    finally:
        await consumer.stop()
    return found


def _readable_end(consumer: AIOKafkaConsumer, partition: TopicPartition, highwater: int) -> int:
    """An open transaction hides what follows its first record."""
    stable = consumer.last_stable_offset(partition)
    return highwater if stable is None or stable < 0 else min(highwater, stable)


async def wait_until_stored(settings: Settings) -> None:
    """Returns once everything that is in the input topics now has reached the log."""
    waiting = await unread(settings)
    while waiting:
        await asyncio.sleep(0.5)
        now = await unread(settings)
        waiting = {key: then for key, then in waiting.items() if key in now and now[key].first < then.end}
