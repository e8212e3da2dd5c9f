"""Events that change a bill which ended before their own days. No checkpoint may hide them."""

from datetime import date

from projections.core.corrections import placing
from tests.support.events import bill, calorific, charges, event, household, quarter, reading, run, versions
from tests.support.long_life import PSG

VALUES = calorific(*(f"{year}-{month:02}" for year in (2024, 2025) for month in range(1, 13)), value="11")


def first_bill(*events):
    """Its versions, when each event is settled as it comes."""
    documents = bill([*VALUES, *events], every=1)
    assert documents == bill([*VALUES, *events], shortcuts=False, every=1)
    return next(iter(versions(documents).values()))


def m3_of(found):
    return [one["data"]["m3"] for one in found]


def test_ignoring_a_restriction_in_february_forfeits_januarys_bonus():
    found = first_bill(
        household(group="W-5.1_WA", capacity=500, hourly=True),
        event("restriction.imposed", ref="R", start="2025-01-31", to="2025-02-02", allowed=110, cause="repair"),
        event("meter.recorded", meter="M-1", start="2025-01-01", m3=[1] * 744),
        run("2025-02-01"),
        event("meter.recorded", meter="M-1", start="2025-02-01", m3=[20] * 24),
    )
    assert [charges(one).get("restriction_bonus") for one in found] == ["-92.85", None]  # 390 × 24 h × 0.992 gr


def test_the_next_periods_reading_estimates_a_fault_anew():
    found = first_bill(
        household(),
        reading("2025-01-01", 1000),
        reading("2025-01-21", 1000),
        event("meter.faulted", time="2025-01-22T12:00:00Z", ref="F", meter="M-1", start="2025-01-01", to="2025-01-21"),
        reading("2025-02-01", 1055),
        run("2025-02-01"),
        reading("2025-03-01", 1335),
    )
    assert m3_of(found) == ["155", "255"]  # 55, and 20 days at 55 ÷ 11, then at February's 280 ÷ 28


def test_a_late_reading_within_the_grace_moves_the_end_of_the_longest_period():
    found = first_bill(
        event("tariff.published", "psg", valid_from="2024-01-01", groups=PSG["groups"], rules=PSG["rules"]),
        household(start="2024-03-01", cycle="readings"),
        reading("2024-03-01", 1000),
        reading("2025-03-05", 2000, by="customer"),
        run("2025-04-05"),
        reading("2025-03-10", 2020),
    )
    assert [one["data"]["period"]["end"][:10] for one in found] == ["2025-03-01", "2025-03-10"]
    assert m3_of(found) == ["989", "1020"]  # 365 of 369 days


def test_a_check_overrules_the_customers_reading_that_closed_a_month():
    found = first_bill(
        household(sale={"tariff": "rcekoenergia", "group": "G-1"}),  # its clause 4.17
        reading("2025-01-01", 1000),
        reading("2025-02-01", 1400, by="customer"),
        run("2025-02-01"),
        reading("2025-02-05", 1250, by="check"),
    )
    assert m3_of(found) == ["400", "250"]


def test_a_new_fee_later_in_the_month_changes_the_period_that_holds_its_first():
    found = first_bill(
        household(cycle="readings"),
        reading("2025-01-01", 1000),
        reading("2025-02-10", 1400),
        run("2025-02-10"),
        event("tariff.amended", "psg", valid_from="2025-02-15", groups={"W-3.6_WA": {"fixed": "93 zł/month"}}),
    )
    # January's 64.92, and half of February at each rate.
    assert [charges(one)["distribution_fixed"] for one in found] == ["129.84", "143.88"]


def test_no_checkpoint_is_left_between_an_errors_days_and_its_time(monkeypatch):
    left, real = [], placing.kept
    monkeypatch.setattr(placing, "kept", lambda *given: left.append(real(*given)) or left[-1])
    bill([*quarter(), reading("2025-02-01", 1230, time="2025-03-10T12:00:00Z")], every=1)
    before, after = ([checkpoint.day for checkpoint in one.days] for one in left[-2:])
    assert before == [date(2025, 2, 1), date(2025, 3, 1), date(2025, 4, 1)]
    assert after == [date(2025, 4, 1)]
