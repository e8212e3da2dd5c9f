"""Periods, volumes and Wk, where the scenarios do not reach."""

import pytest

from tests.support.events import bill, calorific, charges, event, held, household, january, reading, run

VALUES = calorific("2023-12", "2024-12", "2025-01", "2025-02", "2025-03", "2025-10")


def volumes(*events):
    return [(d["data"]["m3"], d["data"]["basis"]) for d in bill([*VALUES, *events]) if "lines" in d["data"]]


def reasons(*events):
    return {name[-10:]: reason for name, reason in held(bill([*VALUES, *events])).items()}


def test_a_register_is_linear_in_days_between_readings():
    readings = reading("2025-01-01", 0), reading("2025-03-01", 100)
    assert volumes(household(), *readings, run("2025-03-01")) == [("53", "actual"), ("47", "actual")]  # 100 × 31/59


def test_on_one_date_the_operator_beats_a_check_which_beats_the_customer():
    start, late = [household(), reading("2025-01-01", 0)], "2025-02-20T00:00:00Z"
    customer, check = reading("2025-02-01", 90, by="customer", time=late), reading("2025-02-01", 80, by="check")
    assert volumes(*start, customer, check, run("2025-02-01")) == [("80", "actual")]
    assert volumes(*start, reading("2025-02-01", 70), customer, check, run("2025-02-01")) == [("70", "actual")]


def test_a_reading_counts_for_its_warsaw_date():
    late_evening = event("meter.read", meter="M-1", at="2025-01-31T23:30:00Z", m3=31)
    assert volumes(household(), reading("2025-01-01", 0), late_evening, run("2025-02-01")) == [("31", "actual")]


def test_parallel_meters_add_up():
    second = reading("2025-01-01", 5, meter="M-2"), reading("2025-02-01", 45, meter="M-2")
    assert volumes(*january(), *second, run("2025-02-01")) == [("290", "actual")]


def test_an_estimate_prefers_the_same_dates_a_year_earlier():
    readings = [reading("2024-01-01", 0), reading("2024-02-01", 620), reading("2025-01-01", 2000)]
    assert volumes(household(annual_m3=365), *readings, run("2025-02-01")) == [("620", "estimated")]


def test_estimates_are_taken_from_the_last_reading_so_that_rounding_does_not_pile_up():
    found = volumes(household(annual_m3=1000), reading("2025-01-01", 0), run("2025-04-01"))
    assert [m3 for m3, _ in found] == ["85", "77", "85"]  # 1000/365 × 31, 59 and 90 days: 85, 162, 247


def test_a_new_meter_is_estimated_from_the_one_it_replaced():
    swap = (
        event("meter.removed", meter="M-1", at="2025-02-01", m3=310),
        event("meter.installed", meter="M-2", at="2025-02-01", m3=0),
    )
    assert volumes(household(), reading("2025-01-01", 0), *swap, run("2025-03-01"))[1] == ("280", "estimated")


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([reading("2025-01-02", 0), reading("2025-02-01", 9)], "no_reading"),
        ([reading("2025-01-01", 0)], "no_reading"),
        ([reading("2025-01-01", 0), event("meter.removed", meter="M-1", at="2025-01-20", m3=5)], "no_reading"),
        ([*january()[1:], event("meter.removed", meter="M-1", at="2025-01-20", m3=1100)], "reading_after_removal"),
        (
            [event("meter.installed", meter="M-1", at="2025-01-01", m3=400, digits=3), reading("2025-02-01", 300)],
            "reading_decreased",
        ),
        (
            [*january()[1:], event("meter.faulted", ref="F", meter="M-9", start="2025-01-03", to="2025-01-09")],
            "unknown_meter",
        ),
    ],
)
def test_missing_or_contradictory_data_holds_the_bill(events, expected):
    assert reasons(household(), *events, run("2025-02-01")) == {"2025-01-01": expected}


def test_a_hold_names_the_events_and_the_nearest_group():
    contract = household(group="W-3.6_WAW")
    (document,) = bill([*VALUES, contract, *january()[1:], run("2025-02-01")])
    assert f"test/{contract['id']}" in document["data"]["message"]
    assert "did you mean 'W-3.6_WA'" in document["data"]["message"]


def test_a_period_between_readings_ends_at_the_tariffs_longest():
    terms = {"distribution": {"tariff": "anco", "group": "G-1"}, "cycle": "readings", "annual_m3": 365}
    (document,) = bill([*VALUES, household(start="2024-03-10", **terms), reading("2024-03-10", 0), run("2024-09-30")])
    assert document["data"]["period"] == {"start": "2024-03-10T00:00:00+01:00", "end": "2024-08-10T00:00:00+02:00"}
    assert charges(document)["distribution_fixed"] == "59.67"  # (22/31 + 5) × 10.45


def test_october_has_745_hours_and_a_day_of_25():
    plant = household(start="2025-10-01", group="W-5.1_WA", capacity=200, hourly=True)
    daily = event("meter.recorded", meter="M-1", start="2025-10-01T06:00:00+02:00", step="day", m3=[100] * 31)
    (document,) = [d for d in bill([*VALUES, plant, daily, run("2025-11-01")]) if "lines" in d["data"]]
    assert (document["data"]["m3"], document["data"]["basis"]) == ("3100", "actual")
    assert charges(document)["distribution_fixed"] == "1478.08"  # 200 × 745 × 0.992 gr


def test_a_gap_in_recordings_is_never_zero_and_each_hour_is_replaced_on_its_own():
    plant = household(group="W-5.1_WA", capacity=200, hourly=True)
    most = event("meter.recorded", meter="M-1", start="2025-01-01", m3=[10] * 700)
    one = event("meter.recorded", time="2025-02-02T00:00:00Z", meter="M-1", start="2025-01-02T00:00:00Z", m3=["10.5"])
    assert volumes(plant, one, most, run("2025-02-01")) == [("7440.5", "estimated")]
    assert reasons(plant, run("2025-02-01")) == {"2025-01-01": "no_reading"}


def test_a_small_customer_takes_the_latest_published_value_and_a_large_one_its_own_month():
    values = [
        *calorific("2024-12", value="11.000"),
        event("calorific_value.published", "A-1", month="2025-01", mj_per_m3="41.4", published_on="2025-02-05"),
    ]
    large = [household("P-2", group="W-5.1_WA", capacity=200), *january("P-2")[1:]]
    assert [d["data"]["wk"] for d in bill([*values, *january(), *large, run("2025-02-01")])] == ["11.000", "11.500"]


def test_half_a_grosz_rounds_away_from_zero():
    tariff = event("tariff.published", "own", valid_from="2025-01-01", groups={"A": {"variable": "0.005 zł/m3"}})
    contract = household(distribution={"tariff": "own", "group": "A"})
    (document,) = bill([tariff, contract, reading("2025-01-01", 0), reading("2025-02-01", 201), run("2025-02-01")])
    assert charges(document) == {"distribution_variable": "1.01"}


def changed(start, **fields):
    return event("contract.changed", contract="C-1", start=start, **fields)


def daily(start, m3, days):
    return event("meter.recorded", meter="M-1", start=start, step="day", m3=[m3] * days)


def test_the_days_after_a_recorder_is_taken_out_get_what_it_left_of_the_register():
    events = household(hourly=True), changed("2025-02-01", hourly=False), daily("2025-01-01", 10, 59)
    found = volumes(*events, reading("2025-01-01", 0), reading("2025-03-01", 400), run("2025-03-01"))
    assert found == [("310", "actual"), ("90", "actual")]


def test_a_recorder_fitted_under_the_next_contract_counts_for_the_one_before():
    end = event("contract.ended", contract="C-1", on="2025-02-01", reason="moved")
    events = household(), end, household(start="2025-02-01", contract="C-2", hourly=True), daily("2025-02-01", 10, 28)
    found = volumes(*events, reading("2025-01-01", 0), reading("2025-03-01", 400), run("2025-03-01"))
    assert [m3 for m3, _ in found] == ["120", "280"]


def test_a_recorder_that_shows_more_than_the_register_holds_the_days_without_one():
    events = household(), changed("2025-02-01", hourly=True), daily("2025-02-01", 20, 28)
    found = reasons(*events, reading("2025-01-01", 0), reading("2025-03-01", 400), run("2025-03-01"))
    assert found == {"2025-01-01": "recordings_exceed_register"}


def test_each_day_is_estimated_from_the_use_declared_for_it():
    events = household(annual_m3=365), changed("2025-02-11", annual_m3=3650), reading("2025-01-01", 0)
    assert [m3 for m3, _ in volumes(*events, run("2025-04-01"))] == ["31", "190", "310"]  # 10 × 1 + 18 × 10


def test_an_estimate_does_not_catch_up_when_its_method_changes():
    history = (
        reading("2024-01-01", 0),
        reading("2024-02-01", 31),
        reading("2024-12-01", 500),
        reading("2025-01-01", 810),
    )
    fault = event("meter.faulted", ref="F", meter="M-1", start="2024-02-01", to="2024-03-01")
    assert [m3 for m3, _ in volumes(household(), *history, fault, run("2025-03-01"))] == ["31", "280"]


def test_an_estimate_from_a_mistyped_figure_is_still_implausible():
    events = household(annual_m3=1_200_000), reading("2025-01-01", 0), run("2025-02-01")
    assert reasons(*events) == {"2025-01-01": "implausible_volume"}


def test_recordings_of_days_billed_by_the_register_give_no_mean_to_estimate_by():
    events = (
        household(),
        reading("2025-01-01", 0),
        event("meter.recorded", meter="M-1", start="2025-01-01", step="day", m3=[5] * 10),
        event("contract.changed", contract="C-1", start="2025-02-01", hourly=True),
        run("2025-03-01"),
    )
    assert reasons(*events)["2025-02-01"] == "no_reading"


def test_no_register_is_interpolated_across_a_recorders_days():
    events = (
        household(hourly=True),
        event("contract.changed", contract="C-1", start="2025-02-01", hourly=False),
        event("meter.recorded", meter="M-1", start="2025-01-01", step="day", m3=[2] * 31),
        reading("2025-01-01", 0),
        reading("2025-03-01", 590),
        run("2025-03-01"),
    )
    february = [d["data"] for d in bill([*VALUES, *events]) if "lines" in d["data"]][1]
    assert february["m3"] == "528"  # 590 − 31 × 2, where a straight line would open at 310
    assert [(meter["opening"], meter["closing"]["m3"]) for meter in february["meters"]] == [(None, "590")]
