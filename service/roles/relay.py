"""Keeps the outbox flowing to Kafka, at least once: one lane for documents and one for dead letters."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from aiokafka import AIOKafkaProducer

from events.store import Connection
from service.compatibility import relay_batch
from service.custody.clearing import clear
from service.custody.journal import JournalMoved
from service.custody.standing import Barred
from service.kafka import close_producer, new_producer
from service.roles.custodian import Custodian
from service.roles.outbox import relay_documents, relay_letters
from service.runtime import Runtime
from service.settings import Settings

__all__ = ["Relay", "new_producer", "relay_batch"]
Send = Callable[[Connection, AIOKafkaProducer, Settings], Awaitable[int]]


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
                self._producer = new_producer(settings)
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
            await close_producer(producer)
