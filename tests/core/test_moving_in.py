"""A contract whose earlier time was billed by another system.

Under psg W-3.6_WA, 300 m³ × 11.300 = 3,390 kWh × 3.919 gr = 132.85 zł, and the fixed fee is 64.92 zł a month.
"""

import pytest

from tests.support.events import amendment, bill, calorific, charges, event, household, reading, retraction, run

WK = calorific("2024-12", "2025-01", "2025-02", "2025-03", "2025-04", "2025-05")
HISTORY = [reading(f"2025-0{month}-01", 300 * month) for month in range(1, 6)]
MOVED_IN = [*WK, household(billed_until="2025-04-01"), *HISTORY, run("2025-05-01")]


def bills(documents):
    return [(d["data"]["bill"][-10:], d["data"].get("m3")) for d in documents if "bill" in d["data"]]


def flags(documents):
    return [(d["data"]["flag"], d["data"]["message"]) for d in documents if "flag" in d["data"]]


def test_nothing_is_issued_or_held_for_the_time_before():
    """No bundled tariff covers 2023, so those months would be held."""
    service = event("service.performed", ref="S", on="2025-02-03", tariff="psg", items=[{"service": "unknown"}])
    contract = household(start="2023-01-01", billed_until="2025-04-01")
    (document,) = bill([*WK, contract, *HISTORY, service, run("2025-05-01")])
    assert charges(document) == {"distribution_variable": "132.85", "distribution_fixed": "64.92"}


@pytest.mark.parametrize("cycle", ["monthly", "readings"])
def test_a_period_starts_on_that_day_and_the_begun_month_has_no_fees(cycle):
    contract = household(billed_until="2025-03-17", cycle=cycle)
    documents = bill([*WK, contract, *HISTORY, reading("2025-03-17", 1100), run("2025-05-01")])
    assert bills(documents) == [("2025-03-17", "100"), ("2025-04-01", "300")]
    assert ["distribution_fixed" in charges(document) for document in documents] == [False, True]


def test_an_interruption_in_the_rest_of_the_begun_month_earns_its_bonus():
    outage = event("restriction.imposed", ref="R", start="2025-04-20", to="2025-04-22", allowed=0, cause="failure")
    contract = household(billed_until="2025-04-17")
    (document,) = bill([*WK, contract, *HISTORY, reading("2025-04-17", 1400), outage, run("2025-05-01")])
    assert charges(document)["interruption_bonus"] == "-4.33"  # 64.92 × 2 ÷ 30


def test_instalments_from_before_are_neither_issued_nor_set_off():
    sale = {"tariff": "rcekoenergia", "group": "G-1"}
    plan = event("advances.agreed", contract="C-1", start="2025-01-01", annual_m3=1200)
    documents = bill([*WK, household(billed_until="2025-04-01", sale=sale), plan, *HISTORY, run("2025-05-01")])
    issued = [d["data"] for d in documents if "lines" in d["data"]]
    assert [(data["kind"], data["bill"][-5:]) for data in issued] == [
        ("advance", "04-01"), ("period", "04-01"), ("advance", "05-01"),
    ]  # fmt: skip
    assert [line["net"] for line in issued[1]["lines"] if line["charge"] == "advance_set_off"] == [
        "-" + issued[0]["net"]
    ]


def test_stating_it_late_cancels_what_was_billed_twice():
    corrected = household(billed_until="2025-04-01", time="2025-05-02T12:00:00Z")
    documents = bill([*WK, household(), *HISTORY, run("2025-05-01"), corrected])
    assert bills(documents[4:]) == [("2025-01-01", "0"), ("2025-02-01", "0"), ("2025-03-01", "0")]


def test_a_handover_day_with_no_reading_is_flagged_until_it_has_one():
    events = [*WK, household(billed_until="2025-03-17"), *HISTORY, run("2025-05-01")]
    assert [name for name, _ in flags(bill(events))] == ["handover_not_read"]
    assert "notice.withdrawn" in [d["type"] for d in bill([*events, reading("2025-03-17", 1100)])]


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize(
    ("change", "said"),
    [
        # 330 m³ are 3,729 kWh and 146.14 zł; with the fixed fee and VAT, 259.60 zł against 243.26 zł.
        (reading("2025-02-01", 630, time="2025-05-09T10:00:00Z"), "300 m3 and 243.26 zł, now 330 m3 and 259.60 zł"),
        (amendment(time="2025-05-09T10:00:00Z"), "from 2025-03-01: 300 m3 and 243.26 zł, now 300 m3 and 257.07 zł"),
        (retraction(HISTORY[0]), "from 2025-01-01: 300 m3, now not measurable"),
        (event("standard.missed", id="late", ref="S", on="2025-02-03", tariff="psg", standard="x"), "test/late"),
    ],
)
def test_a_later_change_to_the_history_is_flagged_and_corrects_none_of_it(change, said, shortcuts):
    documents = bill([*MOVED_IN, change, run("2025-05-02"), reading("2025-06-01", 1800), run("2025-06-01")], shortcuts)
    ((name, message),) = flags(documents)
    assert (name, said in message) == ("billed_history_changed", True)
    assert min(bills(documents))[0] == "2025-04-01"
    assert "notice.withdrawn" not in [document["type"] for document in documents]


def test_a_change_is_flagged_where_the_old_tariff_is_not_known():
    old = [reading("2023-01-01", 0), reading("2023-02-01", 100)]
    events = [*WK, household(start="2023-01-01", billed_until="2025-04-01"), *old, *HISTORY, run("2025-05-01")]
    ((_, message),) = flags(bill([*events, reading("2023-02-01", 110, time="2025-05-09T10:00:00Z")]))
    assert "from 2023-01-01: 100 m3, now 110 m3" in message


def test_history_that_is_loaded_after_a_run_is_no_change():
    documents = bill([*WK, household(billed_until="2025-04-01"), run("2025-04-05"), *HISTORY, run("2025-05-01")])
    assert (bills(documents), flags(documents)) == ([("2025-04-01", "300")], [])
