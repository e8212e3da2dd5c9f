"""Connecting to Kafka, creating the topics, and asking what still waits in them."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from ssl import SSLContext
from typing import Any, Final

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, UnknownTopicOrPartitionError, for_code
from aiokafka.helpers import create_ssl_context

from events import positions
from events.positions import Place, Position
from events.store import Connection, Pool
from service.cancellation import unless_cancelled
from service.settings import INPUT_TOPICS, JOURNAL, OUTPUT_TOPICS, Settings
from service.wire.client import Wire
from service.wire.patience import patiently

# Records of aborted transactions were never sent, as far as billing goes.
ISOLATION: Final = "read_committed"
RETENTION_DAYS = 90
MESSAGE_BYTES = 2 << 20
_BATCH_BYTES = 120_000  # a broker's limit applies to a batch as a whole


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


def wire(settings: Settings) -> Wire:
    return Wire(client_options(settings))


def new_producer(settings: Settings) -> AIOKafkaProducer:
    return AIOKafkaProducer(
        **client_options(settings),
        acks="all",
        enable_idempotence=settings.kafka_idempotent,
        max_batch_size=_BATCH_BYTES,
        max_request_size=MESSAGE_BYTES,
    )


async def close_producer(producer: AIOKafkaProducer) -> None:
    with suppress(Exception):
        async with asyncio.timeout(2):
            await unless_cancelled(producer.stop())
    await producer.client.close()


@asynccontextmanager
async def producing(settings: Settings) -> AsyncIterator[AIOKafkaProducer]:
    producer = new_producer(settings)
    try:
        async with asyncio.timeout(settings.stall_seconds):
            await producer.start()
        yield producer
    finally:
        await close_producer(producer)


def _safe_settings(copies: int) -> dict[str, str]:
    return {
        "cleanup.policy": "delete",
        "retention.ms": str(RETENTION_DAYS * 86_400_000),
        "retention.bytes": "-1",
        "min.insync.replicas": "2" if copies > 2 else "1",
        "unclean.leader.election.enable": "false",
        "max.message.bytes": str(MESSAGE_BYTES),
    }


async def create_topics(settings: Settings) -> None:
    """Returns when the new topics answer: the controller confirms them before the brokers have made them."""
    wanted = {settings.topic(name): settings.partitions for name in (*INPUT_TOPICS, *OUTPUT_TOPICS)}
    wanted[settings.topic(JOURNAL)] = 1
    async with admin(settings) as client:
        if not (missing := sorted(wanted.keys() - set(await client.list_topics()))):
            return
        copies = min(3, len((await client.describe_cluster())["brokers"]))
        topics = [NewTopic(name, wanted[name], copies, topic_configs=_safe_settings(copies)) for name in missing]
        for name, code, *detail in (await client.create_topics(topics)).topic_errors:
            if code and for_code(code) is not TopicAlreadyExistsError:
                raise for_code(code)(f"{name} is missing or hidden from gasbill, and cannot be created", *detail)
    async with wire(settings) as brokers:
        await brokers.partitions(missing, settings.stall_seconds)


@dataclass(frozen=True, slots=True)
class Unread:
    """A partition's records from `first` to just before `end` are not stored yet."""

    first: int
    end: int


async def group_members(settings: Settings) -> list[str]:
    """The ids of the consumer group's members. Each starts with its client's id."""

    async def ask() -> list[str]:
        (answer,) = await client.describe_consumer_groups([settings.consumer_group])
        error, name, _, _, _, members, *_ = answer.groups[0]
        if error:
            raise for_code(error)(name)
        return [member[0] for member in members]

    async with admin(settings) as client:
        return await patiently(ask)


async def committed(settings: Settings) -> dict[Place, int]:
    """The consumer group's offsets. They are for lag tools, and for a store that has no positions of its own yet."""
    async with admin(settings) as client:
        topics = await client.describe_topics(settings.input_topics)
        places = [TopicPartition(t["topic"], p["partition"]) for t in topics for p in t["partitions"]]
        if not places:
            return {}
        found = await patiently(lambda: client.list_consumer_group_offsets(settings.consumer_group, partitions=places))
    return {place: one.offset for place, one in found.items() if one.offset >= 0}


async def unread(settings: Settings, stored: Mapping[Place, Position] | None = None) -> dict[Place, Unread]:
    """What lies behind a sender's open transaction counts too, as a run must not overtake it."""
    async with asyncio.timeout(settings.stall_seconds), wire(settings) as brokers:
        topics = await brokers.topics(settings.input_topics)
        names = [topic.name for topic in topics if topic.error != UnknownTopicOrPartitionError.errno]
        partitions = await brokers.partitions(names) if names else []
        offsets = await committed(settings) if partitions and not stored else {}
    found = {}
    for one in partitions:
        first = max(offsets.get(one.place, 0), one.start)
        if (position := (stored or {}).get(one.place)) and position.topic_id == one.topic_id:
            first = position.offset if position.offset <= one.end else one.start
        if first < one.end:
            found[one.place] = Unread(first, one.end)
    return found


async def wait_until_stored(settings: Settings, database: Connection | Pool | None = None) -> None:
    """Returns once everything that is in the input topics now has reached the log."""

    async def unread_now() -> dict[Place, Unread]:
        return await unless_cancelled(unread(settings, await positions.load(database) if database else None))

    waiting = await unread_now()
    while waiting:
        await asyncio.sleep(0.25)
        now = await unread_now()
        waiting = {key: then for key, then in waiting.items() if key in now and now[key].first < then.end}
