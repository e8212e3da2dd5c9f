"""Money is booked to whoever owes it."""

from tests.support.events import bill, calorific, event, household, january, reading, run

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
