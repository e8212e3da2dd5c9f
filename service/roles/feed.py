"""What FastStream's consumer delivers: each partition's records, from the store's own position and with none left out.

When one batch fails to decode, aiokafka drops what it has drained from other partitions, and moves past it. So after
any error or rebalance the consumer is put back where the store stands.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import ConsumerStoppedError, KafkaError

from events import positions
from events.positions import Place, Position
from events.store import Span
from service import kafka
from service.cancellation import unless_cancelled
from service.operations import gaps
from service.runtime import Runtime
from service.wire.client import Partition

_POLL_MS = 250
_COMMIT_SECONDS = 2
Batch = dict[TopicPartition, list[Any]]


class Feed(ConsumerRebalanceListener):  # type: ignore[misc]
    """`spans` are the offsets of the batch last delivered. With a `failure` its consumer must be replaced."""

    def __init__(self, runtime: Runtime, store_spans: Callable[[Sequence[Any]], Awaitable[None]]) -> None:
        self.runtime, self.tenure = runtime, runtime.tenure
        self.spans: list[Span] = []
        self.reached: dict[Place, Position] = {}
        self.failure: Exception | None = None
        self._store_spans = store_spans
        self._assigned: set[TopicPartition] = set()
        self._in_step = self._closed = False

    @property
    def is_over(self) -> bool:
        return self._closed or self.runtime.stopping.is_set() or self.runtime.tenure != self.tenure

    def close(self) -> None:
        self._closed = True

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        await self.on_partitions_assigned(set())

    async def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._assigned, self._in_step = set(assigned), False

    def rewind(self) -> None:
        self._in_step = False

    def stored(self) -> None:
        self.reached = self.reached | {span[:2]: Position(span.topic_id, span.end) for span in self.spans}
        self.spans = []

    async def next_batch(self, consumer: "FedConsumer", most: int) -> Batch:
        """Never empty, as FastStream would then sleep for its whole batch timeout."""
        while not (self.is_over or self.failure):
            try:
                batch = await unless_cancelled(self._poll(consumer, most))
                self.runtime.recovered("intake fetch")
                if batch:
                    return batch
                if self.spans:  # only the markers of transactions, or aborted records
                    await self._store_spans(())
                    await consumer.commit()
            except ConsumerStoppedError:
                break
            except Exception as error:
                self.rewind()
                await self.runtime.back_off("intake fetch", error)
        self.runtime.wake("intake")
        raise ConsumerStoppedError

    async def _poll(self, consumer: "FedConsumer", most: int) -> Batch:
        was_stored, self.spans = not self.spans, []
        if not (self._in_step and was_stored):
            self.rewind()
            await self._seek_to_store(consumer)
        try:
            batch = await consumer.fetch(most)
        except ConsumerStoppedError:
            raise
        except Exception as error:
            return await self._fetch_with_care(error) if self._in_step else {}
        if not self._in_step:
            return {}
        for place in self._assigned:
            self._note(place, await consumer.position(place))
        return batch

    def _note(self, place: TopicPartition, end: int) -> None:
        topic_id, first = self.reached[place]
        if end > first:
            self.spans.append(Span(place.topic, place.partition, topic_id, first, end))

    async def _seek_to_store(self, consumer: "FedConsumer") -> None:
        assigned = self._assigned
        stored = await positions.load(self.runtime.pool)
        if assigned - stored.keys():
            await self._align()
            stored = await positions.load(self.runtime.pool)
        if assigned is self._assigned:
            self.reached, self._in_step = {place: stored[place] for place in assigned}, True
            for place, position in self.reached.items():
                consumer.seek(place, position.offset)

    async def _align(self) -> list[Partition]:
        settings = self.runtime.settings
        async with self.runtime.pool.acquire() as connection, kafka.wire(settings) as wire:
            return await gaps.align(connection, wire, settings.input_topics)

    async def _fetch_with_care(self, error: Exception) -> Batch:
        """One fetch of each partition with our own decoder. If it gets no further, the fault was the consumer's."""
        before, batch = self.reached, {}
        self.rewind()
        try:
            partitions = await self._align()
            stored = await positions.load(self.runtime.pool)
            self.reached = {place: stored[place] for place in self._assigned}
            async with kafka.wire(self.runtime.settings) as wire:
                for partition in partitions:
                    if (position := self.reached.get(partition.place)) and position.offset < partition.end:
                        batch[partition.place], end = await wire.fetch(partition, position.offset)
                        self._note(partition.place, end)
        except KafkaError as failure:
            self.spans, batch, error = [], {}, failure
        if not self.spans and self.reached == before:
            self.failure = error
        return {place: records for place, records in batch.items() if records}


class FedConsumer(AIOKafkaConsumer):  # type: ignore[misc]
    """FastStream polls and acknowledges through these two methods."""

    def __init__(self, feed: Feed, **options: Any) -> None:
        super().__init__(**options)
        self._feed = feed

    async def getmany(self, timeout_ms: int, max_records: int) -> Batch:
        return await self._feed.next_batch(self, max_records)

    async def commit(self) -> None:
        """For lag tools alone, so a failure costs nothing."""
        assigned = self.assignment()
        if offsets := {TopicPartition(*p): at.offset for p, at in self._feed.reached.items() if p in assigned}:
            with suppress(KafkaError, OSError):
                async with asyncio.timeout(_COMMIT_SECONDS):
                    await unless_cancelled(super().commit(offsets))

    async def fetch(self, most: int) -> Batch:
        batch: Batch = await super().getmany(timeout_ms=_POLL_MS, max_records=most)
        return batch
