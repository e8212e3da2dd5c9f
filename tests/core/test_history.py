"""What qualifies a point survives a change of contract."""

import pytest

from tests.support.events import bill, calorific, event, household, reading, run

VALUES = calorific(*(f"{year}-{month:02}" for year in (2024, 2025) for month in range(1, 13)), value="11")
AUTO = {"group": "auto", "region": "WA"}


def switch(on, customer="K-1", **terms):
    end = event("contract.ended", contract="C-1", on=on, reason="seller_switch")
    return end, household(start=on, contract="C-2", customer=customer, **terms)


def notices(*events, through="2025-12-01"):
    found = (d["data"] for d in bill([*VALUES, *events, run(through)]) if "notice" in d["data"])
    return [(data["contract"], data["from"], data.get("group") or data["flag"]) for data in found]


def test_a_measured_annual_volume_outlives_the_contract():
    readings = reading("2025-01-01", 0), reading("2025-10-01", 2000)
    found = notices(household(**AUTO, annual_m3=200), *switch("2025-11-01", **AUTO, annual_m3=200), *readings)
    assert found[1:] == [("C-1", "2025-10-01", "W-3.6_WA"), ("C-2", "2025-11-01", "W-3.6_WA")]


def test_a_break_in_the_supply_starts_the_history_again():
    end, _ = switch("2025-10-15")
    later = household(start="2025-11-01", contract="C-2", **AUTO, annual_m3=200)
    readings = reading("2025-01-01", 0), reading("2025-10-01", 2000)
    assert notices(household(**AUTO, annual_m3=200), end, later, *readings)[-1] == ("C-2", "2025-11-01", "W-1.1_WA")


@pytest.mark.parametrize(
    ("customer", "expected"), [("K-1", ("C-2", "2024-08-01", "G-2")), ("K-2", ("C-2", "2024-06-01", "G-1"))]
)
def test_under_anco_a_new_customer_starts_from_their_own_declaration(customer, expected):
    terms = {"distribution": {"tariff": "anco", "group": "auto"}, "annual_m3": 1000}
    readings = reading("2023-08-01", 0), reading("2024-08-01", 6000)
    events = household(start="2023-08-01", **terms), *switch("2024-06-01", customer, **terms), *readings
    assert notices(*events, through="2024-09-01")[-1] == expected


def test_the_load_factor_counts_the_months_under_the_last_seller():
    terms = {**AUTO, "capacity": 1000, "annual_m3": 100_000}
    # 440,000 kWh in January to August and 700,000 in September are 0.17 of 1,000 kWh/h, and September alone 0.97.
    readings = reading("2025-01-01", 0), reading("2025-09-01", 40_000), reading("2025-10-01", 103_636)
    found = notices(household(**terms), *switch("2025-09-01", **terms), *readings, through="2025-10-01")
    assert {group for *_, group in found} == {"W-6A.1_WA"}


@pytest.mark.parametrize(("m3", "groups"), [(74_749, {"W-6A.2_WA"}), (74_750, {"W-6A.2_WA", "W-6B.2_WA"})])
def test_the_measured_load_factor_is_that_of_all_contracts_together(m3, groups):
    terms = {**AUTO, "start": "2025-09-01", "capacity": 1000, "annual_m3": 100_000}
    shares = event("allocation.declared", start="2025-09-01", shares={"C-1": 90, "C-2": 10})
    events = household(**terms), household(contract="C-2", **terms), shares, reading("2025-09-01", 0)
    found = notices(*events, reading("2025-10-01", m3), through="2025-10-01")  # 0.571 × 2,000 × 720 ÷ 11 = 74,749.1
    assert [{group for name, _, group in found if name == contract} for contract in ("C-1", "C-2")] == [groups] * 2


def test_two_months_above_the_limit_count_across_a_switch_and_the_group_stays():
    terms = {**AUTO, "annual_m3": 9000, "hourly": True}
    hours = event("meter.recorded", meter="M-1", start="2025-01-01", m3=[11] + [1] * 800 + [11] + [1] * 2100)
    for day, expected in (("2025-02-01", "2025-03-01"), ("2025-04-01", "2025-04-01")):
        found = notices(household(**terms), *switch(day, **terms), hours, through="2025-05-01")
        assert found[-1] == ("C-2", expected, "W-5.1_WA")


@pytest.mark.parametrize(("customer", "flagged"), [("K-1", True), ("K-2", False)])
def test_a_new_seller_does_not_shorten_a_reduction_of_capacity(customer, flagged):
    reduced = event("contract.changed", contract="C-1", start="2025-02-01", capacity=300)
    plant = {"group": "W-5.1_WA", "capacity": 500}
    found = notices(household(**plant), reduced, *switch("2025-06-01", customer, **plant))
    assert found == [("C-2", "2025-06-01", "capacity_change_forbidden")] * flagged


def test_nor_does_a_second_contract_beside_the_first():
    reduced = event("contract.changed", contract="C-1", start="2025-02-01", capacity=300)
    second = household(start="2025-06-01", contract="C-2", group="W-5.2_WA", capacity=200)
    found = notices(household(group="W-5.1_WA", capacity=500), reduced, second, through="2025-09-01")
    assert found == [("C-2", "2025-06-01", "capacity_change_forbidden")]


def declared(contract, on, group):
    return event("group.declared", contract=contract, on=on, group=group)


@pytest.mark.parametrize(
    ("customer", "expected"),
    [
        ("K-1", [("2025-04-01", "W-3.9_WA"), ("2025-06-01", "declaration_refused")]),
        ("K-2", [("2025-04-01", "W-3.6_WA")]),
    ],
)
def test_a_customers_choice_and_its_gas_year_survive_their_switch(customer, expected):
    terms = {**AUTO, "annual_m3": 2000}
    choices = declared("C-1", "2025-01-10", "W-3.9"), declared("C-2", "2025-05-10", "W-3.6")
    found = notices(household(**terms), *switch("2025-04-01", customer, **terms), *choices)
    assert [notice[1:] for notice in found if notice[0] == "C-2"] == expected
