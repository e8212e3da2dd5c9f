"""What earlier releases stored and sent. The folders are those releases' own output: they show change, not truth."""

import asyncio
import gzip
import json
import subprocess
from pathlib import Path

import pytest

from events import store as log
from service import database
from service.operations.transfer import FORMAT
from service.settings import Settings
from tests.support.events import amendment, bill
from tests.support.store import Store

RELEASES = sorted(Path(__file__).parent.glob("schema-*"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# The points at which a release applied a rule that was wrong.
WRONGLY_BILLED = {
    "schema-1-export-1": {
        "P-7": "a change of rate was split by readings, against arcelormittal 4.1.13",
        "P-10": "a missing reading was estimated as capacity × hours, against arcelormittal 4.1.12",
    },
}


def content(path):
    return gzip.decompress(path.read_bytes())


def events_in(path):
    return [json.loads(line) for line in content(path).splitlines()]


def as_known_to(old, new):
    """`new` without the fields that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {name: as_known_to(old[name], value) for name, value in new.items() if name in old}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(as_known_to, old, new))
    return new


def test_the_current_formats_are_frozen():
    assert f"schema-{len(log.MIGRATIONS)}-export-{FORMAT}" in [path.name for path in RELEASES]


@every_release
def test_the_same_events_give_the_same_documents(release):
    golden, today = events_in(release / "documents.jsonl.gz"), bill(events_in(release / "events.jsonl.gz"))
    changed = set()
    for point in {document["subject"] for document in golden + today}:
        old, new = ([document for document in side if document["subject"] == point] for side in (golden, today))
        changed |= {point} if as_known_to(old, new) != old else set()
    assert changed == WRONGLY_BILLED.get(release.name, {}).keys()


@every_release
@pytest.mark.parametrize("form", ["database", "export"])
async def test_what_a_release_stored_opens_whole_and_its_work_goes_on(release, form, postgres, new_database, tmp_path):
    store = Store(Settings(database=await new_database()), None)
    if form == "database":
        psql = [postgres.program("psql"), "-q", "-v", "ON_ERROR_STOP=1", store.settings.database]
        # PostgreSQL 18 made the dumps, and servers before 17 do not know this setting of the session.
        dump = content(release / "database.sql.gz").replace(b"\nSET transaction_timeout = 0;", b"", 1)
        await asyncio.to_thread(subprocess.run, psql, input=dump, check=True)
    else:
        (tmp_path / "log.jsonl").write_bytes(content(release / "export.jsonl.gz"))
        await store.command("restore", tmp_path / "log.jsonl")
    async with database.session(store.settings, create=True) as store.connection:
        await store.command("export", "log", "-o", tmp_path / "now.jsonl")
        *stored, closing = map(json.loads, (tmp_path / "now.jsonl").read_bytes().splitlines())
        *frozen, frozen_closing = events_in(release / "export.jsonl.gz")
        assert stored == frozen
        assert closing["data"]["unsent"] == frozen_closing["data"]["unsent"] != []

        assert [(d["data"]["version"], d["data"]["m3"]) for d in await store.bill()] == [(6, "280")]  # 1570 - 1290
        assert "No differences" in await store.command("replay")
        bills, journal = (
            await store.table("bills"),
            await store.json("journal", "--from", "2025-01-01", "--to", "2100-01-01"),
        )
        assert len(journal["items"]) == sum("lines" in document["data"] for document in await store.documents())
        await store.command("rebuild")
        assert await store.table("bills") == bills
        assert len((await store.json("dead-letters"))["items"]) == 1
        (waiting,) = await store.json("approvals")
        await store.command("approvals", "approve", waiting["position"], "--reason", "it is right")
        assert [d["data"]["bill"] for d in await store.bill()] == ["HOUSE-1:C-1:2025-01-01", "HOUSE-1:C-1:2025-02-01"]


async def test_a_database_newer_than_the_code_is_refused(store):
    await store.connection.execute("INSERT INTO migrations VALUES ($1)", len(log.MIGRATIONS) + 1)
    assert "newer than this gasbill" in await store.command("status", code=2)
    assert "newer than this gasbill" in await store.command("serve", "--roles", "worker", code=2)


async def test_an_upgrade_never_republishes_the_bundled_tariffs(store, monkeypatch):
    before = await store.table("events")
    monkeypatch.setattr(log, "bundled_bodies", lambda: (json.dumps(amendment()),))
    await database.set_up(store.connection)
    assert await store.table("events") == before
