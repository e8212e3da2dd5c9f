"""Kafka to the log. A partition's position moves in the transaction that stores its records and dead letters."""

import asyncio
import heapq
import logging
from collections.abc import Sequence
from datetime import date
from functools import partial
from itertools import groupby
from typing import Any, cast

import asyncpg
from aiokafka import ConsumerRecord
from aiokafka.errors import TopicAuthorizationFailedError
from faststream import AckPolicy
from faststream.kafka import KafkaBroker, Topic
from faststream.kafka.message import KafkaAckableMessage
from faststream.security import BaseSecurity, SASLPlaintext, SASLScram256, SASLScram512

from events import positions, store
from events.parsing import BadEvent, parse_record
from events.store import Connection, Row, Span
from service import clock, kafka
from service.operations import gaps
from service.operations.dead_letters import conflict_reason, dead_letter
from service.roles.custodian import Custodian
from service.roles.feed import FedConsumer, Feed
from service.runtime import Runtime
from service.settings import Settings
from service.wire.batches import Record
from service.wire.client import READ

log = logging.getLogger(__name__)
_BATCH_RECORDS = 10_000
_CHUNK_RECORDS = 1_000
_NEW_PARTITIONS_MS = 3_000
_SASL = {"PLAIN": SASLPlaintext, "SCRAM-SHA-256": SASLScram256, "SCRAM-SHA-512": SASLScram512}


async def store_batch(
    connection: Connection, records: Sequence[ConsumerRecord], today: date, spans: Sequence[Span] = ()
) -> None:
    """The next chunk is validated while the database stores the one before."""
    storing: asyncio.Task[None] | None = None
    records = _in_sent_order(records)
    try:
        for start in range(0, len(records) or 1, _CHUNK_RECORDS):
            chunk = records[start : start + _CHUNK_RECORDS]
            rows = [_row(record, today) for record in chunk]
            if storing:
                await storing
            covered = spans if start + _CHUNK_RECORDS >= len(records) else _up_to(chunk, spans)
            storing = asyncio.create_task(_store(connection, chunk, rows, covered))
            await asyncio.sleep(0)
    finally:
        if storing:
            await storing


def _up_to(chunk: Sequence[ConsumerRecord], spans: Sequence[Span]) -> list[Span]:
    ends = {(record.topic, record.partition): record.offset + 1 for record in chunk}
    return [span._replace(end=ends[span[:2]]) for span in spans if span[:2] in ends]


def _in_sent_order(records: Sequence[ConsumerRecord]) -> Sequence[ConsumerRecord]:
    """A run counts for the points known when it is stored, so it should not jump what was sent before it."""
    if not any(b"billing.run" in (record.value or b"") or record.headers for record in records):
        return records
    partitions = [list(group) for _, group in groupby(records, key=lambda record: (record.topic, record.partition))]
    return list(heapq.merge(*partitions, key=lambda record: (record.timestamp, b'"through"' in (record.value or b""))))


def _row(record: ConsumerRecord, today: date) -> Row:
    if isinstance(record, Record) and record.fault:
        return dead_letter(record, record.fault)
    try:
        return store.row_of(*parse_record(record.value, record.headers, today))
    except BadEvent as error:
        return dead_letter(record, str(error))
    except Exception as error:  # a fault of ours must not block the partition either
        log.exception("validation failed", extra={"topic": record.topic, "offset": record.offset})
        return dead_letter(record, f"gasbill could not read it: {type(error).__name__}")


async def _store(
    connection: Connection, records: Sequence[ConsumerRecord], rows: list[Row], spans: Sequence[Span]
) -> None:
    appended = await store.append(connection, rows, spans)
    letters = [dead_letter(records[index], conflict_reason(rows[index])) for index in appended.conflicts]
    if not (await store.append(connection, letters, () if appended.advanced else spans)).advanced:
        await store.append(connection, [], spans)  # the letters were there already


def _security(settings: Settings) -> BaseSecurity:
    context = kafka.tls_context(settings)
    if settings.kafka_sasl_mechanism and settings.kafka_username and settings.kafka_password:
        sasl = _SASL[settings.kafka_sasl_mechanism]
        return sasl(settings.kafka_username, settings.kafka_password.get_secret_value(), context, settings.kafka_tls)
    return BaseSecurity(context, settings.kafka_tls)


class Intake:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self._feed = Feed(runtime, self.handle)
        self._wire = kafka.wire(runtime.settings)

    async def run(self) -> None:
        async with self._wire:
            loops = self.runtime.loop("intake", self._consume), self.runtime.loop("topics", self._watch)
            await asyncio.gather(*loops, Custodian(self.runtime).run())

    async def handle(self, records: Sequence[ConsumerRecord]) -> None:
        """A batch that is not stored is fetched again, from the store's positions."""
        feed = self._feed

        async def attempt() -> None:
            if feed.is_over:
                return feed.rewind()
            try:
                async with self.runtime.pool.acquire() as connection:
                    await store_batch(connection, records, clock.today(), feed.spans)
            except asyncpg.SerializationError:
                return feed.rewind()
            return feed.stored()

        await self.runtime.until_done("intake store", attempt)

    async def _watch(self) -> bool:
        """A consumer does not notice that a topic is a new one, and keeps quiet about one that it may not read."""
        if not self.runtime.tenure:
            return False
        topics, feed = self.runtime.settings.input_topics, self._feed
        if denied := [topic.name for topic in await self._wire.topics(topics, with_rights=True) if topic.denies(READ)]:
            raise TopicAuthorizationFailedError(f"no right to read {', '.join(denied)}")
        reached = feed.reached
        async with self.runtime.pool.acquire() as connection:
            await gaps.align(connection, self._wire, topics)
            stored = await positions.load(connection)
        for place, (topic_id, offset) in reached.items():
            if place not in stored or stored[place].topic_id != topic_id or stored[place].offset < offset:
                feed.rewind()
        return False

    async def _consume(self) -> bool:
        """For one tenure, as the store's positions may be older in the next."""
        runtime = self.runtime
        while not (runtime.tenure or runtime.stopping.is_set()):
            runtime.troubles["intake"] = "starting"
            await runtime.nap("intake")
        if runtime.stopping.is_set():
            return False
        self._feed = feed = Feed(runtime, self.handle)
        broker = await self._subscribed(feed)
        try:
            async with asyncio.timeout(
                runtime.settings.stall_seconds + runtime.settings.kafka_session_timeout_ms / 500
            ):
                await broker.start()
            while not (feed.is_over or feed.failure):
                runtime.recovered("intake")
                await runtime.nap("intake")
        finally:
            feed.close()
            await broker.stop()
            for part in ("intake fetch", "intake store"):
                runtime.troubles.pop(part, None)
        if feed.failure:
            raise feed.failure
        return True

    async def _subscribed(self, feed: Feed) -> KafkaBroker:
        settings = self.runtime.settings
        broker = KafkaBroker(
            settings.kafka_servers(),
            security=_security(settings),
            client_id=f"gasbill-{feed.tenure}",  # tells this store's members of the group from another's
            request_timeout_ms=settings.stall_seconds * 1000,
            metadata_max_age_ms=_NEW_PARTITIONS_MS,
            consumer_only=True,
            graceful_timeout=10,
            apply_types=False,
            logger=logging.getLogger("faststream.intake"),
            log_level=logging.DEBUG,  # it would log each batch twice
        )

        async def parser(records: Any) -> KafkaAckableMessage:
            # FastStream's own parser raises on a null or binary header, and the whole batch is then lost.
            return KafkaAckableMessage(raw_message=records, body=b"", consumer=subscriber.consumer)

        async def decoder(message: Any) -> Any:
            return message.raw_message

        subscriber = broker.subscriber(
            *(Topic(name, declare=False) for name in settings.input_topics),
            group_id=settings.consumer_group,
            batch=True,
            max_records=_BATCH_RECORDS,
            listener=feed,
            ack_policy=AckPolicy.NACK_ON_ERROR,
            auto_offset_reset="none",
            isolation_level=kafka.ISOLATION,
            session_timeout_ms=settings.kafka_session_timeout_ms,
            heartbeat_interval_ms=settings.kafka_session_timeout_ms // 5,
            fetch_max_bytes=8_000_000,
            parser=parser,
            decoder=decoder,
            no_reply=True,
        )
        subscriber(self.handle)
        await broker.connect()
        config = broker.config.broker_config
        config.builder = partial(FedConsumer, feed, **cast("partial[Any]", config.builder).keywords)
        return broker
