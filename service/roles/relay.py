"""The outbox to Kafka, at least once and in order. A row is deleted only after the broker has confirmed it."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaProducer

from events.store import Connection, Lock
from service import kafka
from service.operations import dead_letters
from service.runtime import Runtime
from service.settings import Settings

_BATCH = 500
_HEADERS = [("content-type", b"application/cloudevents+json; charset=UTF-8")]


async def relay_batch(connection: Connection, producer: AIOKafkaProducer, settings: Settings) -> int:
    """One relay works at a time, always from the oldest row. Returns how many it sent."""
    async with connection.transaction():
        if not await connection.fetchval("SELECT pg_try_advisory_xact_lock($1)", Lock.RELAY):
            return 0  # the relay that has it looks again when it is done
        rows = await connection.fetch(
            """SELECT position, id, type, convert_to(subject, 'UTF8') AS key, convert_to(body, 'UTF8') AS body
            FROM (SELECT position FROM outbox ORDER BY position LIMIT $1) queued,
            LATERAL (SELECT id, type, subject, body FROM events WHERE position = queued.position OFFSET 0) found
            ORDER BY position""",
            _BATCH,
        )
        async with asyncio.timeout(settings.stall_seconds):
            for wave in _waves(rows):
                confirmations = [await producer.send(*_record(row, settings), headers=_HEADERS) for row in wave]
                await asyncio.gather(*confirmations)
        if rows:
            await connection.execute("DELETE FROM outbox WHERE position = ANY ($1)", [row[0] for row in rows])
        return len(rows)


def _record(row: Any, settings: Settings) -> tuple[str, bytes, bytes]:
    if row["type"] == dead_letters.RECORDED:
        return settings.topic("dead-letters"), dead_letters.for_topic(row["body"]), row["id"].encode()
    return settings.topic("bills" if row["type"].startswith("bill.") else "notices"), row["body"], row["key"]


def _waves(rows: Sequence[Any]) -> Iterator[list[Any]]:
    """A version is sent only once the one before it is confirmed, so a failed send cannot leave a gap."""
    wave: list[Any] = []
    bills: set[str] = set()
    for row in rows:
        bill = row["id"].rpartition(":v")[0] or row["id"]
        if bill in bills:
            yield wave
            wave, bills = [], set()
        wave.append(row)
        bills.add(bill)
    yield wave


def new_producer(settings: Settings) -> AIOKafkaProducer:
    return AIOKafkaProducer(
        **kafka.client_options(settings),
        acks="all",
        enable_idempotence=settings.kafka_idempotent,
        max_batch_size=512_000,
    )


class Relay:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self._producer: AIOKafkaProducer | None = None

    async def run(self, drained: asyncio.Event) -> None:
        """When the process stops, it still sends what the workers issue until `drained` is set."""
        try:
            await self.runtime.loop("outbox", self._step)
            await drained.wait()
            with suppress(Exception):  # what is left stays in the outbox
                async with asyncio.timeout(5):
                    while self._producer and await self._step():
                        pass
        finally:
            await self._drop_producer()

    async def _step(self) -> bool:
        settings = self.runtime.settings
        try:
            if self._producer is None:
                await kafka.create_topics(settings)
                self._producer = new_producer(settings)
                async with asyncio.timeout(settings.stall_seconds):
                    await self._producer.start()
            async with self.runtime.pool.acquire() as connection:
                return await relay_batch(connection, self._producer, settings) > 0
        except Exception:
            await self._drop_producer()  # its sequence numbers may be broken
            raise

    async def _drop_producer(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            with suppress(Exception):
                async with asyncio.timeout(2):
                    await producer.stop()
            await producer.client.close()
