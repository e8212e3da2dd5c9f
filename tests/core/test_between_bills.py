"""While a held bill's old version stands, the bills around it stay in step with it."""

from decimal import Decimal

import pytest

from tests.support.events import (
    bill,
    booked,
    calorific,
    event,
    held,
    household,
    january,
    reading,
    retraction,
    run,
    standing,
)

VALUES = calorific("2024-12")
LATER = "2025-06-01T00:00:00Z"
WAITS = "waits_for_held_bill"


def blocker(on):
    """Holds that day's bill for a reason that has nothing to do with its gas."""
    return event("standard.missed", ref="S", on=on, tariff="psg", standard="no_such_standard")


def monthly(*registers):
    return [reading(f"2025-{month:02}-01", m3) for month, m3 in enumerate(registers, 1)]


def state(documents):
    """By contract and day: the m³ that stand, and the reason of any hold."""
    m3 = {data["bill"]: int(data["m3"]) for data in standing(documents)}
    holds = held(documents)
    return {name[4:].replace("2025-", ""): (m3.get(name), holds.get(name)) for name in sorted({*m3, *holds})}


def after(*events, **options):
    documents = bill([*VALUES, *events], **options)
    assert documents == bill([*VALUES, *events], shortcuts=False, **options)
    return state(documents)


QUARTER = household(), *monthly(1000, 1200, 1400, 1600), run("2025-04-01")


@pytest.mark.parametrize("m3", [1150, 1250])
@pytest.mark.parametrize(("blocked", "waiting"), [("01", "02"), ("02", "01")])
def test_a_register_does_not_move_at_the_end_of_a_held_bill(m3, blocked, waiting):
    events = *QUARTER, (cause := blocker(f"2025-{blocked}-09")), reading("2025-02-01", m3, time=LATER)
    assert after(*events) == {
        f"C-1:{blocked}-01": (200, "no_rate"),
        f"C-1:{waiting}-01": (200, WAITS),
        "C-1:03-01": (200, None),
    }
    released = after(*events, run("2025-04-02"), retraction(cause))
    assert list(released.values()) == [(m3 - 1000, None), (1400 - m3, None), (200, None)]


def test_the_waiting_bill_names_the_held_one():
    documents = bill([*VALUES, *QUARTER, blocker("2025-01-09"), reading("2025-02-01", 1150, time=LATER)])
    assert "P-1:C-1:2025-01-01 is held" in documents[-1]["data"]["message"]


def test_a_bill_that_waits_keeps_its_own_neighbour_waiting():
    moved = reading("2025-02-01", 1250, time=LATER), reading("2025-03-01", 1420, time=LATER)
    assert list(after(*QUARTER, blocker("2025-01-09"), *moved).values()) == [
        (200, "no_rate"),
        (200, WAITS),
        (200, WAITS),
    ]


@pytest.mark.parametrize(("blocked", "expected"), [("01", ["no_rate", None, WAITS]), ("03", [WAITS, None, "no_rate"])])
def test_a_bill_that_keeps_its_gas_passes_the_move_on(blocked, expected):
    moved = reading("2025-02-01", 1150, time=LATER), reading("2025-03-01", 1350, time=LATER)
    assert list(after(*QUARTER, blocker(f"2025-{blocked}-09"), *moved).values()) == [(200, hold) for hold in expected]


def test_a_change_that_does_not_touch_the_held_bill_goes_ahead():
    first, last = reading("2025-01-01", 1010, time=LATER), reading("2025-03-01", 1390, time=LATER)
    assert list(after(*QUARTER, blocker("2025-01-09"), first, last).values()) == [
        (200, "no_rate"),
        (190, None),
        (210, None),
    ]


def test_a_new_rate_reaches_a_neighbour_whose_gas_stays_the_same():
    shifted = [reading(f"2025-0{month}-01", 850 + 200 * month, time=LATER) for month in (2, 3, 4)]
    cheaper = event("contract.changed", contract="C-1", start="2025-02-01", variable_rate="0 gr/kWh")
    documents = bill([*VALUES, *QUARTER, blocker("2025-01-09"), *shifted, cheaper])
    assert ([data["net"] for data in standing(documents)], len(held(documents))) == (["153.49", "64.92", "64.92"], 1)


def test_later_bills_wait_while_they_would_count_the_gas_of_a_held_estimate():
    estimate = household(annual_m3=3650), reading("2025-01-01", 0), run("2025-02-01"), blocker("2025-01-09")
    months = [
        event
        for m, m3 in enumerate((100, 200, 310, 400), 2)
        for event in (reading(f"2025-0{m}-01", m3), run(f"2025-0{m}-01"))
    ]
    assert list(after(*estimate, *months).values()) == [(310, "no_rate"), (None, WAITS), (None, WAITS), (90, None)]


def test_recorded_months_do_not_depend_on_each_other():
    days = event("meter.recorded", meter="M-1", start="2025-01-01", step="day", m3=[10] * 59)
    fixed = event("meter.recorded", time=LATER, meter="M-1", start="2025-01-05", step="day", m3=[1])
    events = household(hourly=True), reading("2025-01-01", 0), reading("2025-03-01", 590), days, run("2025-02-01")
    found = after(*events, blocker("2025-01-09"), fixed, run("2025-03-01"))
    assert list(found.values()) == [(310, "no_rate"), (280, None)]


def test_unless_a_register_fills_gaps_in_both():
    days = event("meter.recorded", meter="M-1", start="2025-01-01", step="day", m3=[10] * 30)
    events = household(hourly=True), reading("2025-01-01", 0), reading("2025-03-01", 590), days, run("2025-02-01")
    found = after(*events, blocker("2025-01-09"), reading("2025-03-01", 880, time=LATER), run("2025-03-01"))
    assert list(found.values()) == [(310, "no_rate"), (None, WAITS)]


def test_a_bill_whose_days_pass_to_a_held_one_is_not_cancelled_before_it():
    readings = monthly(0, 100, 300)
    events = (
        household(cycle="readings"),
        *readings,
        run("2025-03-01"),
        (cause := blocker("2025-01-09")),
        retraction(readings[1]),
    )
    assert after(*events) == {"C-1:01-01": (100, "no_rate"), "C-1:02-01": (200, WAITS)}
    assert after(*events, run("2025-03-02"), retraction(cause)) == {"C-1:01-01": (300, None)}


def switch(on, **terms):
    end = event("contract.ended", contract="C-1", on=on, reason="moved")
    return end, household(start=on, contract="C-2", customer="K-2", **terms)


def test_the_next_contract_does_not_pay_a_fee_that_a_held_bill_still_holds():
    readings = reading("2025-01-01", 0), reading("2025-01-11", 100), reading("2025-02-01", 300)
    events = household(cycle="readings"), *readings, run("2025-01-11"), blocker("2025-01-09")
    found = after(*events, *switch("2025-01-11"), run("2025-02-01"))
    assert found == {"C-1:01-01": (100, "no_rate"), "C-2:01-11": (None, WAITS)}


def test_a_second_contract_waits_for_its_share_but_a_sellers_does_not():
    shares = event("allocation.declared", start="2025-01-01", shares={"C-1": 50, "C-2": 50})
    seller = household(contract="C-3", distribution=None, sale={"tariff": "rcekoenergia", "group": "G-1"})
    found = after(*january(), run("2025-02-01"), blocker("2025-01-09"), household(contract="C-2"), shares, seller)
    assert list(found.values()) == [(250, "no_rate"), (None, WAITS), (250, None)]


def plan(annual_m3, time="2025-01-01T00:00:00Z"):
    return event("advances.agreed", time=time, contract="C-1", start="2025-01-01", to="2025-02-01", annual_m3=annual_m3)


PLAN = plan(3000)


@pytest.mark.parametrize(
    ("before", "change"),
    [
        ([PLAN], retraction(PLAN)),
        ([PLAN], plan(9000, LATER)),
        ([], PLAN),
        ([PLAN], event("contract.changed", contract="C-1", start="2025-01-20", customer="K-2")),
    ],
)
def test_the_instalments_that_a_held_bill_set_off_stay_as_they_are(before, change):
    events = [*VALUES, *january(), *before, run("2025-02-01"), cause := blocker("2025-01-09"), change]
    documents = bill(events)
    assert booked(documents) == {"K-1": Decimal("216.02")}
    assert held(documents)["P-1:advance:C-1:2025-01-01"] == WAITS
    assert held(bill([*events, run("2025-02-02"), retraction(cause)])) == {}


def test_an_instalment_that_has_not_changed_is_not_held():
    assert list(held(bill([*VALUES, *january(), PLAN, run("2025-02-01"), blocker("2025-01-09")])).values()) == [
        "no_rate"
    ]
