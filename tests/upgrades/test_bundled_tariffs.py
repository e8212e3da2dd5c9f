"""A store that an earlier release set up takes this release's bundled tariffs when its operator says so."""

import gzip
import hashlib
import json
from pathlib import Path

import pytest

from events import bundled
from events import store as log
from service import database
from service.settings import Settings
from tests.support.events import amendment, calorific, charges, event, household, quarter, reading, run
from tests.support.store import Store

TARIFFS = ["alchemia", "anco", "arcelormittal", "psg", "rcekoenergia"]
FRACTION = reading("2025-01-01", 0), reading("2025-02-01", "100.4"), run("2025-02-01")


@pytest.fixture
async def old_store(new_database, monkeypatch):
    export = gzip.decompress((Path(__file__).parent / "schema-1-export-1" / "export.jsonl.gz").read_bytes())
    events = [one for one in map(json.loads, export.splitlines()) if one["source"] == "gasbill/bundled"]
    settings = Settings(database=await new_database())
    with monkeypatch.context() as patch:
        patch.setattr(log, "bundled_bodies", lambda: [json.dumps(one) for one in events])
        async with database.session(settings, create=True) as connection:
            yield Store(settings, connection)


async def upgraded(store):
    before = len(await store.documents())
    assert "Published" in await store.command("tariffs", "upgrade", "--apply")
    await store.settle()
    return (await store.documents())[before:]


def test_the_revision_is_raised_with_every_change_of_the_bundled_data():
    data = json.dumps([json.loads(body)["data"] for body in bundled.bundled_bodies()])
    assert (bundled.REVISION, hashlib.sha256(data.encode()).hexdigest()[:12]) == (3, "534016b61e1f")


async def test_a_new_store_is_up_to_date(store):
    assert "up to date" in await store.command("tariffs", "upgrade", "--apply")


async def test_the_newer_tariffs_are_announced_previewed_and_published_under_the_users_own(old_store):
    store = old_store
    (first,) = await store.bill(*calorific("2025-01"), household(), amendment("10 gr/kWh"), *FRACTION)
    assert first["data"]["m3"] == "100.4"
    assert f"older than this release's: {', '.join(TARIFFS)}" in await store.command("status")

    events = await store.table("events")
    found = await store.json("tariffs", "upgrade")
    assert (found["tariffs"], found["preview"]["net"], found["published"]) == (TARIFFS, "-0.50", False)
    assert await store.table("events") == events

    (corrected,) = await upgraded(store)
    assert charges(corrected)["distribution_variable"] == "113.00"  # 100 m³, still at the amended rate
    assert (await store.json("status"))["outdated_tariffs"] == []


async def test_own_versions_retractions_and_waivers_outlast_it(old_store):
    store, rates = old_store, {"G-1": {"variable": "1 gr/kWh"}}
    rules = {name: json.loads(bundled.bundled_bodies()[0])["data"]["rules"][name] for name in ("periods", "estimates")}
    await store.bill(
        event("tariff.published", "alchemia", valid_from="2021-04-01", groups=rates, rules=rules, id="own"),
        event("event.retracted", "anco") | {"data": {"id": "anco-2024-03-01", "source": "gasbill/bundled"}},
        household("P-2", distribution={"tariff": "alchemia", "group": "G-1"}),
        *[one | {"subject": "P-2"} for one in FRACTION[:2]],
        *quarter(),
    )
    (waived,) = await store.bill(reading("2025-01-01", 970, time="2025-04-11T10:00:00Z"))
    assert charges(waived)["correction_limit"] == "-13.28"

    found = await store.json("tariffs", "upgrade")
    assert ("anco" in found["tariffs"], found["own_rules"]) == (False, ["alchemia from 2021-04-01 (test/own)"])
    assert await upgraded(store) == []
