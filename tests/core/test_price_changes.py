"""How each tariff divides a period at a change of price, and what it rounds."""

import pytest

from tests.support.events import bill, calorific, charges, event, household, reading, run, standing

# A month of 30 days, and each tariff's contract and amendment.
TARIFFS = {
    "psg": ("2025-06", "distribution", "W-3.6_WA", {"variable": "9 gr/kWh"}),
    "anco": ("2024-06", "distribution", "G-1", {"variable": "9 gr/kWh"}),
    "alchemia": ("2021-06", "distribution", "G-1", {"variable": "9 gr/kWh"}),
    "arcelormittal": ("2012-06", "distribution", "WF 3", {"variable": "1 zł/m3"}),
    "rcekoenergia": ("2023-06", "sale", "G-1", {"gas_price": "1 zł/kWh"}),
}


def june(tariff, *more, m3=300, **terms):
    month, side, group, _ = TARIFFS[tariff]
    terms = {"distribution": None, side: {"tariff": tariff, "group": group}, "capacity": 10} | terms
    ends = f"{month[:4]}-07-01"
    events = *calorific(month, value="11"), household(start=f"{month}-01", **terms), reading(f"{month}-01", 0)
    return standing(bill([*events, reading(ends, m3), *more, run(ends)]))[0]


def split(tariff, *more, **terms):
    """The m³ before and after a change on the 11th."""
    month, _, group, rates = TARIFFS[tariff]
    change = event("tariff.amended", tariff, valid_from=f"{month}-11", groups={group: rates})
    lines = [line for line in june(tariff, change, *more, **terms)["lines"] if line["unit"] in ("kWh", "m3")]
    return [int(line["quantity"]) // (11 if line["unit"] == "kWh" else 1) for line in lines]


def on(tariff, day, m3, **more):
    return reading(f"{TARIFFS[tariff][0]}-{day}", m3, **more)


@pytest.mark.parametrize("tariff", TARIFFS)
def test_a_reading_on_another_day_divides_the_gas_only_under_psg(tariff):
    assert split(tariff, on(tariff, 21, 40)) == ([20, 280] if tariff == "psg" else [100, 200])


@pytest.mark.parametrize("by", ["customer", "operator"])
@pytest.mark.parametrize("tariff", TARIFFS)
def test_a_reading_on_the_day_divides_it_where_the_tariff_admits_one(tariff, by):
    admitted = tariff not in ("anco", "arcelormittal")
    assert split(tariff, on(tariff, 11, 40, by=by)) == ([40, 260] if admitted else [100, 200])


@pytest.mark.parametrize("tariff", TARIFFS)
def test_a_recorder_always_divides_it(tariff):
    recorded = event(
        "meter.recorded", meter="M-1", start=f"{TARIFFS[tariff][0]}-01", step="day", m3=[4] * 10 + [13] * 20
    )
    assert split(tariff, recorded, hourly=True) == [40, 260]


@pytest.mark.parametrize(
    ("by", "day", "expected"), [("customer", 16, [40, 260]), ("customer", 17, [100, 200]), ("operator", 17, [40, 260])]
)
def test_rcekoenergia_gives_a_customer_five_days_to_report_the_reading(by, day, expected):
    assert split("rcekoenergia", on("rcekoenergia", 11, 40, by=by, time=f"2023-06-{day}T12:00:00Z")) == expected


def test_a_swap_on_the_day_is_a_reading_and_parallel_meters_need_one_each():
    swap = [event(f"meter.{kind}", meter="M-1", at="2021-06-11", m3=40) for kind in ("removed", "installed")]
    assert split("alchemia", *swap) == [40, 260]
    second = on("alchemia", "01", 0, meter="M-2"), reading("2021-07-01", 30, meter="M-2")
    assert split("alchemia", on("alchemia", 11, 40), *second) == [110, 220]


def test_a_seasonal_estimate_is_split_by_days():
    profile = event("profile.published", "psg", valid_from="2025-01-01", groups=["W-3.6"], shares=[1, 5, 1, *[0] * 9])
    change = event("tariff.amended", "psg", valid_from="2025-03-01", groups={"W-3.6_WA": {"variable": "9 gr/kWh"}})
    end = event("contract.ended", contract="C-1", on="2025-04-01", reason="moved")
    readings = reading("2025-01-01", 0), reading("2025-02-01", 59, by="customer")
    events = [*calorific("2024-12", value="10"), profile, change, household(cycle="readings"), end, *readings]
    (data,) = standing(bill([*events, run("2025-04-01")]))
    # January's 59 m³ as read, and 28 of the 59 days of the estimated 354 m³.
    assert [line["quantity"] for line in data["lines"] if line["unit"] == "kWh"] == ["2270", "1860"]


def test_rcekoenergia_shares_a_periods_subscription_by_its_days():
    sale = {"sale": {"tariff": "rcekoenergia", "group": "G-1"}, "distribution": None, "cycle": "readings"}
    change = event(
        "tariff.amended", "rcekoenergia", valid_from="2025-02-01", groups={"G-1": {"subscription": "9 zł/month"}}
    )
    (document,) = bill(
        [change, household(**sale), reading("2025-01-01", 0), reading("2025-04-01", 0), run("2025-04-01")]
    )
    assert charges(document) == {"subscription": "21.13"}  # 3 × (31/90 × 3.32 + 59/90 × 9) = 3.43 + 17.70


@pytest.mark.parametrize("tariff", TARIFFS)
def test_a_reading_is_rounded_to_a_whole_cubic_metre(tariff):
    assert [june(tariff, m3=m3)["m3"] for m3 in ("100.4", "100.5")] == ["100", "101"]


def test_a_tariff_with_no_such_rule_rounds_nothing():
    bare = event("tariff.amended", "alchemia", valid_from="2021-04-01", rules={"rounding": None})
    data = june("alchemia", bare, m3="100.4", capacity="100.4")
    assert (data["m3"], charges({"data": data})["distribution_fixed"]) == ("100.4", "261.68")


def test_a_capacity_is_rounded_before_it_decides_who_is_small():
    recorded = event("meter.recorded", meter="M-1", start="2021-06-01", m3=[1] * 720)
    small, large = (june("alchemia", recorded, capacity=b, hourly=True) for b in ("110.4", "110.5"))
    assert (small["period"]["start"][11:16], charges({"data": small})["distribution_fixed"]) == ("00:00", "286.70")
    assert (large["period"]["start"][11:16], charges({"data": large})["distribution_fixed"]) == ("06:00", "289.31")


@pytest.mark.parametrize(
    ("tariff", "group", "overrun"), [("alchemia", "G-1", "860.11"), ("psg", "W-5.1_WA", "4885.40")]
)
def test_the_highest_hour_is_rounded_where_the_tariff_says_so(tariff, group, overrun):
    recorded = event("meter.recorded", meter="M-1", start=f"{TARIFFS[tariff][0]}-01", m3=[1] * 719 + ["50.4"])
    data = june(tariff, recorded, capacity=440, hourly=True, distribution={"tariff": tariff, "group": group})
    assert charges({"data": data})["overrun"] == overrun  # 110 × 720 × 3 × 0.362 gr; 114 × 720 × 6 × 0.992 gr


def test_a_large_group_with_no_capacity_takes_its_own_months_calorific_value():
    late = event("calorific_value.published", "A-1", month="2025-01", kwh_per_m3="11.5", published_on="2025-02-05")

    def wk(group):
        contract = household(distribution=None, sale={"tariff": "rcekoenergia", "group": group})
        events = [contract, reading("2025-01-01", 0), reading("2025-02-01", 9), run("2025-02-01"), late]
        return [d["data"]["wk"] for d in bill(events) if "lines" in d["data"]]

    assert (wk("G-1"), wk("G-2")) == (["10.972"], ["10.972", "11.500"])  # rcekoenergia 4.2.6


def test_a_change_of_the_rounding_reaches_the_bill_that_the_reading_closes():
    bare = event("tariff.amended", "psg", valid_from="2025-02-01", rules={"rounding": None})
    readings = reading("2025-01-01", 0), reading("2025-02-01", "100.4"), reading("2025-03-01", 200)
    documents = bill([*calorific("2024-12"), household(), *readings, run("2025-03-01"), bare])
    assert [d["data"]["m3"] for d in documents] == ["100", "100", "100.4", "99.6"]
