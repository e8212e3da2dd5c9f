"""From a late reading on Kafka to its correction on Kafka."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Iterator
from math import ceil

from aiokafka import AIOKafkaConsumer, TopicPartition

from benchmarks import fleet
from benchmarks.rig import Rig
from service import kafka
from tests.support.population import month_after

EVERY_SECONDS = 0.05
_PROBE = re.compile(rb'"causes":\[[^\]]*"id":"(\d+)-late"')


def late_reading(number: int, month: int) -> tuple[str, bytes]:
    """One m³ less than the reading that closed the month."""
    at = month_after(fleet.FIRST, month + 1)
    data = {"meter": "M1", "at": at, "m3": fleet.register(number, month + 1) - 1}
    return fleet.encoded("meter.read", fleet.point_name(number), "late", at.replace(day=9), **data)


async def probe(rig: Rig, numbers: Iterator[int], month: int, go_on: Callable[[int], Awaitable[bool]]) -> list[float]:
    """Milliseconds, in order of size. Probes go out at a steady pace, whether or not the earlier ones are back."""
    settings = rig.deployment.settings
    partitions = [TopicPartition(settings.topic("bills"), number) for number in range(settings.partitions)]
    sent: dict[bytes, float] = {}
    took: list[float] = []

    async def listen(consumer: AIOKafkaConsumer) -> None:
        while True:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                for record in records:
                    if record.key in sent and _PROBE.search(record.value):
                        took.append(1000 * (time.perf_counter() - sent.pop(record.key)))

    async with AIOKafkaConsumer(**kafka.client_options(settings), fetch_max_wait_ms=10) as consumer:
        consumer.assign(partitions)
        await consumer.seek_to_end()
        listening = asyncio.create_task(listen(consumer))
        for count, number in enumerate(numbers):
            if not await go_on(count):
                break
            subject, body = late_reading(number, month)
            sent[subject.encode()] = time.perf_counter()
            await rig.deployment.producer.send(settings.topic("readings"), body, subject.encode())
            await asyncio.sleep(EVERY_SECONDS)
        async with asyncio.timeout(60):
            while sent:
                await asyncio.sleep(0.05)
        listening.cancel()
    return sorted(took)


def percentile(ordered: list[float], share: float) -> float:
    return ordered[max(0, ceil(share * len(ordered)) - 1)]
