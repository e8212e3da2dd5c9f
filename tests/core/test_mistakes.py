"""Events that reach nothing, look mistyped or are overruled."""

import json
from datetime import date

import pytest

from events.parsing import BadEvent, parse_event
from projections.core.book import Book
from projections.core.checks.overruled import fates
from tests.support.events import (
    LOWER,
    amendment,
    bill,
    booked,
    calorific,
    event,
    household,
    january,
    parsed,
    reading,
    retraction,
    run,
)

TODAY = date(2025, 3, 1)
BASE = [*calorific("2025-01"), *january(), run("2025-02-01")]
SHARES = {"valid_from": "2025-01-01", "shares": [1] * 12}


def book_of(*events):
    book = Book()
    for one in events:
        book.add(parsed(one))
    book.settle()
    return book


def unmatched(*events):
    return [(one.subject, one.reason, one.nearest) for one in book_of(*BASE, *events).unmatched(TODAY)]


def ended(on, contract="C-1", **more):
    return event("contract.ended", contract=contract, on=on, reason="moved_out", **more)


def changed(start="2025-02-01", **fields):
    return event("contract.changed", start=start, **{"contract": "C-1"} | fields)


def recorded(start="2025-01-01", m3=(1, 2), **more):
    return event("meter.recorded", meter="M-1", start=start, m3=list(m3), step="day", **more)


def version(name="psg", valid_from="2026-01-01", **groups):
    return event(
        "tariff.published", name, valid_from=valid_from, groups=groups or {"W-3.6_WA": {"variable": "4 gr/kWh"}}
    )


OUTAGE = event(
    "restriction.imposed",
    "O",
    ref="O",
    start="2025-01-05",
    to="2025-01-06",
    allowed=0,
    cause="fire",
    points=["P-1", "p1"],
)
OTHER_GROUP = event("tariff.amended", "psg", valid_from="2025-01-01", groups={"W-3.6_Wa": {"variable": "4 gr/kWh"}})
LATE = reading("2025-02-15", 1300)
# Each mistake, what is reported, and the event that makes it match after all.
MISTAKES = [
    ([reading("2025-02-01", 5, "P-l")], ("P-l", "no_contract", "P-1"), household("P-l")),
    ([OUTAGE], ("p1", "no_contract", "P-1"), household("p1")),
    ([recorded()], ("P-1", "no_recorder", None), changed("2025-01-01", hourly=True)),
    ([changed(contract="C-2", excise=True)], ("P-1", "unknown_contract", "C-1"), household(contract="C-2")),
    ([ended("2025-02-01", subject="P-7")], ("P-7", "no_contract", "P-1"), household("P-7")),
    ([ended("2024-02-01")], ("P-1", "end_before_start", None), ended("2025-02-01", time="2025-03-01T00:00:00Z")),
    ([ended("2025-02-01"), LATE], ("P-1", "after_contract", None), household(contract="C-2", start="2025-02-01")),
    ([retraction(LATE, "2025-03-01")], ("P-1", "missed_retraction", ...), LATE),
    ([retraction(BASE[2] | {"subject": "P-2"}, "2025-03-01")], ("P-2", "missed_retraction", "P-1"), None),
    ([retraction(BASE[2] | {"source": "tset"}, "2025-03-01")], ("P-1", "missed_retraction", "test"), None),
    ([amendment() | {"subject": "pgs"}], ("pgs", "unknown_tariff", "psg"), None),
    ([amendment(valid_from="2026-01-01")], ("psg", "unknown_tariff", None), version()),
    ([OTHER_GROUP], ("psg", "unknown_group", "W-3.6_WA"), household("P-2", group="W-3.6_Wa")),
    ([event("profile.published", "psg", groups=["W-3,6"], **SHARES)], ("psg", "unknown_group", "W-3.6"), None),
    ([version("PSG")], ("PSG", "near_miss", "psg"), None),
    (calorific("2025-01", area="a1"), ("a1", "near_miss", "A-1"), household("P-2", area="a1")),
    (calorific("2025-02", area="A-2"), ("A-2", "near_miss", "A-1"), calorific("2025-02")[0]),
    ([reading("2052-02-01", 9999, time="2025-02-02")], ("P-1", "dated_ahead", None), None),
    ([amendment(time="2052-01-01")], ("psg", "dated_ahead", None), None),
]


@pytest.mark.parametrize(("events", "expected", "cure"), MISTAKES)
def test_an_event_that_reaches_nothing_is_reported_until_it_matches_or_is_retracted(events, expected, cure):
    (found,) = unmatched(*events)
    assert found == expected or (expected[2] is ... and found[:2] == expected[:2])
    assert unmatched(*events, retraction(events[-1], "2025-03-01")) == []
    assert not cure or unmatched(*events, cure) == []


@pytest.mark.parametrize(
    "events",
    [
        [],
        [reading("2024-06-01", 500)],
        [ended("2025-01-20"), reading("2025-03-01", 1250)],
        calorific("2025-01", area="A-2") + calorific("2025-02", area="Gdańsk"),
        [event("profile.published", "psg", groups=["W-3.6", "W-2.1_WA"], **SHARES)],
        [retraction(BASE[0], "2025-03-01")],
        [event("service.performed", "P-9", ref="S", on="2025-01-05", tariff="psg", items=[{"service": "x"}])],
    ],
)
def test_what_is_ordinary_is_not_reported(events):
    assert unmatched(*events) == []


def test_an_end_before_the_start_cancels_nothing_and_an_earlier_end_stands():
    assert booked(bill([*BASE, ended("2024-02-01")])) == booked(bill(BASE))
    early = ended("2025-01-15")
    assert booked(bill([*BASE, early, ended("2024-02-01", time="2025-03-01")])) == booked(bill([*BASE, early]))


@pytest.mark.parametrize(
    ("ahead", "in_time"),
    [
        (reading("2025-04-16", 1, time="2025-03-01"), reading("2025-04-15", 1, time="2025-03-01")),
        (recorded("2025-04-15"), recorded("2025-04-14")),
        (household(time="2025-04-15T22:00:00Z"), household(time="2025-04-15T21:59:00Z", start="2030-01-01")),
        (household(billed_until="2026-03-03"), household(billed_until="2026-03-02")),
    ],
)
def test_what_is_dated_more_than_45_days_ahead_is_refused(ahead, in_time):
    assert parse_event(json.dumps(in_time).encode(), TODAY)
    with pytest.raises(BadEvent, match="days in the future"):
        parse_event(json.dumps(ahead).encode(), TODAY)


def gas_price(price):
    return event("tariff.amended", "rcekoenergia", valid_from="2027-02-01", groups={"G-1": {"gas_price": price}})


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([gas_price("38.00 zł/kWh")], [("0.3800 zł/kWh", "38.00 zł/kWh")]),
        ([gas_price("1.9 zł/kWh")], [("0.3800 zł/kWh", "1.9 zł/kWh")]),
        ([gas_price("0.38 gr/kWh")], [("0.3800 zł/kWh", "0.38 gr/kWh")]),
        ([gas_price("0.38 zł/m3")], [("0.3800 zł/kWh", "0.38 zł/m3")]),
        ([gas_price("38.00 gr/kWh")], []),
        ([gas_price("1.89 zł/kWh")], []),
        (calorific("2025-02", value="5.65"), [("11.3 kWh/m3", "5.65 kWh/m3")]),
        (calorific("2025-02", value="1.13") + calorific("2025-03"), [("11.3 kWh/m3", "1.13 kWh/m3")]),
        (calorific("2025-02", value="5.66"), []),
        ([event("vat_rate.published", "gas", valid_from="2027-01-01", percent="2.3")], [("23%", "2.3%")]),
        ([event("vat_rate.published", "gas", valid_from="2027-01-01", percent=0)], []),
        ([version(**{"W-2.1_WA": {"variable": "4 gr/kWh"}})], [("listed", "missing")]),
        ([ended("2026-01-01"), version(**{"W-2.1_WA": {"variable": "4 gr/kWh"}})], []),
        ([version()], []),
    ],
)
def test_a_value_far_from_its_predecessor_or_a_dropped_group_is_doubted(events, expected):
    assert [(doubt.old, doubt.new) for doubt in book_of(*BASE, *events).doubts()] == expected


LATER = {"time": "2025-06-01T00:00:00Z"}


@pytest.mark.parametrize(
    ("first", "second", "state"),
    [
        (BASE[3], LOWER, "overruled"),
        (BASE[3], retraction(BASE[3]), "retracted"),
        (reading("2025-02-01", 9, by="customer", **LATER), BASE[3], "overruled"),
        (BASE[3], reading("2025-02-01", 9, meter="M-2", **LATER), None),
        (recorded(), recorded("2025-01-02", **LATER), "partly overruled"),
        (recorded(), recorded("2025-01-03", **LATER), None),
        (changed(excise=True, hourly=True), changed(excise=False, **LATER), "partly overruled"),
        (amendment(), amendment("4 gr/kWh", **LATER), "overruled"),
        (amendment(), amendment("4 gr/kWh", "2025-02-01", **LATER), None),
    ],
)
def test_an_event_that_no_longer_counts_names_the_one_that_does(first, second, state):
    found = {one.id: (fate.state, fate.by.id) for one, fate in fates([parsed(second), parsed(first)]).items()}
    assert found == ({first["id"]: (state, second["id"])} if state else {})
