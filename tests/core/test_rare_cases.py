"""Rules that few bills meet."""

from datetime import date, timedelta
from hashlib import blake2b

import pytest

from events.bundled import bundled_events
from projections.core.book import Book
from projections.core.facts.catalog import SharedFacts
from projections.core.facts.point import Point
from projections.core.open_period import running_estimates
from tests.support.events import (
    bill,
    calorific,
    charges,
    event,
    held,
    household,
    january,
    parsed,
    reading,
    retraction,
    run,
    standing,
)

VALUES = calorific("2024-12")


def net_of(kind, on, tariff, *more, **data):
    return standing(bill([*more, event(kind, ref="X", on=on, tariff=tariff, **data), run(on)]))[-1]["net"]


@pytest.mark.parametrize(
    ("group", "power", "net"),
    [
        ("WF 3", {"installed_kw": 24}, "9523.64"),
        ("KK 2", {"installed_kw": 24}, "5552.27"),
        ("WF 3", {"installed_kw": 24, "installed_m3h": 2}, "8710.01"),
    ],
)
def test_arcelormittal_turns_installed_kw_into_a_month_of_its_own_gas(group, power, net):
    # 24 kW × 744 h are 1,627 m³ at 39.5 MJ/m³ and 3,993 m³ at 16.1; five times 1.1707 or 0.2781 zł.
    assert net_of("illegal_offtake.found", "2012-01-10", "arcelormittal", group=group, **power) == net


def test_a_metered_theft_takes_the_area_and_gas_of_the_contract_that_ended():
    contract = household(start="2024-03-01", distribution={"tariff": "anco", "group": "S-2"})
    prices = [
        event("reference_price.published", "anco", month="2024-06", price=f"{gr} gr/kWh", gas_type=gas)
        for gas, gr in (("E", 30), ("L", 20))
    ]
    facts = contract, event("contract.ended", contract="C-1", on="2024-03-02", reason="moved"), *prices
    values = *calorific("2024-04", value="8"), *calorific("2024-05", value="9")
    assert net_of("illegal_offtake.found", "2024-06-10", "anco", *facts, *values, m3=100) == "540.00"
    assert net_of("illegal_offtake.found", "2024-06-10", "anco", *facts, *values, m3=100, months=2) == "510.00"


def test_a_service_goes_by_the_contracts_capacity_before_its_group():
    contract = household(distribution={"tariff": "alchemia", "group": "G-1"}, capacity=200)
    items = [{"service": "suspension"}]
    assert net_of("service.performed", "2025-01-10", "psg", contract, items=items) == "179.81"
    assert net_of("service.performed", "2025-01-10", "psg", contract, items=items, capacity="110.4") == "99.90"


def test_a_check_allows_a_small_customer_110_kwh_an_hour_where_the_connection_is_not_known():
    sold = household(distribution=None, sale={"tariff": "rcekoenergia", "group": "G-1"})
    readings = (
        reading("2025-01-01", 0),
        reading("2025-02-01", 100, by="customer"),
        reading("2025-02-02", 400, by="check"),
    )
    assert standing(bill([sold, *readings, run("2025-02-02")]))[0]["m3"] == "159"  # 400 − 24 × 110 ÷ 10.972


def test_a_small_customer_with_a_capacity_earns_a_share_of_the_monthly_fee_for_a_partial_restriction():
    cut = event("restriction.imposed", ref="R", start="2025-01-10", to="2025-01-13", allowed=25, cause="repair")
    (data,) = standing(bill([*VALUES, household(capacity=100), *january()[1:], cut, run("2025-02-01")]))
    assert charges({"data": data})["restriction_bonus"] == "-4.71"  # 75/100 × 72/744 × 64.92


@pytest.mark.parametrize(("hourly", "bonus"), [(True, "-74.40"), (False, "-13.80")])
def test_bad_gas_in_part_of_a_day_goes_by_the_recorded_hours_or_else_by_time(hourly, bonus):
    price = event("reference_price.published", "psg", month="2025-01", price="30 gr/kWh")
    bad = event("quality.measured", ref="Q", start="2025-01-01T06:30", to="2025-01-01T08:30", parameter="h2s", value=14)
    hours = event("meter.recorded", meter="M-1", start="2025-01-01", m3=[8, 5, 4, 7] + [0] * 20 + [1] * 720)
    events = household(hourly=hourly), reading("2025-01-01", 0), reading("2025-02-01", 744), hours, price, bad
    # 4 + 5 + 2 m³ are 124 kWh, and 2 of 24 hours' 24 m³ are 23.
    assert charges(bill([*VALUES, *events, run("2025-02-01")])[-1])["quality_bonus"] == bonus


def test_an_instalment_that_is_held_holds_the_period_that_would_set_it_off():
    plan = event("advances.agreed", contract="C-1", start="2025-12-15", annual_m3=365)
    readings = reading("2025-12-01", 0), reading("2026-01-01", 31)
    found = held(bill([*VALUES, household(start="2025-12-01"), plan, *readings, run("2026-01-01")]))
    assert found == {"P-1:C-1:2025-12-01": "no_tariff", "P-1:advance:C-1:2025-12-15": "no_tariff"}


def test_a_recorders_history_forecasts_instalments():
    days = event("meter.recorded", meter="M-1", start="2025-01-01", step="day", m3=[3] * 31)
    plan = event("advances.agreed", contract="C-1", start="2025-02-01")
    data = standing(bill([*VALUES, household(hourly=True), days, plan, run("2025-02-01")]))[-1]
    assert (data["m3"], data["notes"]) == ("84", ["The volume is forecast from the mean use so far (5.2.1)."])


def test_the_digests_recipe_is_the_released_one():
    plan = event("advances.agreed", contract="C-1", start="2025-01-01", to="2025-02-01", annual_m3=0)
    advance, _ = bill([*VALUES, *january(), plan, run("2025-02-01")])
    lines = "distribution_fixed 6492 23|distribution_variable 0 23"
    text = f"K-1|1735707600|1738386000|True|0|0|113/10|{lines}|0.00 79.85 0.00"
    assert advance["data"]["digest"] == blake2b(text.encode(), digest_size=10).hexdigest()


def test_a_bill_that_a_later_run_brings_back_names_that_run():
    first, again = run("2025-02-01"), run("2025-02-02")
    documents = bill([*VALUES, *january(), first, retraction(first), again], every=1)
    assert [cause["id"] for cause in documents[-1]["data"]["causes"]] == [again["id"]]


def test_a_change_to_a_large_capacity_ends_a_period_between_readings():
    grown = event("contract.changed", contract="C-1", start="2025-02-11", capacity=200)
    events = *VALUES, household(cycle="readings"), grown, reading("2025-01-01", 0), reading("2025-04-01", 90)
    assert [d["data"]["bill"][-5:] for d in bill([*events, run("2025-04-01")]) if "bill" in d["data"]] == [
        "01-01",
        "02-11",
        "03-01",
    ]


def test_a_new_version_does_not_move_the_end_of_the_day_before_it():
    periods = {"gas_day": "never", "longest_months": 12, "small_up_to": 110, "capacity_unit": "kWh/h", "clause": "2"}
    midnight = event("tariff.amended", "psg", valid_from="2025-02-01", rules={"periods": periods})
    spans = [data["period"] for data in standing(bill([*VALUES, *january(), midnight, run("2025-03-01")]))]
    assert [span["end"][:16] for span in spans] == ["2025-02-01T06:00", "2025-03-01T00:00"]


def test_an_amendment_replaces_services_one_by_one():
    cheaper = event(
        "tariff.amended", "psg", valid_from="2025-01-01", rules={"services": {"seal": {"fee": 1, "clause": "1"}}}
    )
    items = [{"service": "seal"}, {"service": "suspension"}]
    assert net_of("service.performed", "2025-01-10", "psg", cheaper, items=items) == "100.90"


def test_an_outgrown_group_ends_a_year_later_if_the_capacity_is_restated():
    def groups(*more):
        rates = {group: {"variable": "1 zł/m3"} for group in ("W-4_WA", "W-5.1_WA")}
        version = event("tariff.published", "psg", valid_from="2025-01-01", groups=rates)
        hours = event("meter.recorded", meter="M-1", start="2025-01-01", m3=[10] * 1416)
        contract = household(group="auto", region="WA", annual_m3=9000, hourly=True)
        documents = bill([*VALUES, version, contract, hours, *more, run("2026-05-01")])
        return [
            (d["data"]["from"], d["data"]["previous_group"], d["data"]["capacity"])
            for d in documents
            if "group" in d["data"]
        ]

    outgrown = [("2025-01-01", None, None), ("2025-03-01", "W-4_WA", "111")]
    assert groups() == outgrown
    restated = event("contract.changed", contract="C-1", start="2025-06-01", capacity=100)
    assert groups(restated) == [*outgrown, ("2026-03-01", "W-5.1_WA", None)]


def test_with_no_run_the_latest_measurement_or_else_the_last_charge_makes_bills_due():
    def kinds(*events):
        book = Book()
        for one in events:
            book.add(parsed(one))
        book.run_through_latest_measurement()
        return [document["data"]["kind"] for document in book.settle()]

    visit = event("service.performed", ref="V", on="2025-03-10", tariff="psg", items=[{"service": "seal"}])
    days = event("meter.recorded", meter="M-1", start="2025-01-01", step="day", m3=[3] * 59)
    assert kinds(*VALUES, *january(), visit) == ["period"]
    assert kinds(*VALUES, household(hourly=True), days) == ["period", "period"]
    assert (kinds(visit), kinds(visit, run("2025-03-01")), kinds(household())) == (["one_off"], [], [])


def point_of(*events):
    shared = SharedFacts()
    for one in bundled_events():
        shared.add(one)
    shared.add(parsed(VALUES[0]), 50)
    return Point("P-1", [parsed(one) for one in events], shared.at(99), 0)


def test_the_open_period_is_priced_up_to_today_and_nothing_is_issued():
    (data,) = running_estimates(point_of(*january()), date(2025, 2, 11))
    assert (data["bill"], data["m3"], data["basis"]) == ("P-1:C-1:2025-02-01", "81", "estimated")  # 250 × 10/31
    assert not data.keys() & {"version", "delta", "digest", "causes"}
    assert [data["reason"] for data in running_estimates(point_of(household()), date(2025, 2, 11))] == ["no_reading"]
    assert running_estimates(point_of(*january()), date(2025, 1, 1)) == []


def test_a_supposed_fact_leaves_the_real_ones_as_they_are():
    real = point_of().catalog.shared
    supposed = parsed(calorific("2025-01", value="12")[0])
    supposed.position = 100
    months = [
        sorted(facts.at(100).area("A-1").months)
        for facts in (real.with_added(99, [supposed]), real.with_added(49, [supposed]), real)
    ]
    assert months == [[date(2024, 12, 1), date(2025, 1, 1)], [date(2025, 1, 1)], [date(2024, 12, 1)]]
    assert real.with_added(99, []).at(99).tariff("psg").on(date(2025, 1, 1)).version


def billed_2025(*events, through="2025-12-01"):
    return bill([*calorific("2024-12", *(f"2025-{month:02}" for month in range(1, 13))), *events, run(through)])


@pytest.mark.parametrize(("day", "is_winter"), [("03-31", True), ("04-01", False), ("09-30", False), ("10-01", True)])
def test_the_dew_points_summer_limit_runs_from_april_to_september(day, is_winter):
    # 275 K is between psg's two limits (8.4.2).
    start, month = date.fromisoformat(f"2025-{day}"), f"2025-{day[:2]}"
    facts = [
        household(start=f"{month}-01"),
        reading(f"{month}-01", 0),
        reading("2025-11-01", 900),
        event("reference_price.published", "psg", month=month, price="20 gr/kWh"),
        event(
            "quality.measured",
            ref="Q",
            parameter="dew_point",
            value=275,
            start=f"{start}",
            to=f"{start + timedelta(1)}",
        ),
    ]
    assert any("quality_bonus" in charges(document) for document in billed_2025(*facts)) == is_winter


def test_a_theft_at_a_point_with_a_contract_is_priced_in_the_contracts_group():
    choice = {"tariff": "arcelormittal", "group": "KK 2"}
    contract = household(start="2012-01-01", sale=choice, distribution=choice)
    assert net_of("illegal_offtake.found", "2012-01-10", "arcelormittal", contract, installed_kw=24) == "5552.27"


def test_a_missed_standard_is_credited_on_the_contract_under_its_tariff():
    sale = household(contract="C-2", distribution=None, sale={"tariff": "rcekoenergia", "group": "G-1"})
    missed = [
        event("standard.missed", ref=tariff, on="2025-01-10", tariff=tariff, standard="tariff_info_refused")
        for tariff in ("psg", "rcekoenergia")
    ]
    documents = billed_2025(*january(), sale, *missed, through="2025-02-01")
    bonuses = {d["data"]["contract"]: charges(d)["service_bonus"] for d in documents if "lines" in d["data"]}
    assert bonuses == {"C-1": "-143.11", "C-2": "-70.43"}  # psg 8.1 item 7, rcekoenergia 6.2.1


def test_billed_by_readings_a_faults_next_period_is_the_next_reading_and_not_the_next_month():
    readings = [reading(f"2025-{day}", m3) for day, m3 in {"01-01": 0, "02-10": 0, "02-20": 100, "04-01": 140}.items()]
    fault = event("meter.faulted", ref="F", meter="M-1", start="2025-01-01", to="2025-02-10")
    documents = billed_2025(household(cycle="readings"), *readings, fault, through="2025-04-01")
    assert standing(documents)[0]["m3"] == "400"  # 40 days at the 10 m³ a day of 10 to 20 February


@pytest.mark.parametrize(("days", "requalified"), [(239, False), (240, True)])
def test_240_days_of_history_are_enough_to_requalify(days, requalified):
    # psg 4.3: 3,000 m³ in 240 days are far beyond the declared 900 a year.
    contract = household(group="auto", region="WA", annual_m3=900, cycle="readings")
    last = reading(f"{date(2025, 1, 1) + timedelta(days)}", 3000, qualifying=True)
    documents = billed_2025(contract, reading("2025-01-01", 0), last, reading("2025-10-01", 3100))
    assert any(document["data"].get("group") == "W-3.6_WA" for document in documents) == requalified


def test_a_group_for_a_single_contract_is_flagged_when_the_point_has_several():
    contracts = [household(contract=name, group="W-5.1_WA", capacity=200) for name in ("C-1", "C-2")]
    documents = billed_2025(*contracts, reading("2025-01-01", 0), reading("2025-02-01", 900), through="2025-02-01")
    assert any("several contracts at the point" in document["data"].get("message", "") for document in documents)
