"""Estimates and forecasts under a profile."""

import json
from pathlib import Path

import pytest

from events.parsing import BadEvent
from tests.support.events import bill, calorific, event, household, parsed, reading, retraction, run, standing

SHARES = [20, 15, 10, 5, 4, 3, 2, 1, 5, 10, 10, 15]  # they add up to 100
FLAT = [1] * 12


def profile(shares=SHARES, groups=("W-3.6_WA",), tariff="psg", valid_from="2025-01-01", **more):
    return event("profile.published", tariff, valid_from=valid_from, groups=list(groups), shares=shares, **more)


def bills(*events, through, kind="period"):
    return [data for data in standing(bill([*calorific("2024-12"), *events, run(through)])) if data["kind"] == kind]


def m3(*events, through, kind="period"):
    return [int(data["m3"]) for data in bills(*events, through=through, kind=kind)]


def new_home(**terms):
    return household(annual_m3=1200, **terms), reading("2025-01-01", 0)


def test_the_last_twelve_measured_months_count_and_nothing_before_them():
    history = (
        reading("2023-07-01", 0),
        reading("2024-01-01", 5000),
        reading("2024-07-01", 5900),
        reading("2025-01-01", 6000),
    )
    assert m3(profile(), household(annual_m3=99), *history, through="2025-03-01") == [200, 150]


def test_a_part_of_a_month_takes_its_days_of_the_share():
    history = reading("2025-01-01", 0), reading("2025-02-15", 275)  # 20 + 14/28 × 15 of 100
    assert m3(profile(), household(), *history, through="2025-04-01") == [189, 86 + 75, 100]


def test_days_that_were_not_measured_are_left_out_of_the_history():
    away = (
        event("meter.removed", meter="M-1", at="2025-02-01", m3=200),
        event("meter.installed", meter="M-2", at="2025-03-01", m3=0),
    )
    fault = event("meter.faulted", ref="F", meter="M-2", start="2025-03-01", to="2025-04-01")
    history = reading("2025-01-01", 0), *away, reading("2025-04-01", 1, meter="M-2")
    assert m3(profile(), household(), *history, fault, through="2025-05-01") == [200, 0, 100, 50]


def test_a_fault_with_nothing_before_it_is_estimated_from_what_follows_and_spread_by_the_seasons():
    fault = event("meter.faulted", ref="F", meter="M-1", start="2025-01-01", to="2025-03-01")
    history = reading("2025-01-01", 0), reading("2025-03-01", 0), reading("2025-04-01", 90)
    assert m3(profile(), household(annual_m3=5), *history, fault, through="2025-04-01") == [180, 135, 90]


def test_a_recorders_gap_is_estimated_from_its_recorded_days():
    recorded = event("meter.recorded", meter="M-1", start="2025-01-01", step="day", m3=[10] * 45)
    # 450 m³ on 20 + 14/28 × 15 of 100 is 1,636.4 a year.
    assert m3(profile(), household(hourly=True), recorded, through="2025-04-01") == [310, 140 + 123, 164]


def test_a_history_in_months_with_no_share_gives_way_to_the_declared_use():
    events = profile([0, 1, *[0] * 9, 3]), *new_home(), reading("2025-02-01", 7)
    assert m3(*events, through="2025-03-01") == [7, 300]


def test_the_contracts_own_profile_comes_first_then_the_networks_then_the_sellers():
    sale, sellers = {"tariff": "rcekoenergia", "group": "G-1"}, profile([1, *[0] * 10, 1], ["G-1"], "rcekoenergia")
    assert m3(profile(), sellers, *new_home(sale=sale, profile=FLAT), through="2025-02-01") == [100]
    assert m3(profile(), sellers, *new_home(sale=sale), through="2025-02-01") == [240]
    assert m3(sellers, *new_home(sale=sale), through="2025-02-01") == [600]


def test_a_profile_holds_from_its_day_for_its_groups_and_the_latest_wins():
    others = profile(FLAT, ["W-2.1_WA"], time="2025-09-01T00:00:00Z")
    later = profile(FLAT, ["W-3.6"], valid_from="2025-03-01")
    found = m3(later, profile(valid_from="2025-02-01"), others, *new_home(), through="2025-04-01")
    assert found == [102, 180, 100]  # 1200 × 31/365, × 15/100, ÷ 12


def test_a_profile_corrects_issued_estimates_and_so_does_its_retraction():
    events = [*calorific("2024-12"), *new_home(), run("2025-02-01"), published := profile(), retraction(published)]
    documents = [d for d in bill(events, every=1) if "lines" in d["data"]]
    assert [d["data"]["m3"] for d in documents] == ["102", "240", "102"]
    assert {"source": "test", "id": published["id"]} in documents[1]["data"]["evidence"]
    assert "by the seasons" in documents[1]["data"]["notes"][0]


def test_a_register_between_readings_stays_linear():
    readings = reading("2025-01-01", 0), reading("2025-03-01", 590)
    assert m3(profile(), household(), *readings, through="2025-03-01") == [310, 280]


def test_instalments_follow_the_seasons():
    def plan(start, **more):
        return event("advances.agreed", contract="C-1", start=start, **more)

    def instalments(*events):
        return m3(profile(), *events, through="2025-03-01", kind="advance")

    assert instalments(*new_home(), plan("2025-01-01")) == [240, 180, 120]
    assert instalments(*new_home(), plan("2025-01-01", annual_m3=100)) == [20, 15, 10]
    assert instalments(*new_home(), reading("2025-02-01", 400), plan("2025-02-01")) == [300, 200]


@pytest.mark.parametrize(
    ("shares", "cause"), [([1] * 11, "twelve shares"), ([0] * 12, "above zero"), ([-1] * 12, "negative")]
)
def test_a_profile_needs_twelve_shares(shares, cause):
    for one in profile(shares), household(profile=shares):
        with pytest.raises(BadEvent, match=cause):
            parsed(one)


def test_the_example_profile_serves_every_region():
    example = json.loads((Path(__file__).parents[2] / "examples" / "heating-profile.jsonl").read_text())
    assert m3(example, *new_home(group="W-3.9_GD"), through="2025-02-01") == [206]  # 1200 × 17.2 ÷ 100.2
