"""Money is booked to whoever owes it."""

from tests.support.events import bill, calorific, charges, event, household, january, reading, run, standing

VALUES = calorific("2024-12", "2025-01", "2025-02")
RIGHT_CUSTOMER = household(customer="K-2") | {"time": "2025-03-01T00:00:00Z"}


def bookings(documents):
    return [
        (d["data"]["version"], d["data"]["customer"], d["data"]["delta"]["gross"])
        for d in documents
        if "delta" in d["data"]
    ]


def test_a_corrected_customer_is_a_refund_to_one_and_a_full_bill_to_the_other():
    documents = bill([*VALUES, *january(), run("2025-02-01"), RIGHT_CUSTOMER])
    assert bookings(documents) == [(1, "K-1", "216.02"), (2, "K-1", "-216.02"), (3, "K-2", "216.02")]
    assert [d["data"]["causes"] for d in documents[1:]] == [[{"source": "test", "id": RIGHT_CUSTOMER["id"]}]] * 2
    assert "not this customer's" in documents[1]["data"]["notes"][0]


def test_the_wrong_customer_is_refunded_even_if_the_right_ones_bill_is_held():
    falls = reading("2025-02-01", 900, time="2025-03-01T00:00:00Z")
    documents = bill([*VALUES, *january(), run("2025-02-01"), RIGHT_CUSTOMER, falls])
    assert bookings(documents) == [(1, "K-1", "216.02"), (2, "K-1", "-216.02")]
    assert (documents[-1]["type"], documents[-1]["data"]["customer"]) == ("bill.held", "K-2")


def test_a_one_off_charge_moves_to_the_right_customer_too():
    visit = event("service.performed", ref="V", on="2025-01-10", tariff="psg", items=[{"service": "suspension"}])
    documents = bill([household(), visit, run("2025-01-20"), RIGHT_CUSTOMER])
    assert bookings(documents) == [(1, "K-1", "122.88"), (2, "K-1", "-122.88"), (3, "K-2", "122.88")]  # 99.90 + VAT


def change(start, **fields):
    return event("contract.changed", contract="C-1", start=start, **fields)


def plan(annual_m3, start="2025-01-01", **more):
    return event("advances.agreed", contract="C-1", start=start, annual_m3=annual_m3, **more)


def test_a_changed_area_ends_the_period_and_the_months_fees_are_billed_once():
    sold = household(sale={"tariff": "rcekoenergia", "group": "G-1"})
    values = [*calorific("2024-12", value="11"), *calorific("2024-12", value="12", area="A-2")]
    readings = reading("2025-01-01", 0), reading("2025-02-01", 310)
    first, second = bill([*values, sold, change("2025-01-11", area="A-2"), *readings, run("2025-02-01")])
    assert [d["data"]["kwh"] for d in (first, second)] == ["1100", "2520"]
    assert (charges(first)["subscription"], charges(first)["distribution_fixed"]) == ("3.32", "64.92")
    assert charges(second).keys() == {"gas", "distribution_variable"}


def test_each_customer_pays_a_whole_subscription_for_the_month_they_started():
    sold = household(sale={"tariff": "rcekoenergia", "group": "G-1"}, cycle="readings")
    documents = bill([*VALUES, sold, change("2025-01-11", customer="K-2"), *january()[1:], run("2025-02-01")])
    assert [(d["data"]["customer"], charges(d)["subscription"]) for d in documents] == [
        ("K-1", "3.32"),
        ("K-2", "3.32"),
    ]


def test_a_change_that_restates_the_customer_ends_no_period():
    assert len(bill([*VALUES, *january(), change("2025-01-11", customer="K-1"), run("2025-02-01")])) == 1


def settlements(*events):
    found = standing(bill([*VALUES, *january(), *events, run("2025-02-01")]))
    return {(d["kind"], d["period"]["start"][5:10], d["customer"]): d["settlement"] for d in found}


def test_neither_a_credit_nor_a_debt_passes_to_the_next_customer():
    for annual_m3, refunded in ((7300, True), (365, False)):
        found = settlements(plan(annual_m3), change("2025-02-01", customer="K-2"))
        last = found["period", "01-01", "K-1"]
        assert (last["carried_forward"], last["payable"].startswith("-")) == ("0.00", refunded)
        assert found["advance", "02-01", "K-2"]["brought_forward"] == "0.00"


def test_a_credit_is_paid_back_when_the_contract_ends():
    found = settlements(plan(7300), event("contract.ended", contract="C-1", on="2025-02-01", reason="moved"))
    # 620 m³ × 11.3 = 7,006 kWh were paid for, 274.57 zł, and 110.71 zł used: 163.86 zł and VAT.
    assert found["period", "01-01", "K-1"] == {
        "brought_forward": "0.00",
        "payable": "-201.55",
        "carried_forward": "0.00",
    }


def test_a_balance_behind_a_held_bill_stays_with_its_customer():
    later = change("2025-03-01", customer="K-2"), reading("2025-03-01", 1100), run("2025-03-01")
    found = settlements(plan(7300, to="2025-02-01"), plan(365, "2025-03-01"), *later)
    assert found["period", "01-01", "K-1"]["carried_forward"] == "-201.55"
    assert found["advance", "03-01", "K-2"]["brought_forward"] == "0.00"


def test_an_instalment_ends_where_its_customer_leaves():
    found = standing(bill([*VALUES, *january(), plan(3650), change("2025-01-11", customer="K-2"), run("2025-01-20")]))
    assert [(d["customer"], d["m3"]) for d in found if d["kind"] == "advance"] == [("K-1", "100"), ("K-2", "210")]
