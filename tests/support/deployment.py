"""Real `gasbill serve` processes, seen from outside: through Kafka, HTTP and the command line."""

import asyncio
import json
import time
from copy import copy

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from events.payloads import PAYLOADS
from service import database, kafka
from service.local.gasbill import Gasbill
from service.operations.status import status
from service.settings import Settings
from tests.support.events import calorific, january, run
from tests.support.store import command, until


def settings_of(environment):
    return Settings(**{name.removeprefix("GASBILL_").lower(): value for name, value in environment.items()})


class Deployment:
    def __init__(self, folder, environment):
        self.folder, self.environment, self.settings = folder, environment, settings_of(environment)
        self.services = []

    async def __aenter__(self):
        await kafka.create_topics(self.settings)
        options = kafka.client_options(self.settings)
        self.producer = AIOKafkaProducer(**options, acks="all", max_request_size=2_000_000, max_batch_size=200_000)
        await self.producer.start()
        return self

    async def __aexit__(self, *_):
        for service in self.services:
            service.kill()
        await self.producer.stop()

    async def serve(self, roles=None, wait=True, **settings):
        more = {f"GASBILL_{name.upper()}": str(value) for name, value in settings.items()}
        self.services.append(service := Gasbill(self.folder, self.environment | more, roles))
        await asyncio.to_thread(service.start, wait)
        return service

    async def send(self, *events):
        sent = []
        for one in events:
            topic = self.settings.topic(PAYLOADS[one["type"]].topic)
            sent.append(await self.producer.send(topic, json.dumps(one).encode(), one["subject"].encode()))
        await asyncio.gather(*sent)

    async def send_raw(self, value, headers=None):
        await self.producer.send_and_wait(self.settings.topic("readings"), value, b"key", partition=0, headers=headers)

    async def bill_january(self):
        await self.send(*january(), *calorific("2025-01"))
        await self.settled()
        await self.send(run("2025-02-01"))
        await self.settled()

    async def fetchval(self, query, *arguments):
        async with database.session(self.settings) as connection:
            return await connection.fetchval(query, *arguments)

    async def until_status(self, condition):
        async def check():
            return found if condition(found := await self.status()) else await asyncio.sleep(0.1)

        return await until(check)

    def on(self, url):
        """The same topics, with another database."""
        other = copy(self)
        other.environment = self.environment | {"GASBILL_DATABASE": url}
        other.settings = settings_of(other.environment)
        return other

    async def status(self):
        async with database.session(self.settings) as connection:
            return await status(connection, self.settings)

    async def settled(self, seconds=90):
        async def check():
            found = await self.status()
            return found if found.is_settled and not found.kafka_error else await asyncio.sleep(0.1)

        return await until(check, seconds)

    async def records(self, topic):
        """Everything in an output topic now."""
        partitions = [TopicPartition(self.settings.topic(topic), n) for n in range(self.settings.partitions)]
        options, deadline = kafka.client_options(self.settings), time.monotonic() + 300
        async with AIOKafkaConsumer(**options, auto_offset_reset="earliest", fetch_max_wait_ms=20) as consumer:
            consumer.assign(partitions)
            reached = dict.fromkeys(partitions, 0)
            while any(consumer.highwater(p) is None or reached[p] < consumer.highwater(p) for p in partitions):
                assert time.monotonic() < deadline
                for partition, records in (await consumer.getmany(timeout_ms=50)).items():
                    reached[partition] = records[-1].offset + 1
                    for record in records:
                        yield record

    async def published(self, topic="bills"):
        return [json.loads(record.value) async for record in self.records(topic)]

    async def command(self, *arguments, code=0):
        return await command(self.environment, *arguments, code=code)
