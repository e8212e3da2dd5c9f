"""Stores what this release writes, for later releases to open: `python -m tests.upgrades.freeze`.

Run it once for each new migration or export format. A folder that is there is never written again.
"""

import asyncio
import gzip
import json
import subprocess
from pathlib import Path
from types import SimpleNamespace

from events.store import MIGRATIONS
from service import database
from service.local.postgres import Postgres
from service.operations.transfer import FORMAT, export_log
from service.roles.intake import store_batch
from service.settings import Settings
from service.story import chapters
from tests.support.events import amendment, bill, reading
from tests.support.population import Population
from tests.support.store import Store


def save(path, content):
    path.write_bytes(gzip.compress(content, mtime=0))


def json_lines(events):
    return "".join(json.dumps(one, ensure_ascii=False) + "\n" for one in events).encode()


async def fill(store):
    """Leaves work of every kind unfinished: a dead letter, a withheld tariff, unsent documents and a marked point."""
    for chapter in chapters():
        await store.bill(*chapter.events)
    await store.connection.execute("DELETE FROM outbox")
    record = SimpleNamespace(
        topic="gasbill.events", partition=0, offset=0, timestamp=0, key=None, headers=(), value=b"{"
    )
    await store_batch(store.connection, [record], None)
    store.settings = store.settings.model_copy(update={"guard_bills": 1})
    await store.bill(amendment("39.19 gr/kWh", time="2025-03-21T12:00:00Z"))
    await store.bill(reading("2025-03-01", 1560, "HOUSE-1", "2025-03-22T12:00:00Z"))
    await store.add(reading("2025-03-01", 1570, "HOUSE-1", "2025-03-23T12:00:00Z"))


async def freeze(folder):
    folder.mkdir()
    with Postgres() as server:
        settings = Settings(database=server.url())
        async with database.session(settings, create=True) as connection:
            await fill(Store(settings, connection))
            save(folder / "export.jsonl.gz", b"".join([part async for part in export_log(connection)]))
        dump = await asyncio.to_thread(
            subprocess.check_output, [server.program("pg_dump"), "--no-owner", "--no-privileges", server.url()]
        )
    save(folder / "database.sql.gz", dump)
    events = Population(1, points=16).disordered(1, reach=50)
    save(folder / "events.jsonl.gz", json_lines(events))
    save(folder / "documents.jsonl.gz", json_lines(bill(events)))


if __name__ == "__main__":
    asyncio.run(freeze(Path(__file__).with_name(f"schema-{len(MIGRATIONS)}-export-{FORMAT}")))
