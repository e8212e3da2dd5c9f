"""Which fact holds, what is issued when it changes, and the limit on under-billing."""

import pytest

from tests.support.events import (
    amendment,
    bill,
    calorific,
    charges,
    event,
    household,
    january,
    reading,
    retraction,
    run,
    versions,
)

VALUES = calorific("2025-01", "2025-02", "2025-03", "2025-04")
JANUARY = "P-1:C-1:2025-01-01"


def quarter():
    """Three months of 200 m³: 88.57 zł variable each. Every further 30 m³ adds 13.28 zł."""
    readings = [reading(f"2025-0{month}-01", 800 + 200 * month) for month in range(1, 5)]
    return [*VALUES, household(), *readings, run("2025-04-01")]


def under_read(time="2025-04-11T10:00:00Z"):
    return [reading(f"2025-0{month}-01", 770 + 230 * month, time=time) for month in (2, 3, 4)]


def waivers(documents):
    return [charges(found[-1]).get("correction_limit") for found in versions(documents).values()]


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


@pytest.mark.parametrize("every", [1, 2, None])
def test_the_waiver_does_not_depend_on_how_the_errors_were_batched(every):
    assert waivers(bill([*quarter(), *under_read()], every=every)) == ["-13.28", "-13.28", None]


def test_an_error_stored_before_the_bill_is_not_waived():
    *facts, the_run = quarter()
    assert waivers(bill([*facts, *under_read(), the_run])) == [None] * 3


def test_a_reading_that_replaces_an_estimate_is_collected_in_full():
    facts = [*VALUES, household(annual_m3=365), reading("2025-01-01", 0), run("2025-04-01")]
    assert waivers(bill([*facts, reading("2025-04-01", 900, time="2025-04-20T00:00:00Z")])) == [None] * 3


def test_the_last_period_covers_the_span_between_the_last_two_readings():
    facts = [*VALUES, household(), reading("2025-01-01", 0), reading("2025-02-01", 200), reading("2025-04-01", 600)]
    errors = [reading(at, m3, time="2025-04-11T10:00:00Z") for at, m3 in (("2025-02-01", 230), ("2025-04-01", 700))]
    assert waivers(bill([*facts, run("2025-04-01"), *errors])) == ["-13.28", None, None]


def test_a_later_rate_rise_is_collected_and_a_cut_uses_up_the_waiver():
    risen = versions(bill([*quarter(), *under_read(), amendment("5.000 gr/kWh")], every=1))[JANUARY][-1]
    assert charges(risen) == {
        "distribution_variable": "129.95",
        "distribution_fixed": "64.92",
        "correction_limit": "-13.28",
    }
    cut = versions(bill([*quarter(), *under_read(), amendment("3.800 gr/kWh")], every=1))[JANUARY][-1]
    assert (charges(cut)["correction_limit"], cut["data"]["delta"]["net"]) == ("-10.19", "0.00")  # 98.76 − 88.57


def test_a_decrease_in_the_last_period_reduces_what_is_waived():
    errors = [
        reading(at, m3, time="2025-04-11T10:00:00Z")
        for at, m3 in (("2025-02-01", 1230), ("2025-03-01", 1460), ("2025-04-01", 1640))
    ]
    assert waivers(bill([*quarter(), *errors])) == ["-13.28", "-4.42", None]  # 26.56 − 8.86, oldest first


def test_an_error_that_first_causes_a_hold_is_judged_with_the_one_that_releases_it():
    first = reading("2025-02-01", 1430, time="2025-04-11T10:00:00Z")
    rest = [reading(f"2025-0{month}-01", 1030 + 200 * month, time="2025-05-11T10:00:00Z") for month in (3, 4)]
    assert waivers(bill([*quarter(), first, *rest], every=1))[0] == "-101.85"  # 430 m³ cost 190.42 zł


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
