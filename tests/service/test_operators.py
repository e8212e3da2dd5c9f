"""Replay, rebuild, preview, explain, as-of, the guard, export and restore, on a real database."""

import asyncio
import csv
import json
from types import SimpleNamespace

import pytest

from events import store as log
from projections.bills import create
from projections.rebuild import fold_all, rebuild
from service import database
from service.operations import replay
from service.operations.replay import Selection
from service.roles import guard
from service.roles.intake import store_batch
from service.settings import Settings
from tests.support.events import (
    amendment,
    bill,
    calorific,
    charges,
    event,
    household,
    january,
    reading,
    retraction,
    run,
)
from tests.support.population import Population
from tests.support.store import Store

JANUARY = "P-1:C-1:2025-01-01"
LOWER = reading("2025-02-01", 1200, time="2025-02-09T10:00:00Z", id="lower")


async def billed(store, points=1):
    events = [one for number in range(1, points + 1) for one in january(f"P-{number}")]
    return await store.bill(*calorific("2025-01"), *events, run("2025-02-01"))


def write(path, *events):
    path.write_text("".join(json.dumps(one) + "\n" for one in events))
    return path


@pytest.mark.parametrize("seed", range(3))
async def test_the_workers_issue_the_same_documents_as_the_offline_book(store, seed):
    events = Population(seed, points=10).disordered(seed, reach=40)
    store.settings = store.settings.model_copy(update={"guard_bills": "off", "guard_zloty": "off"})
    start = 0
    for number, one in enumerate(events, 1):
        if one["type"] == "billing.run" or number % 7 == 0:
            await store.add(*events[start:number])
            await store.settle()
            start = number

    def essence(documents):
        keep = ("digest", "delta", "causes", "reason", "lines")
        return {d["id"]: {name: d["data"].get(name) for name in keep} for d in documents if d["type"] != "hold.updated"}

    assert essence(await store.documents()) == essence(bill(events, shortcuts=False, every=7))
    assert (await store.json("replay"))["differences"] == []


async def test_replay_after_a_change_of_rule_issues_exactly_the_differences_and_a_second_none(store, old_rule):
    await billed(store, points=4)
    old_rule.undo()
    report = await store.json("replay", code=1)
    assert (report["corrections"], report["net"], report["by_point"]) == (2, "2.00", {"P-1": "1.23", "P-3": "1.23"})
    assert await store.json("replay", "--jobs", 2, code=1) == report
    assert len(await store.documents()) == 4
    assert "needs --reason" in await store.command("replay", "--apply", code=2)
    applied = await store.json("replay", "--apply", "--by", "billing team", "--reason", "fixed fee")
    assert applied["differences"] == report["differences"]
    cause = (await store.json("explain", JANUARY))["versions"][1]["causes"][0]
    assert (cause["type"], cause["summary"]) == ("replay.started", "by billing team, reason fixed fee, selection ()")
    assert "No differences" in await store.command("replay")
    assert (await store.json("replay", "--apply", "--reason", "again"))["corrections"] == 0
    assert len(await store.documents()) == 6


async def test_replay_can_be_narrowed(store, old_rule):
    await billed(store, points=3)
    old_rule.undo()
    assert list((await store.json("replay", "--point", "P-3", code=1))["by_point"]) == ["P-3"]
    assert (await store.json("replay", "--tariff", "psg", code=1))["corrections"] == 2
    assert (await store.json("replay", "--tariff", "anco"))["points"] == 0
    assert (await store.json("replay", "--since", "2025-02-01"))["corrections"] == 0
    assert "no point 'P-9'" in await store.command("replay", "--point", "P-9", code=2)


async def test_an_interrupted_replay_resumes_beside_live_work(store, old_rule):
    await billed(store, points=5)
    old_rule.undo()
    job = await replay.start(store.connection, Selection(), "billing team", "fixed fee", in_service=False)
    await replay.advance(store.connection, store.cache, job, chunk=2)
    await store.bill(LOWER | {"subject": "P-5"})
    report = await store.json("replay", "--resume")
    assert (report["points"], list(report["by_point"])) == (5, ["P-1", "P-3"])
    assert [d["subject"] for d in (await store.documents())[5:]] == ["P-1", "P-5", "P-3"]


async def test_a_rebuild_under_live_traffic_equals_the_old_read_model_and_issues_nothing(store):
    events = Population(3, points=30).disordered(3, reach=100)
    await store.bill(*events[: len(events) // 2])
    rebuilder, reader = await store.connect(), await store.connect()

    async def traffic():
        for start in range(len(events) // 2, len(events), 25):
            await store.add(*events[start : start + 25])
            await store.settle()

    live, rebuilds = asyncio.create_task(traffic()), 0
    while not live.done() and rebuilds < 200:
        rebuilding = asyncio.create_task(rebuild(rebuilder, lambda count: None))
        while not rebuilding.done():
            assert await reader.fetchval("SELECT count(*) FROM bills") > 0
        rebuilds += bool(await rebuilding)
    await live
    assert rebuilds > 1
    kept, documents = await store.table("bills"), await store.documents()
    await create(store.connection, "from_the_log")
    await fold_all(store.connection, "from_the_log")
    assert kept == await store.table("from_the_log")
    await store.connection.execute("DROP TABLE bills")
    assert "gasbill rebuild" in await store.command("bills", code=2)
    await store.command("rebuild")
    assert (await store.table("bills"), await store.documents()) == (kept, documents)
    assert (await store.json("status"))["parked"] == (await store.json("replay"))["corrections"] == 0


async def test_a_preview_shows_what_storing_would_issue_and_stores_nothing(store, tmp_path):
    await billed(store, points=3)
    outage = event(
        "restriction.imposed",
        "O",
        ref="O",
        start="2025-01-05",
        to="2025-01-06",
        allowed=0,
        cause="fire",
        points=["P-2"],
    )
    events = LOWER, amendment("4.000 gr/kWh"), outage, *january("P-4"), run("2025-02-01", "P-4")
    before = await store.table("events")
    report = await store.json("preview", write(tmp_path / "new.jsonl", *events))
    assert await store.table("events") == before
    issued = {d["subject"]: d["data"]["delta"]["gross"] for d in await store.bill(*events)}
    assert report["by_point"] == issued
    assert (issued["P-3"], report["corrections"], report["new_bills"]) == ("2.82", 3, 1)  # 113.00 − 110.71, with VAT


async def test_explain_shows_the_formula_the_facts_and_what_changed_why(store):
    await billed(store)
    await store.bill(LOWER)
    text = await store.command("explain", JANUARY)
    for expected in (
        "2260 kWh × 3.919 gr/kWh  [psg 5.3.2, 6.1.4]",
        "meter M-1 showed 1000 m3 on 2025-01-01",
        "kwh_per_m3 11.300",
        "tariff psg, the version valid from 2025-01-01",
        "distribution_variable: 110.71 → 88.57",
        "because of meter.read test/lower",
    ):
        assert expected in text
    assert "no bill" in await store.command("explain", "P-1", code=2)


async def test_as_of_shows_what_was_known_then(store):
    async def now():
        return (await store.connection.fetchval("SELECT clock_timestamp()")).isoformat()

    empty = await now()
    await billed(store)
    then = await now()
    await store.bill(LOWER)
    assert (await store.json("bills", "--as-of", empty))["items"] == []
    assert [d["data"]["gross"] for d in (await store.json("bills", "P-1", "--as-of", then))["items"]] == ["216.02"]
    assert [d["data"]["gross"] for d in (await store.json("bills"))["items"]] == ["188.79"]
    assert len((await store.json("explain", JANUARY, "--as-of", then))["versions"]) == 1
    assert "lower" not in await store.command("history", "P-1", "--as-of", then)
    assert "test/lower" in await store.command("history", "P-1")


@pytest.mark.parametrize("limit", [{"guard_bills": 2}, {"guard_zloty": 100}])
async def test_a_mistyped_tariff_waits_for_approval_while_other_work_goes_on(store, limit):
    store.settings = store.settings.model_copy(update=limit)
    await billed(store, points=3)
    typo = amendment("39.19 gr/kWh")
    assert await store.bill(typo) == []
    assert [charges(d)["distribution_variable"] for d in await store.bill(LOWER)] == ["88.57"]
    (waiting,) = await store.json("approvals")
    assert (waiting["state"], waiting["preview"]["corrections"], waiting["preview"]["net"]) == ("waiting", 3, "2989.23")
    assert "No differences" in await store.command("replay")
    await store.command("approvals", "approve", waiting["position"], "--reason", "it is right")
    documents = await store.bill()
    assert [d["data"]["causes"] for d in documents] == [[{"source": "test", "id": typo["id"]}]] * 3
    assert await store.bill(retraction(typo)) == []  # undoing it is as large a change
    (waiting,) = await store.json("approvals")
    await store.command("approvals", "reject", waiting["position"], "--reason", "no")
    assert (await store.bill(), await store.json("approvals")) == ([], [])


async def test_the_guard_releases_by_itself_a_wide_fact_that_ends_within_the_limits(store, monkeypatch):
    monkeypatch.setattr(guard, "DECIDED_AT_ONCE", 1)
    await billed(store, points=3)
    assert len(await store.bill(amendment())) == 3
    kinds = await store.connection.fetch("SELECT type FROM events WHERE lane = 'o' ORDER BY position")
    assert [row[0] for row in kinds] == ["fact.withheld", "fact.approved"]


async def test_a_fact_about_the_future_wakes_no_point(store):
    await billed(store, points=3)
    before = await store.table("points")
    next_year = event("tariff.published", "psg", valid_from="2026-01-01", groups={"W-3.6_WA": {"variable": "5 gr/kWh"}})
    await store.bill(*calorific("2025-02"), next_year, run("2025-02-20"))
    assert await store.table("points") == before


async def test_an_exported_log_restores_with_the_same_documents_and_no_reissue(store, new_database, tmp_path):
    store.settings = store.settings.model_copy(update={"guard_bills": 3})
    events = Population(5, points=25).disordered(5, reach=100)
    for start in range(0, len(events), 100):
        await store.bill(*events[start : start + 100])
    await store.connection.execute("DELETE FROM outbox")
    await store.command("export", "log", "-o", tmp_path / "log.jsonl")
    lines = (tmp_path / "log.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "cut.jsonl").write_bytes(b"".join(lines[:-5]))
    other = Store(Settings(database=await new_database(), guard_bills=3), None)
    assert "incomplete" in await other.command("restore", tmp_path / "cut.jsonl", code=2)
    await other.command("restore", tmp_path / "log.jsonl")
    async with database.session(other.settings) as other.connection:
        await other.settle()
        for table in ("events", "bills", "listings", "outbox"):
            assert await other.table(table) == await store.table(table)
        waiting = [[fact["position"] for fact in await one.json("approvals")] for one in (store, other)]
        assert waiting[0] == waiting[1] != []
        assert "not empty" in await other.command("ingest", tmp_path / "log.jsonl", code=2)
        new = [*january("Q"), *calorific("2025-01"), run("2025-02-01", "Q")]
        assert [d["data"]["gross"] for d in await other.bill(*new)] == ["216.02"]


async def test_exported_text_cannot_run_as_a_formula(store):
    contract = household("=P", customer='@SUM(A1)",x', contract="-1+2")
    bonus = event("standard.missed", "=P", ref="S", on="2025-01-05", tariff="psg", standard="repair_delayed")
    await store.bill(contract, *january("=P")[1:], bonus, *calorific("2025-01"), run("2025-02-01"))
    (row,) = csv.DictReader((await store.command("export", "bills")).splitlines())
    assert [row[name] for name in ("point", "contract", "customer")] == ["'=P", "'-1+2", "'@SUM(A1)\",x"]
    assert (row["service_bonus"], row["net"]) == ("-477.03", "-301.40")  # our own amounts stay numbers


async def test_dead_letters_are_listed_shown_retried_and_dismissed(store, tmp_path):
    values = json.dumps(LOWER).replace("m3", "m").encode(), b"\x00"
    place = {"topic": "t", "partition": 0, "timestamp": 0, "key": None, "headers": ()}
    records = [SimpleNamespace(offset=n, value=value, **place) for n, value in enumerate(values)]
    await billed(store)
    for _ in range(2):  # a redelivery
        await store_batch(store.connection, records, None)
    misspelt, noise = (letter["id"] for letter in (await store.json("dead-letters"))["items"])
    assert "m3 is missing" in await store.command("dead-letters", "show", misspelt)
    assert "still refused" in await store.command("dead-letters", "retry", misspelt, code=2)
    await store.command("dead-letters", "retry", misspelt, "--with", write(tmp_path / "fixed.json", LOWER))
    await store.command("dead-letters", "dismiss", noise, "--reason", "noise")
    assert [d["data"]["m3"] for d in await store.bill()] == ["200"]
    assert [d["state"] for d in (await store.json("dead-letters", "list", "--all"))["items"]] == [
        "retried",
        "dismissed",
    ]
    assert (await store.json("status"))["dead_letters"] == 0


async def test_ingest_stores_all_of_a_file_or_nothing(store, tmp_path):
    events = january()
    before = await store.table("events")
    for bad in ({"nonsense": 1}, events[1] | {"subject": "P-2"}):
        assert "line 4" in await store.command("ingest", write(tmp_path / "bad.jsonl", *events, bad), code=2)
    assert await store.table("events") == before
    good = write(tmp_path / "good.jsonl", *events, *calorific("2025-01"))
    assert [(await store.json("ingest", good))["stored"] for _ in range(2)] == [4, 0]
    assert "in the future" in await store.command("run", "--through", "2099-01-01", code=2)
    await store.command("run", "--through", "2025-02-01")
    assert [d["data"]["gross"] for d in await store.bill()] == ["216.02"]


async def test_a_table_imported_twice_stores_nothing_and_a_changed_value_corrects(store, tmp_path):
    async def imported(text, *options):
        (path := tmp_path / "readings.csv").write_text(text)
        counts = await store.json("ingest", path, *options)
        return counts["stored"], [d["data"]["m3"] for d in await store.bill()]

    await store.bill(household(), *calorific("2025-01"), run("2025-02-01"))
    first = "point,meter,at,m3\nP-1,M-1,2025-01-01,1000\nP-1,M-1,2025-02-01,1250\n"
    assert await imported(first) == (2, ["250"])
    assert await imported(first.replace(",", ";").replace("1250", "1 250,0")) == (0, [])
    assert await imported(first.replace("1250", "1200")) == (1, ["200"])
    assert await imported(first) == (0, [])  # an old file does not undo a correction by accident
    assert await imported(first, "--again") == (1, ["250"])


async def test_a_database_newer_than_the_code_is_refused(store):
    await store.connection.execute("INSERT INTO migrations VALUES ($1)", len(log.MIGRATIONS) + 1)
    assert "newer than this gasbill" in await store.command("status", code=2)
    assert "newer than this gasbill" in await store.command("serve", "--roles", "worker", code=2)


async def test_an_upgrade_never_republishes_the_bundled_tariffs(store, monkeypatch):
    before = await store.table("events")
    monkeypatch.setattr(log, "bundled_bodies", lambda: (json.dumps(amendment()),))
    await database.set_up(store.connection)
    assert await store.table("events") == before
