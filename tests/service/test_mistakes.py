"""A clerk's mistakes in a running store: each is stopped or shown."""

import re
from datetime import date, datetime, timedelta

import pytest

from events.bundled import FOLDER
from events.values import WARSAW
from projections.shared import SharedCache
from service import clock, database
from service.operations.runs import tariff_warnings
from service.roles import guard, scheduler
from tests.support.events import LOWER, amendment, calorific, event, household, january, reading, retraction, run, write
from tests.support.store import billed


async def unmatched(store):
    return [(one["subject"], one["reason"], one["nearest"]) for one in (await store.json("unmatched"))["items"]]


def limited(store, bills):
    store.settings = store.settings.model_copy(update={"guard_bills": bills})


async def test_unmatched_events_are_listed_with_the_nearest_name_and_clear_by_themselves(store, tmp_path):
    await billed(store, points=2)
    late = reading("2025-03-01", 1400, id="late")
    recording = event("meter.recorded", "P-2", meter="M-1", start="2025-03-01", m3=[1])
    mistakes = reading("2025-03-01", 1400, "P-l"), retraction(late), recording, *calorific("2025-02", area="A1")
    path = write(tmp_path / "new.jsonl", *mistakes)
    foreseen = [(await store.json(name, path))["warnings"] for name in ("preview", "ingest")]
    assert [sum(text.startswith("unmatched") for text in texts) for texts in foreseen] == [4, 4]
    await store.settle()
    assert await unmatched(store) == [
        ("A1", "near_miss", "A-1"), ("P-1", "missed_retraction", None), ("P-2", "no_recorder", None),
        ("P-l", "no_contract", "P-1"),
    ]  # fmt: skip
    first = await store.json("unmatched", "--limit", 2)
    assert (await store.json("unmatched", "--after", first["next"]))["items"][0]["subject"] == "P-2"
    assert sum((await store.json("status"))["unmatched"].values()) == 4

    rows = await store.table("unmatched"), await store.table("uses")
    await store.connection.execute("DELETE FROM unmatched; DELETE FROM uses")
    await store.command("rebuild")
    assert (await store.bill(), await store.table("unmatched"), await store.table("uses")) == ([], *rows)

    await store.bill(late, household("P-l", area="A1"), retraction(recording))
    assert await unmatched(store) == []


async def test_gas_after_a_contracts_end_is_found_by_a_pass_over_the_last_months_alone(store):
    await billed(store)
    await store.bill(event("contract.ended", contract="C-1", on="2025-02-01", reason="moved_out"))
    await store.bill(reading("2025-03-01", 1300))
    assert await unmatched(store) == [("P-1", "after_contract", None)]


async def test_what_an_older_store_holds_from_the_future_opens_and_is_reported(store, tmp_path):
    await billed(store)
    ahead = reading("2052-03-01", 1300, time="2025-03-01")
    assert "2052-03-01" in await store.command("ingest", write(tmp_path / "new.jsonl", ahead), code=2)
    await store.bill(ahead)
    await store.command("rebuild")  # as an upgrade does, it has every point looked at
    await store.settle()
    assert await unmatched(store) == [("P-1", "dated_ahead", None)]


async def test_an_overruled_event_is_said_and_marked_and_a_tables_correction_wins(store, tmp_path):
    await billed(store)
    await store.bill(LOWER | {"time": f"{clock.today() + timedelta(30)}T10:00:00Z"})
    stale = reading("2025-02-01", 1100, time="2025-03-01", id="stale")
    warning = (await store.json("ingest", write(tmp_path / "new.jsonl", stale)))["warnings"][-1]
    assert "test/stale is overruled by test/lower, whose time is later" in warning
    (table := tmp_path / "fix.csv").write_text("point,meter,at,m3\nP-1,M-1,2025-02-01,1210\n")
    assert "is overruled" not in str(await store.json("ingest", table))
    assert [d["data"]["m3"] for d in await store.bill()] == ["210"]
    items = [one for one in (await store.json("history", "P-1"))["items"] if one["event"]["type"] == "meter.read"]
    assert [one.get("state") for one in items] == [None, "overruled", "overruled", "overruled", None]


async def test_an_event_is_retracted_by_the_name_that_is_displayed(store):
    await billed(store)
    await store.bill(LOWER | {"source": "//osd/north", "id": "2025/7"})
    name = "//osd/north/2025/7"
    assert name in await store.command("history", "P-1")
    assert "27.23 zł gross" in await store.command("retract", name, "--preview")  # 216.02 − 188.79
    assert await store.bill() == []
    await store.command("retract", name, "--reason", "another house")
    assert [d["data"]["m3"] for d in await store.bill()] == ["250"]
    assert "retracted by gasbill/operator/retraction-" in await store.command("history", "P-1")
    assert "Retracted already" in await store.command("retract", "2025/7")
    assert f"did you mean {name}" in await store.command("retract", "osd/2025/7", code=2)
    assert "own record" in await store.command("retract", "gasbill/P-1:C-1:2025-01-01:v1", code=2)


async def test_a_price_a_hundred_times_too_high_for_next_month_is_stopped_at_every_door(store, tmp_path):
    await store.bill(household(sale={"tariff": "rcekoenergia", "group": "G-1"}))
    day = clock.today() + timedelta(31)
    text = (FOLDER / "rcekoenergia.toml").read_text("utf-8").replace("0.3800", "38.00", 1)
    (tariff := tmp_path / "new.toml").write_text(re.sub(r"valid_from = \S+", f"valid_from = {day}", text), "utf-8")
    assert re.search(r"0.3800 zł/kWh +38.00 zł/kWh", await store.command("tariffs", "check", tariff, code=1))
    (path := tmp_path / "new.jsonl").write_text(await store.command("tariffs", "event", tariff), "utf-8")
    for name in ("preview", "ingest"):
        assert "was 0.3800 zł/kWh and is now 38.00 zł/kWh" in await store.command(name, path)
    await store.settle()
    assert re.search(r"0.3800 zł/kWh +38.00 zł/kWh", await store.command("approvals"))
    assert str(day) not in await store.command("tariffs")

    (waiting,) = await store.json("approvals")
    await store.command("approvals", "approve", waiting["position"], "--reason", "a crisis")
    assert str(day) in await store.command("tariffs")
    assert await store.json("tariffs", "diff", "rcekoenergia", clock.today(), day) == [
        {"what": "G-1 gas_price", "old": "0.3800 zł/kWh", "new": "38.00 zł/kWh"}
    ]
    mended = event("tariff.amended", "rcekoenergia", valid_from=str(day), groups={"G-1": {"gas_price": "0.41 zł/kWh"}})
    await store.bill(mended)
    assert "0.41 zł/kWh" in await store.command("tariffs", "show", "rcekoenergia", "--on", day)


async def test_a_version_that_drops_a_group_in_use_waits_and_the_facts_beside_it_do_not(store):
    await billed(store)
    version = event("tariff.published", "psg", valid_from="2026-01-01", groups={"W-2.1_WA": {"variable": "4 gr/kWh"}})
    assert len(await store.bill(version, amendment())) == 1
    (waiting,) = await store.json("approvals")
    assert waiting["preview"]["doubts"][0]["what"] == "psg's group W-3.6_WA from 2026-01-01"


async def in_areas(store, count):
    points = [[household(f"P-{n}", area=f"A-{n}"), *january(f"P-{n}")[1:]] for n in range(count)]
    values = [calorific("2025-01", area=f"A-{n}")[0] for n in range(count)]
    await store.bill(*values, *(one for point in points for one in point), run("2025-02-01"))
    return [
        one | {"id": f"new-{one['id']}", "time": "2025-03-01", "data": one["data"] | {"kwh_per_m3": 11}}
        for one in values
    ]


async def test_the_facts_of_one_file_count_together(store, tmp_path, monkeypatch):
    corrected = await in_areas(store, 4)
    limited(store, 3)
    monkeypatch.setenv("GASBILL_GUARD_BILLS", "3")
    path = write(tmp_path / "wk.jsonl", *corrected, *calorific("2025-02"))
    assert "make 4 corrections" in await store.command("ingest", path)
    assert await store.bill() == []
    waiting = await store.json("approvals")
    assert [one["event"]["id"] for one in waiting] == [one["id"] for one in corrected]
    await store.command("approvals", "approve", waiting[1]["position"], "--together", "--reason", "a new analysis")
    assert len(await store.bill()) == 4


@pytest.mark.parametrize(("seconds", "issued"), [(3600, [1, 1, 0, 0]), (0, [1, 1, 1, 1])])
async def test_facts_that_trickle_in_count_together_too(store, monkeypatch, seconds, issued):
    corrected = await in_areas(store, 4)
    limited(store, 2)
    monkeypatch.setattr(guard, "TOGETHER", timedelta(seconds=seconds))
    assert [len(await store.bill(one)) for one in corrected] == issued


@pytest.mark.parametrize("subject", ["outage", "P-1"])
async def test_a_restriction_that_lists_points_meets_the_guard(store, subject):
    await billed(store, points=3)
    limited(store, 2)
    span = {"start": "2025-01-05", "to": "2025-01-06", "allowed": 0, "cause": "fire"}
    outage = event("restriction.imposed", subject, ref="O", points=["P-1", "P-2", "P-3"], **span)
    for step, bonus in ((outage, "-2.09"), (retraction(outage), "2.09")):  # 64.92 ÷ 31
        assert await store.bill(step) == []
        assert "No differences" in await store.command("replay")
        (waiting,) = await store.json("approvals")
        await store.command("approvals", "approve", waiting["position"], "--reason", "it happened")
        assert [d["data"]["delta"]["net"] for d in await store.bill()] == [bonus] * 3


async def test_the_daily_run_warns_a_month_before_a_tariff_in_use_ends(store, caplog, monkeypatch):
    await billed(store)
    days = date(2025, 11, 30), date(2025, 12, 1)
    assert [len(await tariff_warnings(store.connection, SharedCache(), day)) for day in days] == [0, 1]
    assert (await store.json("status"))["ending_tariffs"] == {"psg": "2026-01-01"}

    async def no_kafka(settings, pool):
        pass

    monkeypatch.setattr(scheduler.kafka, "wait_until_stored", no_kafka)
    async with await database.open_pool(store.settings) as pool:
        assert await scheduler.run_if_due(pool, store.settings, datetime.now(WARSAW))
    assert "tariff psg is in use and has no version from 2026-01-01" in caplog.text
