"""Checkpoints through PostgreSQL: the same documents, no needless passes, and a replay that trusts none."""

import json

import pytest

from service.roles import worker
from service.settings import Settings
from tests.support.events import bill, calorific, event, final, household, reading, run
from tests.support.long_life import LongLife

VALUES = [f"2025-{month:02d}" for month in range(1, 5)]


def on_instalments():
    """Each is 100 m³ × 11.300 = 1,130 kWh × 3.919 gr = 44.28 zł, plus 64.92 zł: 134.32 zł gross in a 30-day month."""
    plan = event("advances.agreed", contract="C-1", start="2025-03-01", annual_m3="1216.67")
    contract = household(start="2025-03-01", cycle="readings")
    return [*calorific(*VALUES[:2]), contract, plan, reading("2025-03-01", 1000), run("2025-03-01")]


@pytest.mark.parametrize("seed", [2, 3])
async def test_years_of_events_end_as_the_full_calculation_does(store, seed):
    events = LongLife(seed).events
    store.settings = Settings(database=store.settings.database, guard_bills="off", guard_zloty="off", guard_typos=False)
    for first in range(0, len(events), 4):
        await store.bill(*events[first : first + 4])
    assert final(await store.documents()) == final(bill(events, shortcuts=False, every=4))
    assert await store.connection.fetchval("SELECT checkpoints FROM points")


async def test_a_new_calorific_value_does_not_wake_a_household_whose_forecast_was_made_before_it(store, monkeypatch):
    await store.bill(*on_instalments(), run("2025-04-01"))
    woken, real = [], worker.load_states
    monkeypatch.setattr(worker, "load_states", lambda connection, names: woken.extend(names) or real(connection, names))
    assert await store.bill(*calorific("2025-03")) == woken == []
    corrected = event("calorific_value.published", "A-1", "2025-04-02T00:00:00Z", month="2025-02", kwh_per_m3="11.400")
    assert [one["data"]["wk"] for one in await store.bill(corrected)] == ["11.400", "11.400"]


async def with_a_damaged_checkpoint(store):
    await store.bill(*on_instalments())
    stored = json.loads(await store.connection.fetchval("SELECT checkpoints FROM points"))
    stored[2][-1][2] = {"C-1": 500}
    await store.connection.execute("UPDATE points SET checkpoints = $1", json.dumps(stored).encode())


async def test_a_rebuild_makes_the_checkpoints_anew(store):
    await with_a_damaged_checkpoint(store)
    await store.command("rebuild")
    assert await store.bill() == []
    assert await store.connection.fetchval("SELECT checkpoints FROM points")
    assert [one["data"]["settlement"]["payable"] for one in await store.bill(run("2025-04-01"))] == ["134.32"]


async def test_a_replay_trusts_no_checkpoint_and_leaves_right_ones(store):
    await with_a_damaged_checkpoint(store)
    (wrong,) = await store.bill(run("2025-04-01"))
    assert wrong["data"]["settlement"]["payable"] == "139.32"
    await store.command("replay", "--apply", "--reason", "a damaged checkpoint")
    assert (await store.documents())[-1]["data"]["settlement"]["payable"] == "134.32"
    assert (await store.bill(run("2025-05-01")))[0]["data"]["settlement"]["brought_forward"] == "0.00"
