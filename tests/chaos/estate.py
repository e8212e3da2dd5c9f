"""The servers of a fault run: one of each, or three brokers and a synchronous standby."""

import asyncio
import os
import subprocess

import asyncpg

from service.local.postgres import Postgres
from service.local.processes import LOOPBACK
from tests.chaos.proxy import Proxy
from tests.support.apache_kafka import ApacheKafka

DATABASE = "gasbill"
_REPLICATED = {"synchronous_standby_names": "*", "wal_keep_size": "512MB", "wal_retrieve_retry_interval": "100ms"}


class Standby(Postgres):
    def __init__(self, primary):
        super().__init__(**primary._settings)
        self._primary, self._programs = primary, primary._programs

    def _initialise(self, data):
        if "user" in self._options:
            os.chown(self.folder, self._options["user"], self._options["group"])
        copying = [self.program("pg_basebackup"), "-d", self._primary.url(), "-D", data, "-R", "-c", "fast", "-N"]
        subprocess.run(copying, check=True, timeout=120, **self._options)


class Estate:
    """The service reaches each server through a proxy, whose connections can be cut."""

    def __init__(self, stack, folder, replicated):
        self.stack, self.folder, self.replicated = stack, folder, replicated
        self.brokers = ApacheKafka.three(folder) if replicated else [ApacheKafka(folder)]
        self.standby = None

    async def start(self):
        self.kafka_proxies = [await self.stack.enter_async_context(Proxy(broker.port)) for broker in self.brokers]
        for broker, proxy in zip(self.brokers, self.kafka_proxies, strict=True):
            broker.advertised_port = proxy.port
            self.stack.callback(broker.close)
        await asyncio.gather(self._start_postgres(), *(asyncio.to_thread(broker.start) for broker in self.brokers))
        self.database_proxy = await self.stack.enter_async_context(Proxy(self.postgres.port))
        await self.administer(f"CREATE DATABASE {DATABASE}")
        return {
            "GASBILL_DATABASE": f"postgresql://gasbill@{LOOPBACK}:{self.database_proxy.port}/{DATABASE}",
            "GASBILL_KAFKA": ",".join(f"{LOOPBACK}:{proxy.port}" for proxy in self.kafka_proxies),
        }

    async def _start_postgres(self):
        primary = Postgres(fsync="on", **(_REPLICATED if self.replicated else {}))
        self.postgres = await asyncio.to_thread(self.stack.enter_context, primary)
        if self.replicated:
            await self.add_standby()

    async def add_standby(self):
        self.standby = await asyncio.to_thread(self.stack.enter_context, Standby(self.postgres))

    async def administer(self, *statements):
        connection = await asyncpg.connect(self.postgres.url())
        try:
            for statement in statements:
                await connection.execute(statement)
        finally:
            await connection.close()
