"""Contracts that follow or accompany each other at a point bill each m³ and each hour once."""

import pytest

from tests.support.events import bill, calorific, charges, event, held, household, reading, run, standing

ANCO, RCE = {"tariff": "anco", "group": "G-3"}, {"tariff": "rcekoenergia", "group": "G-2"}
MARCH = [*calorific("2024-03"), reading("2024-03-01", 0), reading("2024-04-01", 3000)]


def anco(name, sides, capacity, start="2024-03-01", **more):
    terms = {"distribution": ANCO if "d" in sides else None, "sale": ANCO if "s" in sides else None}
    return household(start=start, contract=name, capacity=capacity, gas_price="25 gr/kWh", **terms | more)


def ended(name, on):
    return event("contract.ended", contract=name, on=on, reason="seller_switch")


def declared(start="2024-03-01", **shares):
    return event("allocation.declared", start=start, shares=shares)


def m3_by_contract(*events, through="2024-04-01"):
    totals = {}
    for data in standing(bill([*events, run(through)])):
        totals[data["contract"]] = totals.get(data["contract"], 0) + int(data["m3"])
    return totals


def test_rounded_shares_add_up_to_the_whole():
    contracts = [anco(name, "d", 200) for name in "ABC"]
    found = m3_by_contract(*contracts, *MARCH[:2], reading("2024-04-01", 1000))
    assert found == {"A": 333, "B": 334, "C": 333}


def test_a_combined_contract_sells_what_it_carries_and_other_sellers_share_the_rest():
    contracts = anco("A", "ds", 200), anco("B", "d", 400), anco("C", "s", 150), anco("D", "s", 450)
    assert m3_by_contract(*contracts, *MARCH) == {"A": 1000, "B": 2000, "C": 500, "D": 1500}


@pytest.mark.parametrize("other", "BC")
def test_a_declaration_for_either_side_sets_both(other):
    contracts = anco("A", "ds", 200), anco("B", "d", 200), anco("C", "s", 200)
    assert m3_by_contract(*contracts, declared(A=10, **{other: 90}), *MARCH) == {"A": 300, "B": 2700, "C": 2700}


def test_a_declaration_among_sellers_leaves_the_one_among_carriers_in_force():
    contracts = anco("A", "d", 200), anco("B", "d", 200), anco("C", "s", 200), anco("D", "s", 200)
    declarations = declared("2024-02-01", A=10, B=90), declared(C=20, D=80)
    assert m3_by_contract(*contracts, *declarations, *MARCH) == {"A": 300, "B": 2700, "C": 600, "D": 2400}


def test_an_empty_declaration_returns_to_sharing_by_capacity():
    contracts = anco("A", "d", 200), anco("B", "d", 400)
    declarations = declared("2024-02-01", A=50, B=50), declared()
    assert m3_by_contract(*contracts, *declarations, *MARCH) == {"A": 1000, "B": 2000}


def test_shares_add_up_where_the_contracts_periods_differ():
    monthly, by_readings = household(contract="A"), household(contract="B", cycle="readings")
    readings = [reading("2025-01-01", 0), reading("2025-02-01", 101, by="customer"), reading("2025-03-01", 202)]
    events = *calorific("2024-12"), monthly, by_readings, declared("2025-01-01", A=50, B=50), *readings
    assert m3_by_contract(*events, through="2025-03-01") == {"A": 102, "B": 100}


def test_one_sale_beside_one_distribution_shares_nothing():
    assert m3_by_contract(anco("A", "d", 200), anco("B", "s", 400), *MARCH) == {"A": 3000, "B": 3000}


def alchemia(name, start, **more):
    return household(start=start, contract=name, distribution={"tariff": "alchemia", "group": "G-1"}, **more)


@pytest.mark.parametrize(
    ("capacities", "handover", "hours"), [((400, 100), "06:00", [720, 738]), ((100, 400), "00:00", [720, 750])]
)
def test_a_contract_begins_at_the_hour_at_which_the_one_before_it_ends(capacities, handover, hours):
    first = alchemia("A", "2021-06-01", capacity=capacities[0], hourly=True)
    second = alchemia("B", "2021-07-01", capacity=capacities[1], hourly=True)
    recorded = event("meter.recorded", meter="M-1", start="2021-06-01T00:00:00+02:00", m3=[1] * 1500)
    events = [*calorific("2021-06", "2021-07"), first, ended("A", "2021-07-01"), second, recorded, run("2021-08-01")]
    before, after = standing(bill(events))
    assert before["period"]["end"] == after["period"]["start"] == f"2021-07-01T{handover}:00+02:00"
    assert [int(data["m3"]) for data in (before, after)] == hours


def test_daily_totals_are_billed_once_across_a_change_of_calendar():
    first, second = (
        alchemia(*c, capacity=b, hourly=True) for *c, b in (("A", "2021-06-01", 400), ("B", "2021-07-01", 100))
    )
    recorded = event("meter.recorded", meter="M-1", start="2021-06-01", step="day", m3=[48] * 61)
    events = *calorific("2021-06", "2021-07"), first, ended("A", "2021-07-01"), second, recorded
    assert m3_by_contract(*events, through="2021-08-01") == {"A": 30 * 48, "B": 31 * 48}


def test_hours_listed_from_a_date_begin_when_the_new_contracts_calendar_says():
    first, second = (
        alchemia(*c, capacity=b, hourly=True) for *c, b in (("A", "2021-06-01", 400), ("B", "2021-07-01", 100))
    )
    june = event("meter.recorded", meter="M-1", start="2021-06-01", m3=[1] * 714)
    july = event("meter.recorded", meter="M-1", start="2021-07-01", m3=[2] * 744)
    events = *calorific("2021-06", "2021-07"), first, ended("A", "2021-07-01"), second, june, july
    assert m3_by_contract(*events, through="2021-08-01") == {"A": 714 + 6 * 2, "B": 738 * 2}


def test_contracts_with_different_calendars_share_the_same_hours():
    small, large = (
        alchemia("A", "2021-06-01", capacity=100, hourly=True),
        alchemia("B", "2021-06-11", capacity=400, hourly=True),
    )
    recorded = event("meter.recorded", meter="M-1", start="2021-06-01T00:00:00+02:00", m3=[2] * 720 + [9] * 6)
    events = *calorific("2021-06"), small, large, declared("2021-06-01", A=50, B=50), recorded
    assert m3_by_contract(*events, through="2021-07-01") == {"A": 480 + 480, "B": 480}


def test_the_gas_type_and_a_customers_declared_use_pass_to_the_next_contract():
    def bills(customer):
        first = household(start="2024-03-01", distribution={"tariff": "anco", "group": "S-2"}, annual_m3=730)
        second = household(start="2024-04-01", contract="C-2", customer=customer, distribution=ANCO | {"group": "auto"})
        readings = reading("2024-03-01", 0), reading("2024-04-01", 50), reading("2024-05-01", 100)
        return bill([*calorific("2024-03"), first, ended("C-1", "2024-04-01"), second, *readings, run("2024-05-01")])

    assert charges(bills("K-1")[-1])["distribution_fixed"] == "15.03"  # S-2: gas Lw, above 400 m³
    assert held(bills("K-2")) == {"P-1:C-2:2024-04-01": "no_group"}


def test_a_service_on_a_contracts_last_day_goes_to_its_customer_on_its_last_terms():
    late_change = event("contract.changed", contract="C-1", start="2025-01-10", customer="K-9", capacity=500)
    visit = event("service.performed", ref="V", on="2025-01-10", tariff="psg", items=[{"service": "suspension"}])
    documents = bill([household(), ended("C-1", "2025-01-10"), late_change, visit, run("2025-01-20")])
    assert [(data["customer"], data["net"]) for data in standing(documents)] == [("K-1", "99.90")]


def test_a_sellers_share_that_no_contract_carries_is_flagged():
    def flagged(*contracts):
        return [d["data"]["contract"] for d in bill([*contracts, *MARCH, run("2024-04-01")]) if "flag" in d["data"]]

    assert flagged(anco("A", "ds", 200), anco("B", "s", 200)) == ["B"]
    assert flagged(anco("A", "ds", 200), anco("B", "s", 200), anco("C", "d", 200)) == []
