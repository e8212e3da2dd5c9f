"""Restrictions, outages and bad gas across months, rates and contracts."""

import pytest

from tests.support.events import bill, calorific, charges, event, household, reading, run, standing

VALUES = calorific("2024-12", "2025-01", "2025-02", value="11")
READ = reading("2025-01-01", 0), reading("2025-03-01", 590)
PLANT = {"group": "W-5.1_WA", "capacity": 500, "hourly": True}


def restriction(start, to, allowed=0, cause="failure", ref="R", **more):
    return event(
        "restriction.imposed", ref=ref, start=f"2025-{start}", to=f"2025-{to}", allowed=allowed, cause=cause, **more
    )


def switch(on, customer="K-1", **terms):
    end = event("contract.ended", contract="C-1", on=f"2025-{on}", reason="seller_switch")
    return end, household(start=f"2025-{on}", contract="C-2", customer=customer, **terms)


def each(charge, *events):
    """That charge on each bill to the end of February."""
    return [charges({"data": data}).get(charge) for data in standing(bill([*VALUES, *events, run("2025-03-01")]))]


def flags(*events):
    return [d["data"]["flag"] for d in bill([*VALUES, *events, run("2025-03-01")]) if "flag" in d["data"]]


def fixed(rate, valid_from):
    return event(
        "tariff.amended", "psg", valid_from=f"2025-{valid_from}", groups={"W-3.6_WA": {"fixed": f"{rate} zł/month"}}
    )


def recorded(values, step="hour"):
    return event("meter.recorded", meter="M-1", start="2025-01-01", step=step, m3=values)


def test_each_started_day_of_an_outage_takes_its_own_rate_also_in_the_next_month():
    outage = restriction("01-30T12:00", "02-02T13:00")
    assert each("interruption_bonus", household(), *READ, outage, fixed(93, "02-01")) == ["-10.19", None]  # 4.19 + 6.00


def test_so_does_each_hour_of_a_drop_in_pressure():
    outage = restriction("01-10T18:00", "01-11T12:00", cause="pressure_drop")
    # 12 h of 64.92 and 6 h of 744.00 zł, in 744 h.
    assert each("interruption_bonus", household(), *READ, outage, fixed(744, "01-11")) == ["-7.05", None]


@pytest.mark.parametrize(
    ("start", "to", "bonuses"),
    [("01-10T22:00", "01-11T14:00", ["-2.09", None]), ("01-10T22:00", "01-12T00:00", ["-2.09", "-2.09"]),
     ("01-10T08:00", "01-11T08:00", ["-2.09", None]), ("01-11T06:00", "01-11T18:00", [None, "-2.09"])],
)  # fmt: skip
def test_an_outage_across_a_switch_earns_each_started_day_once(start, to, bonuses):
    assert each("interruption_bonus", household(), *switch("01-11"), *READ, restriction(start, to))[:2] == bonuses


def test_an_outage_counts_only_from_the_start_of_supply():
    late = household(start="2025-01-11")
    assert each("interruption_bonus", late, *READ, restriction("01-10T06:00", "01-11T17:00")) == [None, None]


def test_started_days_never_earn_more_than_the_months_fee():
    days = [restriction(f"01-{day:02}T07:00", f"01-{day:02}T19:00", ref=f"A{day}") for day in range(1, 32)]
    night = restriction("01-31T20:00", "02-01T05:00", ref="B", cause="other")
    assert each("interruption_bonus", household(), *READ, *days, night) == ["-64.79", None]  # 31 × 2.09


def test_a_register_that_moves_during_an_outage_forfeits_the_bonus():
    outage = restriction("01-10", "01-13")
    still, moved = ([reading("2025-01-10", 90), reading("2025-01-12", m3)] for m3 in (90, 91))
    assert each("interruption_bonus", household(), *READ, outage, *still) == ["-6.28", None]
    assert each("interruption_bonus", household(), *READ, outage, *moved) == [None, None]
    fault = event("meter.faulted", ref="F", meter="M-1", start="2025-01-11", to="2025-01-12", m3=0)
    assert each("interruption_bonus", household(), *READ, outage, *moved, fault) == ["-6.28", None]
    assert flags(household(), *READ, outage, *moved) == []


@pytest.mark.parametrize(("m3", "bonus"), [(241, "-92.85"), (242, None)])
def test_a_days_total_proves_a_restriction_ignored_only_above_what_it_allows(m3, bonus):
    events = household(**PLANT), recorded([m3] * 59, "day"), restriction("01-10", "01-11", 110, "repair")
    assert each("restriction_bonus", *events) == [bonus, None]  # 110 kWh/h is 240 m³ a day; 390 × 24 × 0.992 gr
    assert each("restriction_penalty", *events) == [None, None]
    assert flags(*events) == ([] if bonus else ["penalty_not_measurable"])


@pytest.mark.parametrize(("connection", "bonus"), [(None, "-59.52"), (50, "-59.52"), (49, None)])
def test_a_total_that_reaches_outside_proves_only_what_the_connection_could_not_carry_there(connection, bonus):
    events = household(**PLANT, connection_m3h=connection), recorded([600] * 59, "day")
    assert each("restriction_bonus", *events, restriction("01-10T06:00", "01-10T18:00"))[0] == bonus


def test_recorded_hours_outweigh_a_total():
    events = household(**PLANT), recorded([600] * 59, "day"), recorded([0] * 240), restriction("01-10", "01-11")
    assert each("restriction_bonus", *events)[0] == "-119.04"


def test_taking_more_during_a_drop_in_pressure_forfeits_nothing():
    events = household(**PLANT), recorded([20] * 1416)
    assert each("restriction_bonus", *events, restriction("01-10", "01-11", 110, "pressure_drop"))[0] == "-92.85"
    assert each("restriction_bonus", *events, restriction("01-10", "01-11", 110))[0] is None


@pytest.mark.parametrize(("customer", "second"), [("K-1", None), ("K-2", "-92.85")])
def test_ignoring_a_restriction_follows_the_customer_to_the_next_contract(customer, second):
    hours = recorded([20] * 240 + [1] * 1176)
    events = household(**PLANT), *switch("01-11", customer, **PLANT), hours, restriction("01-10", "01-12", 110)
    assert each("restriction_bonus", *events)[:2] == [None, second]


def prices(*grosz):
    return [
        event("reference_price.published", "psg", month=f"2025-0{n}", price=f"{gr} gr/kWh")
        for n, gr in enumerate(grosz, 1)
    ]


def measured(start, to, parameter="h2s", value=14, **more):
    return event(
        "quality.measured", ref="Q", start=f"2025-{start}", to=f"2025-{to}", parameter=parameter, value=value, **more
    )


def test_bad_gas_earns_each_months_bonus_at_that_months_price():
    events = *READ, *prices(20, 30), measured("01-30", "02-04")
    assert each("quality_bonus", household(), *events) == ["-88.00", "-198.00"]  # 220 and 330 kWh, twice the price
    assert each("quality_bonus", household(cycle="readings"), *events) == ["-286.00"]


def test_stated_kwh_are_shared_by_time_and_add_up():
    events = *READ, *prices(50, 50), measured("01-30", "02-02", kwh=1000)
    assert each("quality_bonus", household(), *switch("01-31"), *events) == ["-333.00", "-334.00", "-333.00"]
    assert each("quality_bonus", household(start="2025-01-31"), *events) == ["-500.00", "-500.00"]


LOW = event("calorific_value.published", "A-1", "2025-02-01T00:00:00Z", month="2025-01", kwh_per_m3="10.2")


def test_a_low_published_calorific_value_earns_its_bonus_by_itself():
    events = household(), *READ, LOW
    assert each("quality_bonus", *events, *prices(20)) == ["-21.27", None]  # 3,162 kWh × 0.20 × (1 − 10.2 ÷ 10.555)
    assert (each("quality_bonus", *events), flags(*events)) == ([None, None], ["bonus_awaits_reference_price"])
    assert each("quality_bonus", household(gas_type="Lw"), *READ, LOW, *prices(20)) == [None, None]


def test_a_measurement_at_the_point_takes_the_place_of_the_areas_value():
    agreed = measured("01-11", "01-21", "calorific_value", "10.2", consented=True)
    assert each("quality_bonus", household(), *READ, LOW, *prices(20), agreed)[0] == "-14.41"  # 1,020 and 1,122 kWh
