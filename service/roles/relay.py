"""The outbox to Kafka, at least once and in order. A row is deleted only after the broker has confirmed it."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaProducer

from events.packing import unpacked
from events.store import Connection, Lock
from service import kafka
from service.custody import standing
from service.custody.clearing import clear
from service.custody.journal import JournalMoved, Writer
from service.custody.standing import Barred
from service.roles.custodian import Custodian
from service.roles.sending import Sending
from service.runtime import Runtime
from service.settings import Settings

_BATCH = 500
_LETTERS_AT_ONCE = 50
_COLUMNS = "position, refused, id, type, subject, stored_at, body"
Send = Callable[[Connection, AIOKafkaProducer, Settings], Awaitable[int]]


async def _is_our_turn(connection: Connection, lock: Lock) -> bool:
    """The relay that has the lock looks again when it is done."""
    return bool(await connection.fetchval("SELECT is_cleared() AND pg_try_advisory_xact_lock($1)", lock))


async def _oldest_documents(connection: Connection) -> list[Any]:
    """A point whose document is set aside waits as a whole, so that its versions stay in order."""
    rows = await connection.fetch(
        f"""SELECT {_COLUMNS} FROM outbox,
        LATERAL (SELECT id, type, subject, stored_at, body FROM events WHERE position = outbox.position OFFSET 0) found
        WHERE document AND subject NOT IN (
            SELECT (SELECT subject FROM events WHERE position = aside.position) FROM outbox aside
            WHERE retry_at > now() AND document
        ) ORDER BY position LIMIT $1""",
        _BATCH,
    )
    return [dict(row.items(), body=unpacked(row["body"])) for row in rows]


async def relay_documents(connection: Connection, producer: AIOKafkaProducer, settings: Settings) -> int:
    """One relay works at a time, always from the oldest row, and writes the journal first."""
    sending = Sending(producer, settings)
    async with connection.transaction():
        if not await _is_our_turn(connection, Lock.RELAY):
            return 0
        found, rows = await standing.load(connection), await _oldest_documents(connection)
        journal = Writer(producer, settings, found)
        if found.journal_id:
            await journal.catch_up(connection, [(r["position"], r["stored_at"], r["body"], False) for r in rows])
        await sending.send(connection, rows)
        if found.journal_id:
            await journal.save(connection, sending.confirmed)
    return sending.result()


async def relay_letters(connection: Connection, producer: AIOKafkaProducer, settings: Settings) -> int:
    """With a lock and a producer of their own, so that no dead letter ever holds up a bill."""
    sending = Sending(producer, settings)
    async with connection.transaction():
        if not await _is_our_turn(connection, Lock.LETTERS):
            return 0
        rows = await connection.fetch(
            f"""SELECT {_COLUMNS} FROM (
                SELECT position, refused FROM outbox WHERE NOT document AND coalesce(retry_at <= now(), true)
                ORDER BY position LIMIT $1
            ) queued JOIN events USING (position) ORDER BY position""",
            _LETTERS_AT_ONCE,
        )
        await sending.send(connection, rows)
    return sending.result()


async def relay_batch(connection: Connection, producer: AIOKafkaProducer, settings: Settings) -> int:
    """Both kinds in turn. Returns how many it sent."""
    return await relay_documents(connection, producer, settings) + await relay_letters(connection, producer, settings)


def new_producer(settings: Settings) -> AIOKafkaProducer:
    return kafka.new_producer(settings)


class Relay:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime

    async def run(self, drained: asyncio.Event) -> None:
        """When the process stops, it still sends what the workers issue until `drained` is set."""
        lanes = _Lane(self.runtime, "outbox", relay_documents), _Lane(self.runtime, "letters", relay_letters)
        await asyncio.gather(*(lane.run(drained) for lane in lanes), Custodian(self.runtime).run())


class _Lane:
    def __init__(self, runtime: Runtime, name: str, send: Send) -> None:
        self._runtime, self._name, self._send = runtime, name, send
        self._producer: AIOKafkaProducer | None = None

    async def run(self, drained: asyncio.Event) -> None:
        try:
            await self._runtime.loop(self._name, self._step)
            await drained.wait()
            with suppress(Exception):  # what is left stays in the outbox
                async with asyncio.timeout(5):
                    while self._producer and await self._step():
                        pass
        finally:
            await self._drop_producer()

    async def _step(self) -> bool:
        settings = self._runtime.settings
        if not self._runtime.tenure:
            return False
        try:
            if self._producer is None:
                self._producer = kafka.new_producer(settings)
                async with asyncio.timeout(settings.stall_seconds):
                    await self._producer.start()
            async with self._runtime.pool.acquire() as connection:
                try:
                    return await self._send(connection, self._producer, settings) > 0
                except JournalMoved:
                    with suppress(Barred):  # the custodian reports it
                        await clear(connection, settings)
                    return True
        except BaseException:
            await self._drop_producer()  # its sequence numbers may be broken
            raise

    async def _drop_producer(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await kafka.close_producer(producer)
