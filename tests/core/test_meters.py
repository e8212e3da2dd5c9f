"""Which meter a reading belongs to, and which meters add up."""

import pytest

from tests.support.events import bill, calorific, event, held, household, reading, retraction, run, standing

LATER = "2025-06-01T00:00:00Z"


def installed(at, m3, meter="M-1", time=None, **more):
    return event("meter.installed", time=time or f"{at}T12:00:00Z", meter=meter, at=at, m3=m3, **more)


def removed(at, m3, meter="M-1", time=None):
    return event("meter.removed", time=time or f"{at}T12:00:00Z", meter=meter, at=at, m3=m3)


def monthly(*registers, meter="M-1", first=1):
    return [reading(f"2025-{month:02}-01", m3, meter=meter) for month, m3 in enumerate(registers, first)]


def daily(start, m3, days, meter="M-1"):
    return event("meter.recorded", meter=meter, start=start, step="day", m3=[m3] * days)


def months(*events, until=4, **terms):
    """Each month's m³, or the reason why it is held."""
    documents = bill([*calorific("2024-12"), household(**terms), *events, run(f"2025-{until:02}-01")])
    return [d["data"].get("reason") or int(d["data"]["m3"]) for d in documents if d["type"].startswith("bill.")]


def message(*events, **terms):
    documents = bill([*calorific("2024-12"), household(**terms), *events, run("2025-03-01")])
    return next(d["data"]["message"] for d in documents if d["type"] == "bill.held")


@pytest.mark.parametrize("spelling", ["ab12", " AB12 ", "00Ab12"])
def test_case_outer_spaces_and_leading_zeros_make_no_other_meter(spelling):
    corrected = reading("2025-02-01", 130, meter=spelling, time=LATER)
    fault = event("meter.faulted", ref="F", meter=spelling, start="2025-02-01", to="2025-03-01", m3=7)
    assert months(*monthly(0, 100, 200, meter="AB12"), corrected, fault, until=3) == [130, 7]
    assert months(daily("2025-01-01", 1, 31, "AB12"), daily("2025-02-01", 2, 28, spelling), until=3, hourly=True) == [
        31,
        56,
    ]


def test_inner_and_trailing_zeros_do_make_another_meter():
    assert months(*monthly(0, 100, meter="10"), *monthly(0, 20, meter="1"), until=2) == [120]


def test_a_first_meter_that_was_never_installed_can_be_swapped_for_its_own_number():
    swap = removed("2025-02-10", 5260), installed("2025-02-10", 0)
    assert months(*monthly(5000, 5200, 140), *swap, until=3) == [200, 200]
    assert months(*monthly(5000, 5200, 140), *reversed(swap), reading("2025-02-10", 5260), until=3) == [200, 200]


def test_a_history_can_begin_with_a_swap_that_keeps_the_number():
    assert months(removed("2025-01-01", 5260), installed("2025-01-01", 0), reading("2025-02-01", 90), until=2) == [90]


def test_a_second_installation_or_removal_with_none_of_the_other_between_is_a_correction():
    first = installed("2025-01-01", 100), installed("2024-12-20", 50), installed("2025-01-01", 110, time=LATER)
    swap = removed("2025-01-20", 150), removed("2025-01-21", 160), installed("2025-01-21", 0)
    assert months(*first, *swap, installed("2025-01-21", 4, time=LATER), reading("2025-02-01", 30), until=2) == [76]


def test_no_gas_flows_while_a_meter_is_away_and_a_reading_from_then_is_held():
    away = installed("2025-01-01", 0), removed("2025-01-21", 50), installed("2025-02-11", 52), reading("2025-03-01", 80)
    assert months(*away, until=3) == [50, 28]
    assert months(*away, reading("2025-01-25", 51), until=3) == ["reading_after_removal", 28]


def test_a_removal_dated_before_the_only_installation_is_held():
    assert months(installed("2025-02-01", 0), removed("2025-01-01", 9), until=2) == ["reading_before_installation"]


def test_a_meter_installed_and_removed_on_one_day_is_no_swap():
    visit = installed("2025-01-11", 7, "M-2"), removed("2025-01-11", 7, "M-2")
    assert months(*monthly(0, 100), *visit, until=2) == [100]


def test_a_fault_concerns_only_the_days_on_which_its_meter_was_in_place():
    stand_in = installed("2025-01-11", 0, "M-2"), removed("2025-01-21", 5, "M-2")
    own = installed("2025-01-01", 0), removed("2025-01-11", 1), installed("2025-01-21", 1), reading("2025-02-01", 2)
    fault = event("meter.faulted", ref="F", meter="M-1", start="2025-01-01", to="2025-02-01", m3=310)
    assert months(*own, *stand_in, fault, until=2) == [100 + 5 + 110]


def test_a_recorder_that_moves_between_parallel_places_is_counted_once():
    left = installed("2025-01-01", 0), removed("2025-01-11", 10), installed("2025-01-11", 0, "M-3")
    right = installed("2025-01-01", 0, "M-2"), removed("2025-01-21", 40, "M-2"), installed("2025-01-21", 10)
    recorded = daily("2025-01-01", 1, 31), daily("2025-01-01", 2, 20, "M-2"), daily("2025-01-11", 3, 21, "M-3")
    assert months(*left, *right, *recorded, until=2, hourly=True) == [21 + 40 + 63]


def test_a_meter_that_was_never_installed_holds_only_the_periods_it_touches():
    own, stranger = monthly(0, 100, 200, 300), monthly(5000, 5400, meter="M-9", first=2)
    assert months(*own, *stranger) == [100, "unknown_meter", 100]
    assert months(*own, reading("2025-03-09", 77, meter="M-9")) == [100, 100, "unknown_meter"]
    assert "M-9 was never installed at this point, which has M-1" in message(*own, *stranger)
    assert months(*own, *stranger, installed("2025-02-01", 5000, "M-9"), until=3) == [100, 500]


def test_so_does_a_recorder():
    own, stranger = daily("2025-01-01", 1, 90), daily("2025-02-03", 9, 5, "M-9")
    assert months(own, stranger, hourly=True) == [31, "unknown_meter", 31]
    assert months(own, daily("2025-01-01", 2, 90, "M-9"), hourly=True) == [93, 84, 93]


def test_retracting_the_strangers_reading_releases_the_bill():
    stranger = reading("2025-01-09", 77, meter="M-9")
    documents = bill(
        [*calorific("2024-12"), household(), *monthly(0, 100), stranger, run("2025-02-01"), retraction(stranger)]
    )
    assert (held(documents), [data["m3"] for data in standing(documents)]) == ({}, ["100"])


def test_a_successor_needs_no_installation_if_it_is_read_on_the_day_of_the_swap():
    old = *monthly(0, 100), removed("2025-02-11", 130)
    assert months(*old, reading("2025-02-11", 5, meter="M-2"), reading("2025-03-01", 75, meter="M-2"), until=3) == [
        100,
        100,
    ]
    assert months(*old, *monthly(75, 175, meter="M-2", first=3)) == [100, "no_reading", 100]


def test_a_recorder_can_succeed_a_removed_one():
    old = daily("2025-01-01", 1, 41), removed("2025-02-11", 41)
    assert months(*old, daily("2025-02-11", 2, 49, "M-2"), hourly=True) == [31, 10 + 36, 62]


def test_a_silent_meter_is_not_estimated_on_top_of_one_that_may_have_replaced_it():
    new = installed("2025-03-01", 0, "M-2"), reading("2025-04-01", 90, meter="M-2")
    assert months(*monthly(0, 310), *new) == [310, 280, "no_reading"]
    assert "Send meter.removed for M-1" in message(*monthly(0, 310), installed("2025-02-11", 0, "M-2"))
    expired = event("meter.verification_expired", ref="X", meter="M-1", start="2025-02-01")
    assert months(*monthly(0, 310), *new, expired) == [310, 280, "no_reading"]
    recorded = daily("2025-01-01", 1, 31), installed("2025-02-01", 0, "M-2"), daily("2025-02-01", 2, 28, "M-2")
    assert months(*recorded, until=3, hourly=True) == [31, "no_reading"]


def test_a_parallel_meter_that_misses_a_reading_is_estimated():
    second = installed("2025-01-11", 0, "M-2"), *monthly(21, 49, meter="M-2", first=2)
    assert months(*monthly(0, 310), *second, until=3) == [331, 280 + 28]
    pair = installed("2025-01-01", 0), installed("2025-01-01", 0, "M-2"), reading("2025-02-01", 9, meter="M-2")
    assert months(*pair, until=2, annual_m3=730) == [31 + 9]
    assert months(*monthly(0), *monthly(0, meter="M-2"), until=2, annual_m3=730) == [62]


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        ((5000, 525, 5500, 5600), ["held", "held", 100]),
        ((5000, 525, 550, 5600), ["held", "held", "held"]),
        ((5000, 525, 5000, 5000), ["held", "held", 0]),
        ((5000, 525, 625, 725), ["held", 100, 100]),
        ((1000, 1900, 1500, 1750), [900, "held", "held"]),
        ((1000, 1900, 900, 1000), [900, "held", 100]),
    ],
)
def test_a_register_that_fell_never_counts_the_same_gas_again(registers, expected):
    assert months(*monthly(*registers)) == ["reading_decreased" if m3 == "held" else m3 for m3 in expected]


def test_a_return_reaches_back_to_bills_that_were_issued():
    events = [*calorific("2024-12"), household(), *monthly(5000, 525, 550, 575), run("2025-04-01")]
    assert len(held(bill(events))) == 1
    assert len(held(bill([*events, reading("2025-05-01", 5800), run("2025-05-01")]))) == 4
