"""The limit on under-billing."""

from decimal import Decimal

import pytest

from tests.support.events import (
    amendment,
    bill,
    booked,
    calorific,
    charges,
    event,
    household,
    quarter,
    reading,
    retraction,
    run,
    standing,
    versions,
)

VALUES = calorific("2025-01", "2025-02", "2025-03", "2025-04")
JANUARY = "P-1:C-1:2025-01-01"


def under_read(time="2025-04-11T10:00:00Z"):
    return [reading(f"2025-0{month}-01", 770 + 230 * month, time=time) for month in (2, 3, 4)]


def waivers(documents):
    return [charges(found[-1]).get("correction_limit") for found in versions(documents).values()]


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


def first_reading(m3, time, **more):
    """In quarter() it is 1000, and January 200 m³."""
    return reading("2025-01-01", m3, time=f"2025-{time}:00Z", **more)


def waived(*events, every=1):
    """On each standing period bill. The shortcuts must agree with the full calculation."""
    documents = bill(events, every=every)
    assert documents == bill(events, every=every, shortcuts=False)
    return [charges({"data": data}).get("correction_limit") for data in standing(documents) if data["kind"] == "period"]


def test_gas_that_only_moves_between_periods_is_never_waived():
    moved = reading("2025-02-01", 1230, time="2025-04-11T10:00:00Z")
    dearer = amendment("9 gr/kWh"), amendment("3.919 gr/kWh", "2025-02-01")
    assert waived(*dearer, *quarter(), moved) == [None] * 3


@pytest.mark.parametrize(("fixed_at", "expected"), [("01-04T12:00", None), ("01-04T12:01", "-13.28")])
def test_a_reading_corrected_within_72_hours_was_a_slip(fixed_at, expected):
    late = [
        one | {"time": "2025-04-01T12:00:00Z"} if one["data"].get("at") == "2025-01-01" else one for one in quarter()
    ]
    assert waived(*late, first_reading(970, "04" + fixed_at[2:]))[0] == expected


def test_the_hours_of_a_slip_are_the_tariffs():
    rule = {"under_billing_limit": {"applies_to": "everyone", "slip_hours": 2400, "clause": "5.2.5"}}
    longer = event("tariff.amended", "psg", valid_from="2025-01-01", rules=rule)
    assert waived(longer, *quarter(), first_reading(970, "04-05T10:00")) == [None] * 3


@pytest.mark.parametrize("typo", [500, 1150, 1900])
@pytest.mark.parametrize("retracted", [False, True])
def test_a_slip_leaves_no_trace_on_a_waiver(typo, retracted):
    slip = first_reading(typo, "04-30T23:00")
    fix = retraction(slip, "2025-05-01T09:00:00Z") if retracted else first_reading(970, "05-01T09:00")
    later = first_reading(940, "06-10T10:00")
    assert waived(*quarter(), first_reading(970, "04-11T10:00"), slip, fix)[0] == "-13.28"
    assert waived(*quarter(), first_reading(970, "04-11T10:00"), slip, fix, later)[0] == "-26.57"


def test_a_fix_that_is_itself_a_slip_makes_no_slip_of_the_fact_before_it():
    error = first_reading(970, "04-11T10:00")
    assert (
        waived(*quarter(), error, first_reading(1000, "04-13T10:00"), first_reading(970, "04-15T10:00"))[0] == "-13.28"
    )


def test_a_slip_that_is_restored_later_was_an_error_after_all():
    error = first_reading(970, "04-11T10:00")
    withdrawal = retraction(error, "2025-04-12T10:00:00Z")
    assert waived(*quarter(), error, withdrawal, retraction(withdrawal, "2025-05-20T10:00:00Z"))[0] == "-13.28"


@pytest.mark.parametrize("typo", ["0.3919 gr/kWh", "39.19 gr/kWh"])
def test_a_slip_in_a_rate_does_not_price_a_waiver(typo):
    slip, fix = amendment(typo, time="2025-04-11T09:00:00Z"), amendment("3.919 gr/kWh", time="2025-04-11T11:00:00Z")
    assert waived(*quarter(), slip, first_reading(970, "04-11T10:00"), fix)[0] == "-13.28"


def test_a_period_can_return_to_what_it_was_billed_at_and_only_the_rest_is_waived():
    lower = first_reading(1150, "04-11T10:00")
    assert waived(*quarter(), lower, retraction(lower, "2025-05-20T10:00:00Z")) == [None] * 3
    assert waived(*quarter(), lower, first_reading(1100, "05-20T10:00")) == [None] * 3
    assert waived(*quarter(), lower, first_reading(970, "05-20T10:00"))[0] == "-13.28"


def test_it_returns_to_the_amount_and_not_to_gas_that_was_waived():
    errors = first_reading(970, "04-11T10:00"), first_reading(1100, "05-11T10:00"), first_reading(970, "06-11T10:00")
    assert waived(*quarter(), *errors)[0] == "-13.28"


def test_it_returns_also_from_an_error_that_was_found_in_the_last_period():
    *facts, april, last_run = quarter()
    lower = first_reading(1150, "02-11T10:00")
    events = *facts[:-1], run("2025-02-01"), lower, facts[-1], april, last_run
    assert waived(*events, retraction(lower, "2025-04-20T10:00:00Z")) == [None] * 3


def test_a_bill_that_was_too_high_for_a_wrong_rate_lifts_no_limit():
    wrong = amendment("39.19 gr/kWh")
    events = wrong, *quarter(), retraction(wrong, "2025-04-08T10:00:00Z")
    assert waived(*events, first_reading(970, "04-11T10:00"))[0] == "-13.28"


@pytest.mark.parametrize(("every", "expected"), [(1, "-44.29"), (None, None)])
def test_a_wrong_reading_that_nobody_was_billed_on_waives_nothing(every, expected):
    estimated = *VALUES, household(annual_m3=1460), reading("2025-01-01", 0), run("2025-04-01")
    late = [reading(f"2025-0{month}-01", 100 * month - 100, time="2025-04-05T10:00:00Z") for month in (2, 3, 4)]
    right = [reading(f"2025-0{month}-01", 100 * month, time="2025-04-20T10:00:00Z") for month in (2, 3, 4)]
    assert waived(*estimated, *late, *right, every=every)[0] == expected  # 88.57 − 44.28


@pytest.mark.parametrize(("wrong", "right", "expected"), [("01", "11", "-9.29"), ("11", "01", "-13.28")])
def test_a_waiver_follows_a_corrected_start_date(wrong, right, expected):
    facts = [one for one in quarter() if one["type"] != "contract.started"]
    corrected = household(start=f"2025-01-{right}") | {"time": "2025-06-01T00:00:00Z"}
    found = waived(household(start=f"2025-01-{wrong}"), *facts, first_reading(970, "04-11T10:00"), corrected)
    assert found == [None, None, expected]  # from the 11th: 156 and 135 m³, 69.09 − 59.80 zł


def renumbered(readings, time, add=0):
    again = [
        reading(one["data"]["at"], one["data"]["m3"] + add * n, time=time, meter="M-2")
        for n, one in enumerate(readings)
    ]
    return [retraction(one, time) for one in readings], again


@pytest.mark.parametrize("every", [1, None])
@pytest.mark.parametrize("new_first", [False, True])
def test_a_waiver_survives_a_corrected_meter_number(new_first, every):
    events, error = quarter(), first_reading(970, "04-11T10:00")
    wrong, *readings = [one for one in events if one["type"] == "meter.read"]
    old, new = renumbered([error, *readings], "2025-05-20T10:00:00Z")
    old.append(retraction(wrong, "2025-05-20T10:00:00Z"))
    change = [*new, *old] if new_first else [*old, *new]
    assert waived(*events, error, run("2025-04-12"), *change, every=every) == ["-13.28", None, None]


@pytest.mark.parametrize("every", [1, None])
@pytest.mark.parametrize("new_first", [False, True])
def test_the_right_meters_readings_in_place_of_a_wrong_ones_are_an_error(new_first, every):
    events = quarter()
    old, new = renumbered([one for one in events if one["type"] == "meter.read"], "2025-04-11T10:00:00Z", add=30)
    assert waived(*events, *([*new, *old] if new_first else [*old, *new]), every=every) == ["-13.28", "-13.28", None]


def test_a_swap_is_no_error_but_its_correction_is():
    out, back = (
        event(f"meter.{kind}", time="2025-04-11T10:00:00Z", meter="M-1", at="2025-01-20", m3=m3)
        for kind, m3 in (("removed", 1130), ("installed", 1100))
    )
    first = event("meter.installed", meter="M-1", at="2025-01-01", m3=1000)
    assert waived(first, *quarter(), out, back, every=None) == [None] * 3
    corrected = event("meter.removed", time="2025-04-20T10:00:00Z", meter="M-1", at="2025-01-20", m3=1160)
    assert waived(first, out, back, *quarter(), corrected)[0] == "-13.29"  # 260 and 230 m³: 115.14 − 101.85


def test_a_waiver_is_shared_by_days_when_its_period_is_split():
    readings = reading("2025-01-01", 1000), reading("2025-03-01", 1590), reading("2025-04-01", 1600)
    events = *VALUES, household(cycle="readings"), *readings, run("2025-04-01"), first_reading(941, "04-11T10:00")
    assert waived(*events) == ["-26.14", None]  # 649 and 590 m³: 287.42 − 261.28
    assert waived(*events, reading("2025-02-01", 1282, time="2025-06-01T00:00:00Z")) == ["-13.73", None, "-12.41"]


def test_an_error_that_is_held_until_its_volume_is_confirmed_is_waived_all_the_same():
    readings = [reading(f"2025-0{month}-01", 10_000 + 200 * month) for month in range(1, 5)]
    confirmed = event("volume.confirmed", ref="V", start="2025-01-01", to="2025-02-01")
    events = *VALUES, household(), *readings, run("2025-04-01"), first_reading(400, "04-11T10:00"), confirmed
    assert waived(*events) == ["-4339.90", None, None]  # 10,000 m³ cost 4,428.47 zł
    later = reading("2025-05-01", 11_000), run("2025-05-01"), amendment("5 gr/kWh", time="2025-05-02T00:00:00Z")
    assert waived(*events, *later)[0] == "-4339.90"


def test_a_limit_for_small_customers_without_a_recorder_spares_no_other():
    for terms in ({"hourly": True}, {"group": "W-5.1_WA", "capacity": 111}):
        facts = [household(**terms) if one["type"] == "contract.started" else one for one in quarter()]
        assert waived(*facts, first_reading(970, "04-11T10:00")) == [None] * 3


def recorded(start, m3, time, step="day"):
    return event("meter.recorded", time=f"2025-{time}:00Z", meter="M-1", start=f"2025-{start}", step=step, m3=m3)


def plant():
    """31 and 28 days of 100 m³. Each further 100 m³ cost 1,130 kWh × 2.014 gr = 22.76 zł."""
    contract = household(distribution={"tariff": "alchemia", "group": "G-1"}, capacity=450, hourly=True)
    return *VALUES, contract, recorded("01-01", [100] * 59, "03-01T07:00"), run("2025-03-01")


def test_a_slip_in_a_recording_is_only_the_intervals_that_were_put_right():
    error, slip_fixed = recorded("01-05", [200, 9000], "03-10T10:00"), recorded("01-06", [100], "03-11T10:00")
    assert waived(*plant(), error, slip_fixed) == ["-22.76", None]
    assert waived(*plant(), recorded("01-06", [200], "03-02T10:00")) == [None, None]
    documents = bill([*plant(), error, slip_fixed])
    assert booked(documents) == booked(bill(plant())) == {"K-1": Decimal("4488.76")}  # 2,358.50 + 2,130.26
    evidence = [one["id"] for one in documents[-1]["data"]["evidence"]]
    assert evidence.count(error["id"]) == 1


def test_a_daily_total_that_its_hours_soon_replace_is_a_slip():
    assert waived(*plant(), recorded("01-05", [10] * 24, "03-02T10:00", "hour")) == [None, None]
