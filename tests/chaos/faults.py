"""The faults. Each touches only processes and connections that the run itself started."""

import asyncio
import signal
import subprocess
from collections import Counter
from contextlib import suppress

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

from service import kafka
from service.cancellation import unless_cancelled
from tests.chaos.estate import DATABASE
from tests.support import raw_batches
from tests.support.store import command, until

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
    "send_undecodable_batch": 10,
    "restore_older_backup": 4,
}
# With replicas, a broker's death and the database's have other consequences.
REPLICATED_WEIGHTS = {name: weight for name, weight in WEIGHTS.items() if name != "kill_broker"}
REPLICATED_WEIGHTS |= {"crash_postgres": 2, "kill_service_while_postgres_is_down": 1, "kill_leader": 4, "fail_over": 3}


class Faults:
    def __init__(self, chance, services, estate, settings):
        self.chance, self.services, self.estate = chance, services, estate
        self.settings, self.counts = settings, Counter()
        self.unexpected_exits, self._restarting = [], None
        self._backup, self._since_restore = estate.folder / "backup", 0

    def plan(self, count):
        """Every kind at least once, and then by weight. A restore comes late enough to have something to lose."""
        weights = REPLICATED_WEIGHTS if self.estate.replicated else WEIGHTS
        first = sorted(weights, key=lambda name: (name == "restore_older_backup", weights[name]))
        return [*first, *self.chance.choices(list(weights), weights.values(), k=count)][:count]

    async def inject(self, name):
        self.check_alive()
        if self._since_restore in (0, 6):  # the first may be from before the store has caught up
            await self._take_backup()
        self.counts[name] += 1
        self._since_restore += 1
        await getattr(self, name)(self.chance.choice(self.services))

    async def finish(self):
        if self._restarting:
            await self._restarting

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
        self.estate.database_proxy.cut()

    async def cut_kafka_connections(self, _):
        for proxy in self.estate.kafka_proxies:
            proxy.cut()

    async def force_rebalance(self, _):
        settings = self.settings
        joining = {"group_id": settings.consumer_group, "session_timeout_ms": 3000, "heartbeat_interval_ms": 500}
        member = AIOKafkaConsumer(
            *settings.input_topics, **kafka.client_options(settings), **joining, enable_auto_commit=False
        )
        with suppress(KafkaError, OSError):
            await asyncio.wait_for(unless_cancelled(member.start()), 6)
        with suppress(KafkaError, OSError):
            await asyncio.wait_for(unless_cancelled(member.stop()), 6)

    async def crash_postgres(self, _, meanwhile=None):
        self.estate.postgres.process.send_signal(signal.SIGQUIT)  # no checkpoint: it must recover from its log
        await asyncio.to_thread(self.estate.postgres.process.wait, 60)
        await asyncio.sleep(2 if meanwhile else self.chance.random())
        for service in meanwhile or ():
            await self.kill_service(service)
        await asyncio.to_thread(self.estate.postgres.start)

    async def kill_service_while_postgres_is_down(self, service):
        await self.crash_postgres(service, meanwhile=self.services)

    async def kill_broker(self, _):
        self.estate.brokers[0].kill()
        await asyncio.to_thread(self.estate.brokers[0].start)

    async def kill_leader(self, _):
        """Once all replicas are in sync. The next faults come while it is away."""
        await self.finish()
        names = [
            self.settings.topic(name) for name in (self.chance.choice(["journal", "bills", "readings"]), "journal")
        ]

        async def leader():
            async with kafka.wire(self.settings) as wire:
                topics = await wire.topics(names + self.settings.input_topics)
            in_sync = all(topic.in_sync == topic.replicas == 3 for topic in topics)
            return in_sync and next(topic.leaders[0] for topic in topics if topic.name == names[0])

        broker = self.estate.brokers[await patiently(leader) - 1]
        broker.kill()
        self._restarting = asyncio.create_task(asyncio.to_thread(broker.start))

    async def fail_over(self, _):
        estate = self.estate
        estate.postgres.process.send_signal(signal.SIGQUIT)
        await asyncio.to_thread(estate.postgres.process.wait, 60)
        estate.postgres = estate.standby
        await estate.administer("SELECT pg_promote()")
        estate.database_proxy.target = estate.postgres.port
        await estate.add_standby()

    async def send_undecodable_batch(self, _):
        batch, partition = (
            raw_batches.batch_of([b"{}", b"[]"], odd=[0]),
            self.chance.randrange(self.settings.partitions),
        )
        await patiently(lambda: raw_batches.produce(self.settings, self.settings.topic("readings"), partition, batch))

    async def _take_backup(self):
        """A dump and an export in turn."""
        postgres = self.estate.postgres
        if self.counts["restore_older_backup"] % 2:
            await command({"GASBILL_DATABASE": postgres.url(DATABASE)}, "export", "log", "-o", self._backup)
        else:
            await self._run(postgres.program("pg_dump"), "-f", self._backup, postgres.url(DATABASE))

    async def restore_older_backup(self, _):
        """Under the running services, with no step of any runbook."""
        estate, url = self.estate, self.estate.postgres.url("restored")
        await estate.administer("CREATE DATABASE restored")
        if self.counts["restore_older_backup"] % 2:
            await self._run(estate.postgres.program("psql"), "-1", "-v", "ON_ERROR_STOP=1", "-f", self._backup, url)
        else:
            await command({"GASBILL_DATABASE": url}, "restore", self._backup)
        await estate.administer(
            f"DROP DATABASE {DATABASE} WITH (FORCE)", f"ALTER DATABASE restored RENAME TO {DATABASE}"
        )
        self._since_restore = 0

    @staticmethod
    async def _run(*arguments):
        await asyncio.to_thread(subprocess.run, arguments, check=True, stdout=subprocess.DEVNULL, timeout=300)


async def patiently(attempt):
    async def once():
        with suppress(KafkaError, OSError):
            if found := await attempt():
                return found
        return await asyncio.sleep(0.2)

    return await until(once, 120)
