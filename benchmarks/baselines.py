"""What gasbill is compared with, on the same database."""

import asyncio
import json
import time
from collections.abc import Sequence
from urllib.parse import urlsplit

import asyncpg
from eventsourcing.application import Application
from eventsourcing.domain import Aggregate

from benchmarks.rig import Rig
from events.packing import unpacked

BATCH = 1_000


async def bare_insert(url: str, bodies: Sequence[bytes]) -> float:
    """Events a second. They are parsed beforehand, so only the inserts are timed."""
    rows = [
        (e["source"], e["id"], e["type"], e["subject"], body.decode()) for body in bodies if (e := json.loads(body))
    ]
    batches = [list(zip(*rows[start : start + BATCH], strict=True)) for start in range(0, len(rows), BATCH)]
    connection = await asyncpg.connect(url)
    await connection.execute(
        """CREATE TABLE bare (position bigserial PRIMARY KEY, source text, id text, type text, subject text, body jsonb,
        UNIQUE (source, id))"""
    )
    started = time.perf_counter()
    for batch in batches:
        await connection.execute(
            """INSERT INTO bare (source, id, type, subject, body)
            SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::jsonb[]) ON CONFLICT DO NOTHING""",
            *batch,
        )
    seconds = time.perf_counter() - started
    await connection.execute("DROP TABLE bare")
    await connection.close()
    return len(rows) / seconds


class Reading(Aggregate):
    def __init__(self, data: dict[str, object]) -> None:
        self.data = data


def eventsourcing_saves(url: str, bodies: Sequence[bytes], at_a_time: int) -> float:
    """Events a second: each is made, and saved by the library's PostgreSQL module."""
    address = urlsplit(url)
    settings = {"DBNAME": address.path[1:], "HOST": address.hostname, "PORT": address.port, "USER": address.username}
    environment = {f"POSTGRES_{name}": str(value) for name, value in (settings | {"PASSWORD": "unused"}).items()}
    application = Application(env=environment | {"PERSISTENCE_MODULE": "eventsourcing.postgres"})
    contents = [json.loads(body)["data"] for body in bodies]
    started = time.perf_counter()
    for start in range(0, len(contents), at_a_time):
        application.save(*(Reading(data) for data in contents[start : start + at_a_time]))
    seconds = time.perf_counter() - started
    application.close()
    return len(contents) / seconds


async def store_and_produce(rig: Rig) -> float:
    """Finished bills a second: only stored as they are in a table like the log, and produced, a batch at a time."""
    connection, producer, topic = rig.connection, rig.deployment.producer, rig.deployment.settings.topic("bills")
    query = "SELECT id, type, subject, body FROM events WHERE type = 'bill.issued' ORDER BY position DESC LIMIT 30000"
    rows = [(*row[:3], unpacked(row[3])) for row in await connection.fetch(query)]
    await connection.execute("CREATE TABLE floor (LIKE events INCLUDING ALL)")
    started = time.perf_counter()
    for start in range(0, len(rows), BATCH):
        batch = rows[start : start + BATCH]
        await connection.execute(
            """INSERT INTO floor (stored_at, lane, source, id, type, subject, body)
            SELECT now(), 'd', 'gasbill', * FROM unnest($1::text[], $2::text[], $3::text[], $4::text[])""",
            *zip(*batch, strict=True),
        )
        await asyncio.gather(
            *[await producer.send(topic, body.encode(), point.encode()) for _, _, point, body in batch]
        )
    return len(rows) / (time.perf_counter() - started)
