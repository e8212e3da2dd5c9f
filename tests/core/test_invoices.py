"""What a bill states for an invoice, and how sellers bill households that are read once a year."""

import pytest

from events.parsing import BadEvent
from tests.support.events import (
    LOWER,
    bill,
    calorific,
    charges,
    event,
    household,
    january,
    parsed,
    reading,
    run,
    standing,
)

WK = calorific("2024-12", "2025-01")
RATES = {"W-3.6_WA": {"variable": "4 gr/kWh", "fixed": "60 zł/month"}}
NEXT_YEAR = event("tariff.published", "psg", valid_from="2026-01-01", groups=RATES)
YEARLY = [*WK, NEXT_YEAR, household(cycle="readings", annual_m3=1460), reading("2025-01-01", 0)]


def registers(data):
    return [
        (m["meter"], *(side and tuple(side.values()) for side in (m["opening"], m["closing"]))) for m in data["meters"]
    ]


def test_each_register_says_how_it_is_known():
    readings = reading("2025-01-01", 1000), reading("2025-02-11", 1410), reading("2025-03-01", 1590, by="customer")
    bills = standing(bill([*WK, household(), *readings, run("2025-05-01")]))
    assert [registers(data)[0][2] for data in bills] == [
        ("2025-02-01", "1310", "interpolated"),  # 10 m³ a day throughout
        ("2025-03-01", "1590", "reported"),
        ("2025-04-01", "1900", "estimated"),
        ("2025-05-01", "2200", "estimated"),
    ]
    assert [registers(data)[0][1] for data in bills] == [
        ("2025-01-01", "1000", "read"), *(registers(data)[0][2] for data in bills[:-1]),
    ]  # fmt: skip


def test_a_swap_lists_both_meters_and_a_wrapped_register_is_as_shown():
    events = [
        event("meter.installed", meter="A", at="2025-01-01", m3=990, digits=3),
        event("meter.removed", meter="A", at="2025-01-11", m3=40),
        event("meter.installed", meter="B", at="2025-01-11", m3=3),
        reading("2025-02-01", 103, meter="B"),
    ]
    (data,) = standing(bill([*WK, household(), *events, run("2025-02-01")]))
    assert registers(data) == [
        ("A", ("2025-01-01", "990", "read"), ("2025-01-11", "40", "read")),
        ("B", ("2025-01-11", "3", "read"), ("2025-02-01", "103", "read")),
    ]


def test_a_plant_states_its_groups_and_capacity_and_no_register_that_nobody_read():
    recording = event("meter.recorded", meter="M", start="2025-01-01", m3=[10] * 744)
    change = event("contract.changed", contract="C-1", start="2025-01-16", capacity=800)
    change["data"]["distribution"] = {"tariff": "psg", "group": "W-6A.1_WA"}
    plant = household(group="W-5.1_WA", capacity=300, hourly=True)
    (data,) = standing(bill([*WK, plant, change, recording, run("2025-02-01")]))
    assert [(one["group"], one["from"]) for one in data["groups"]] == [
        ("W-5.1_WA", "2025-01-01"), ("W-6A.1_WA", "2025-01-16"),
    ]  # fmt: skip
    assert (data["capacity"], registers(data)) == ({"value": "800", "unit": "kWh/h"}, [("M", None, None)])


@pytest.mark.parametrize(("customer", "expected"), [("K-1", "250"), ("K-2", None)])
def test_the_use_a_year_earlier_is_shown_to_the_same_customer_alone(customer, expected):
    change = event("contract.changed", contract="C-1", start="2025-06-01", customer=customer)
    runs = run("2025-12-01"), run("2026-01-01"), run("2026-02-01")
    bills = standing(bill([*WK, NEXT_YEAR, *january(), change, reading("2026-02-01", 3000), *runs]))
    assert [(data["year_earlier"] or {}).get("m3") for data in bills[-2:]] == [None, expected]


def test_a_correction_names_what_it_corrects_why_and_its_parts():
    vat = event("vat_rate.published", "standard", "2025-03-01T10:00:00Z", valid_from="2025-01-01", percent=8)
    first, second, third = bill([*WK, *january(), run("2025-02-01"), LOWER, run("2025-02-02"), vat])
    found = third["data"]["correction"]
    assert (found["corrects"]["id"], found["original"]) == (second["id"], {"id": first["id"], "time": first["time"]})
    assert (second["data"]["correction"]["reason"], found["reason_pl"]) == (
        "The metering data have changed.", "Zmieniła się stawka VAT.",
    )  # fmt: skip
    assert found["by_vat_rate"] == [  # 88.57 + 64.92 zł
        {"percent": "8", "net": "153.49", "vat": "12.28"},
        {"percent": "23", "net": "-153.49", "vat": "-35.30"},
    ]
    assert [tuple(one.values()) for one in second["data"]["correction"]["by_charge"]] == [
        ("distribution_variable", "23", "-22.14"), ("distribution_fixed", "23", "0.00"),
    ]  # fmt: skip


def test_the_right_customers_version_is_a_new_invoice():
    documents = bill([*WK, *january(), run("2025-02-01"), household(customer="K-2", time="2025-03-01T10:00:00Z")])
    assert [bool(one["data"]["correction"]["original"]) for one in documents[1:]] == [True, False]


def periods(documents):
    return [(d["data"]["period"]["end"][:10], d["data"]["basis"]) for d in documents if "lines" in d["data"]]


@pytest.mark.parametrize("day", ["2026-01-07", "2026-02-01"])
def test_a_reading_within_the_grace_makes_one_bill_though_runs_come_daily(day):
    runs = run("2025-12-20"), run("2026-01-01"), run("2026-01-06")
    assert periods(bill([*YEARLY, *runs, reading(day, 1500), run("2026-02-01")])) == [(day, "actual")]


def test_with_no_reading_in_the_grace_the_year_is_billed_when_it_is_over():
    waiting = [*YEARLY, run("2025-12-20"), run("2026-01-31")]
    assert periods(bill(waiting)) == []
    assert periods(bill([*waiting, run("2026-02-01")])) == [("2026-01-01", "estimated")]
    assert periods(bill([*waiting, reading("2026-02-02", 1588), run("2026-02-02")])) == [
        ("2026-01-01", "actual"), ("2026-02-02", "actual"),
    ]  # fmt: skip


def test_fixed_instalments_keep_the_first_days_rates_and_add_up_to_the_running_total():
    plan = event("advances.agreed", contract="C-1", start="2025-11-10", every_months=2, method="fixed", annual_m3=1000)
    advances = [d for d in bill([*YEARLY, plan, run("2026-01-10")]) if d["data"].get("kind") == "advance"]
    # 61 and 120 days of 1,000 ÷ 365 are 167 and 329 m³. 162 × 10.972 = 1,777 kWh, at 2025's 3.919 gr.
    assert [d["data"]["m3"] for d in advances] == ["167", "162"]
    assert charges(advances[1]) == {"distribution_variable": "69.64", "distribution_fixed": "129.84"}


def test_a_plan_has_one_interval():
    with pytest.raises(BadEvent, match="not both"):
        parsed(event("advances.agreed", contract="C-1", start="2025-01-01", every_months=2, every_days=10))
