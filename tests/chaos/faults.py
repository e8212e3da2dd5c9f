"""The faults. Each touches only processes and connections that the run itself started."""

import asyncio
import signal
from collections import Counter
from contextlib import suppress

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

from service import kafka

WEIGHTS = {
    "kill_service": 22,
    "freeze_service": 20,
    "terminate_service": 6,
    "cut_database_connections": 16,
    "cut_kafka_connections": 16,
    "force_rebalance": 8,
    "crash_postgres": 5,
    "kill_broker": 3,
    "kill_service_while_postgres_is_down": 3,
}


class Faults:
    def __init__(self, chance, services, postgres, broker, proxies, settings):
        self.chance, self.services, self.postgres, self.broker = chance, services, postgres, broker
        self.database_proxy, self.kafka_proxy = proxies
        self.settings, self.counts = settings, Counter()
        self.unexpected_exits = []

    def plan(self, count):
        """Every kind at least once, the rarest first, and then by weight."""
        return [*reversed(WEIGHTS), *self.chance.choices(list(WEIGHTS), WEIGHTS.values(), k=count)][:count]

    async def inject(self, name):
        self.check_alive()
        self.counts[name] += 1
        await getattr(self, name)(self.chance.choice(self.services))

    def check_alive(self):
        for service in self.services:
            if service.process.poll() is not None:
                self.unexpected_exits.append(f"a service exited by itself: {service.log_file.read_text()[-800:]}")
                service.start(wait=False)

    async def kill_service(self, service):
        service.kill()
        service.start(wait=False)

    async def terminate_service(self, service):
        await asyncio.to_thread(service.stop)
        service.start(wait=False)

    async def freeze_service(self, service):
        """Sometimes past its Kafka session and its database claims, so that it wakes up as a zombie."""
        process = service.process
        process.send_signal(signal.SIGSTOP)
        asyncio.get_running_loop().call_later(self.chance.choice([0.5, 2, 5, 8]), process.send_signal, signal.SIGCONT)

    async def cut_database_connections(self, _):
        self.database_proxy.cut()

    async def cut_kafka_connections(self, _):
        self.kafka_proxy.cut()

    async def force_rebalance(self, _):
        settings = self.settings
        joining = {"group_id": settings.consumer_group, "session_timeout_ms": 3000, "heartbeat_interval_ms": 500}
        member = AIOKafkaConsumer(
            *settings.input_topics, **kafka.client_options(settings), **joining, enable_auto_commit=False
        )
        with suppress(KafkaError, TimeoutError):
            await asyncio.wait_for(member.start(), 6)
        with suppress(KafkaError, TimeoutError):
            await asyncio.wait_for(member.stop(), 6)

    async def crash_postgres(self, _, meanwhile=None):
        self.postgres.process.send_signal(signal.SIGQUIT)  # no checkpoint: it must recover from its log
        await asyncio.to_thread(self.postgres.process.wait, 60)
        await asyncio.sleep(2 if meanwhile else self.chance.random())
        for service in meanwhile or ():
            await self.kill_service(service)
        await asyncio.to_thread(self.postgres.start)

    async def kill_service_while_postgres_is_down(self, service):
        await self.crash_postgres(service, meanwhile=self.services)

    async def kill_broker(self, _):
        self.broker.kill()
        await asyncio.to_thread(self.broker.start)
