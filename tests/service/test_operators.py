"""Replay, rebuild, preview, explain, as-of and the guard, on a real database."""

import asyncio

import pytest

from projections.bills import create
from projections.rebuild import fold_all, rebuild
from service.operations import replay
from service.operations.replay import Selection
from service.roles import guard
from tests.support.events import (
    LOWER,
    amendment,
    bill,
    calorific,
    charges,
    event,
    january,
    retraction,
    run,
    write,
)
from tests.support.population import Population
from tests.support.seeds import every_seed
from tests.support.store import billed

JANUARY = "P-1:C-1:2025-01-01"


@every_seed(quick=1, wide=3)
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
