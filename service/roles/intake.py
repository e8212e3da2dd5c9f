"""Kafka to the log. Offsets are committed only after a batch, its dead letters included, is stored."""

import asyncio
import heapq
import logging
from collections.abc import Sequence
from datetime import date, datetime
from itertools import groupby
from typing import Any

from aiokafka import ConsumerRecord
from faststream import AckPolicy
from faststream.kafka import KafkaBroker, Topic
from faststream.kafka.message import KafkaAckableMessage
from faststream.security import BaseSecurity, SASLPlaintext, SASLScram256, SASLScram512

from events import store
from events.parsing import BadEvent, parse_record
from events.store import Connection, Row
from events.values import WARSAW
from service import kafka
from service.operations.dead_letters import conflict_reason, dead_letter
from service.runtime import Runtime
from service.settings import Settings

log = logging.getLogger(__name__)
_BATCH_RECORDS = 10_000
_CHUNK_RECORDS = 1_000
_SASL = {"PLAIN": SASLPlaintext, "SCRAM-SHA-256": SASLScram256, "SCRAM-SHA-512": SASLScram512}


async def store_batch(connection: Connection, records: Sequence[ConsumerRecord], today: date) -> None:
    """The next chunk is validated while the database stores the one before."""
    storing: asyncio.Task[None] | None = None
    records = _in_sent_order(records)
    try:
        for start in range(0, len(records), _CHUNK_RECORDS):
            chunk = records[start : start + _CHUNK_RECORDS]
            rows = [_row(record, today) for record in chunk]
            if storing:
                await storing
            storing = asyncio.create_task(_store(connection, chunk, rows))
            await asyncio.sleep(0)
    finally:
        if storing:
            await storing


def _in_sent_order(records: Sequence[ConsumerRecord]) -> Sequence[ConsumerRecord]:
    """A run counts for the points known when it is stored, so it should not jump what was sent before it."""
    if not any(b"billing.run" in (record.value or b"") or record.headers for record in records):
        return records
    partitions = [list(group) for _, group in groupby(records, key=lambda record: (record.topic, record.partition))]
    return list(heapq.merge(*partitions, key=lambda record: (record.timestamp, b'"through"' in (record.value or b""))))


def _row(record: ConsumerRecord, today: date) -> Row:
    try:
        return store.row_of(*parse_record(record.value, record.headers, today))
    except BadEvent as error:
        return dead_letter(record, str(error))
    except Exception as error:  # a fault of ours must not block the partition either
        log.exception("validation failed", extra={"topic": record.topic, "offset": record.offset})
        return dead_letter(record, f"gasbill could not read it: {type(error).__name__}")


async def _store(connection: Connection, records: Sequence[ConsumerRecord], rows: list[Row]) -> None:
    conflicts = (await store.append(connection, rows)).conflicts
    await store.append(connection, [dead_letter(records[index], conflict_reason(rows[index])) for index in conflicts])


def _security(settings: Settings) -> BaseSecurity:
    context = kafka.tls_context(settings)
    if settings.kafka_sasl_mechanism and settings.kafka_username and settings.kafka_password:
        sasl = _SASL[settings.kafka_sasl_mechanism]
        return sasl(settings.kafka_username, settings.kafka_password.get_secret_value(), context, settings.kafka_tls)
    return BaseSecurity(context, settings.kafka_tls)


class Intake:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime

    async def run(self) -> None:
        await self.runtime.until_done("intake", self._consume)

    async def handle(self, records: Sequence[ConsumerRecord]) -> None:
        async def attempt() -> None:
            async with self.runtime.pool.acquire() as connection:
                await store_batch(connection, records, datetime.now(WARSAW).date())

        if not await self.runtime.until_done("intake store", attempt):
            raise InterruptedError("stopping with a batch not stored; it stays in Kafka")

    async def _consume(self) -> None:
        runtime, settings = self.runtime, self.runtime.settings
        await kafka.create_topics(settings)
        broker = KafkaBroker(
            settings.kafka_servers(),
            security=_security(settings),
            client_id="gasbill",
            request_timeout_ms=settings.stall_seconds * 1000,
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
            batch_timeout_ms=2_000,
            ack_policy=AckPolicy.NACK_ON_ERROR,
            auto_offset_reset="earliest",
            isolation_level=kafka.ISOLATION,
            session_timeout_ms=settings.kafka_session_timeout_ms,
            heartbeat_interval_ms=settings.kafka_session_timeout_ms // 5,
            fetch_max_bytes=8_000_000,
            parser=parser,
            decoder=decoder,
            no_reply=True,
        )
        subscriber(self.handle)
        try:
            await broker.start()
            runtime.recovered("intake")
            await runtime.stopping.wait()
        finally:
            await broker.stop()
