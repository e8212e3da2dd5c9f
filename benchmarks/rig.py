"""One installation under measurement: its database, its topics and its processes."""

import asyncio
import os
import re
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import asyncpg

from benchmarks import fleet
from events import store
from events.parsing import parse_event
from service import database
from service.local.gasbill import Gasbill
from tests.support.deployment import Deployment

_BUSY = """SELECT EXISTS (SELECT FROM shared_facts WHERE NOT fanned_out)
    OR (SELECT position FROM marks WHERE bulk ORDER BY position LIMIT 1) IS NOT NULL
    OR (SELECT position FROM marks WHERE NOT bulk ORDER BY position LIMIT 1) IS NOT NULL
    OR ($1 AND (SELECT min(position) FROM outbox) IS NOT NULL)"""
Events = Iterable[tuple[str, bytes]]


class Rig:
    def __init__(self, deployment: Deployment, connection: store.Connection) -> None:
        self.deployment, self.connection = deployment, connection
        self.peak_rss_mb = 0.0

    @classmethod
    @asynccontextmanager
    async def create(
        cls, name: str, folder: Path, postgres: Any, broker: Any, guarded: bool = False
    ) -> AsyncIterator["Rig"]:
        admin = await asyncpg.connect(postgres.url())
        await admin.execute(f"CREATE DATABASE {name}")
        settings = {"DATABASE": postgres.url(name), "TOPIC_PREFIX": name}
        if not guarded:  # it would hold a tariff change for an operator, and the re-billing is what is measured
            settings |= {"GUARD_BILLS": "off", "GUARD_ZLOTY": "off"}
        environment = broker.environment() | {f"GASBILL_{key}": value for key, value in settings.items()}
        async with Deployment(folder, environment) as deployment, database.session(deployment.settings, True) as own:
            yield cls(deployment, own)
        await admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
        await admin.close()

    @asynccontextmanager
    async def serving(self, *roles: str | None) -> AsyncIterator[list[Gasbill]]:
        services = await asyncio.gather(*map(self.deployment.serve, roles))
        yield services
        for service in services:
            status = Path(f"/proc/{service.process.pid}/status").read_text()
            self.peak_rss_mb = max(self.peak_rss_mb, int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024)
        await asyncio.gather(*(asyncio.to_thread(service.stop) for service in services))

    async def append(self, events: Events) -> None:
        """Straight into the log, for what is not being timed."""
        rows = (store.row_of(*parse_event(body)) for _, body in events)
        storing: asyncio.Future[Any] = asyncio.ensure_future(asyncio.sleep(0))
        while batch := list(islice(rows, 2_000)):
            await storing
            storing = asyncio.ensure_future(store.append(self.connection, batch))
            await asyncio.sleep(0)
        await storing

    async def produce(self, events: Events, kind: str = "readings") -> None:
        producer, topic = self.deployment.producer, self.deployment.settings.topic(kind)
        for subject, body in events:
            await producer.send(topic, body, subject.encode())
        await producer.flush()

    async def produce_and_see_stored(self, events: Sequence[tuple[str, bytes]], kind: str) -> None:
        if not events:
            return
        head = await self.connection.fetchval("SELECT position FROM log_head")
        await self.produce(events, kind)
        # With both bounds the planner takes the index, so the polling costs the measurement little.
        query = """SELECT count(*) FROM events
            WHERE position > $1 AND position <= (SELECT position FROM log_head) AND lane IN ('f', 'r', 's')"""
        async with asyncio.timeout(300):
            while await self.connection.fetchval(query, head) < len(events):
                await asyncio.sleep(0.01)

    async def is_busy(self, published: bool = True) -> bool:
        return bool(await self.connection.fetchval(_BUSY, published))

    async def until_idle(self, published: bool = True, every: float = 0.1) -> None:
        async with asyncio.timeout(3600):
            while await self.is_busy(published):
                await asyncio.sleep(every)

    async def expect_nothing_held_or_corrected(self) -> None:
        query = "SELECT count(*) FROM bills WHERE kind <> 'notice' AND (hold IS NOT NULL OR version <> 1)"
        assert not await self.connection.fetchval(query)
        assert not await self.connection.fetchval("SELECT count(*) FROM points WHERE parked IS NOT NULL")

    async def bill_through(self, run: tuple[str, bytes]) -> None:
        """Issued and stored as usual, and taken as published long ago."""
        await self.append([run])
        # A year's backlog has many marks for each point, and one is enough.
        await self.connection.execute(
            """CREATE TEMPORARY TABLE last AS SELECT (SELECT position FROM log_head), false, point FROM marks
            GROUP BY point;
            TRUNCATE marks; INSERT INTO marks SELECT * FROM last ORDER BY point; DROP TABLE last""",
            timeout=900,
        )
        async with self.serving("worker", "worker"):
            await self.until_idle(published=False)
        await self.connection.execute("TRUNCATE outbox; UPDATE custody SET journaled = watermark()")
        await self.connection.execute("VACUUM (ANALYZE) marks, points, bills", timeout=900)
        await self.flush()

    async def flush(self) -> None:
        """The set-up writes years of history within minutes; until that is on disk, the machine is not idle."""
        await self.connection.execute("CHECKPOINT", timeout=300)
        await asyncio.to_thread(os.sync)

    async def month_end(self, month: int) -> float:
        """Seconds from storing the run until the broker has confirmed the last bill. The readings are in before."""
        await self.until_idle()
        started = time.perf_counter()
        await self.append([fleet.run(month)])
        await self.until_idle()
        return time.perf_counter() - started

    async def size(self, *tables: str) -> int:
        query = "SELECT sum(pg_total_relation_size(name)) FROM unnest($1::text[]) name"
        return int(await self.connection.fetchval(query, tables))
