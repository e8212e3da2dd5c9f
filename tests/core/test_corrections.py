"""Which fact holds, what is issued when it changes, and why."""

from tests.support.events import (
    amendment,
    bill,
    calorific,
    charges,
    event,
    january,
    quarter,
    reading,
    retraction,
    run,
)

VALUES = calorific("2025-01", "2025-02", "2025-03", "2025-04")


def causes(document):
    return [cause["id"] for cause in document["data"]["causes"]]


def test_the_latest_time_wins_whatever_arrives_last():
    newer, older = (reading("2025-02-01", m3, time=f"2025-02-0{day}T10:00:00Z") for m3, day in ((1200, 9), (1100, 5)))
    assert [d["data"]["m3"] for d in bill([*VALUES, *january(), run("2025-02-01"), newer, older], every=1)] == [
        "250",
        "200",
    ]


def test_a_retraction_can_come_first_and_can_itself_be_retracted():
    wrong = reading("2025-02-01", 1200, time="2025-02-09T10:00:00Z")
    withdrawal = retraction(wrong)
    events = [*VALUES, *january(), withdrawal, run("2025-02-01"), wrong, retraction(withdrawal)]
    assert [d["data"]["m3"] for d in bill(events, every=1)] == ["250", "200"]


def test_each_field_of_a_contract_change_is_replaced_on_its_own():
    def change(day, **fields):
        return event("contract.changed", time=f"2025-01-0{day}T00:00:00Z", contract="C-1", start="2025-01-01", **fields)

    changes = change(3, fixed_rate="50 zł/month"), change(2, fixed_rate="60 zł/month", variable_rate="1 gr/kWh")
    (document,) = bill([*VALUES, *january(), *changes, run("2025-02-01")])
    assert charges(document) == {"distribution_variable": "28.25", "distribution_fixed": "50.00"}


def test_nothing_is_issued_when_nothing_changes():
    same = reading("2025-02-01", "1250.0", time="2025-02-09T10:00:00Z"), amendment("0.03919 zł/kWh", "2025-01-15")
    assert len(bill([*VALUES, *january(), run("2025-02-01"), *same])) == 1


def test_a_correction_names_only_the_events_that_led_to_it():
    change, unrelated = amendment(valid_from="2025-01-20"), reading("2025-03-01", 1500)
    documents = bill(
        [*VALUES, *january(), run("2025-02-01"), unrelated, change, run("2025-02-02"), undo := retraction(change)]
    )
    assert [causes(document) for document in documents[1:]] == [[change["id"]], [undo["id"]]]


def test_an_issued_version_stands_during_a_hold_which_is_announced_once():
    falls = [reading("2025-02-01", m3, time=f"2025-02-0{day}T10:00:00Z") for m3, day in ((900, 5), (800, 6))]
    documents = bill([*VALUES, *january(), run("2025-02-01"), *falls, *map(retraction, falls)], every=1)
    assert [d["type"] for d in documents if d["type"] != "hold.updated"] == ["bill.issued", "bill.held"]
    assert documents[-1]["data"]["reason"] is None


def test_retracting_a_run_cancels_what_only_it_made_due():
    early = run("2025-02-01")
    assert [d["data"]["gross"] for d in bill([*VALUES, *january(), early, retraction(early)])] == ["216.02", "0.00"]


def test_a_corrected_calorific_value_still_counts_from_its_first_publication():
    corrected = event(
        "calorific_value.published",
        "A-1",
        "2025-02-20T00:00:00Z",
        month="2025-01",
        kwh_per_m3="11.4",
        published_on="2025-02-20",
    )
    documents = bill([*calorific("2024-12", value="11"), *VALUES, *january(), run("2025-02-01"), corrected])
    assert [d["data"]["wk"] for d in documents] == ["11.300", "11.400"]


def test_a_change_of_vat_corrects_an_issued_bill():
    lower = event("vat_rate.published", "standard", valid_from="2025-01-01", percent=8)
    documents = bill([*VALUES, *january(), run("2025-02-01"), lower])
    assert [d["data"]["delta"]["vat"] for d in documents] == ["40.39", "-26.34"]  # 8% of 175.63 is 14.05


def test_a_later_version_of_the_tariff_corrects_an_issued_bill():
    rates = {"W-3.6_WA": {"variable": "1 gr/kWh", "fixed": "10 zł/month"}}
    documents = bill([*quarter(), event("tariff.published", "psg", valid_from="2025-03-01", groups=rates)])
    assert [(d["data"]["bill"][-10:], d["data"]["net"]) for d in documents[3:]] == [("2025-03-01", "32.60")]
