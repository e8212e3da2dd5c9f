"""The examples of docs/arithmetic.md. Each figure is the tariff's, and must stand both in the bill and on the page."""

from pathlib import Path

from tests.support.events import (
    amendment,
    bill,
    calorific,
    charges,
    event,
    household,
    january,
    quarter,
    reading,
    run,
)  # fmt: skip

PAGE = (Path(__file__).parents[2] / "docs" / "arithmetic.md").read_text("utf-8").replace(",", "").replace("−", "-")
VALUES = calorific("2024-12", "2025-01", "2025-02")


def shown(*figures):
    assert all(f" {figure}" in PAGE for figure in figures), figures
    return figures


def last(*events):
    """The data and the charges of the last document."""
    document = bill(events)[-1]
    return document["data"], charges(document)


def test_a_whole_bill():
    data, _ = last(*VALUES, *january(), run("2025-02-01"))
    assert (data["kwh"], data["net"], data["vat"], data["gross"]) == shown("2825", "175.63", "40.39", "216.02")


def test_a_register_between_readings():
    data, _ = last(*VALUES, household(), reading("2025-01-01", 1000), reading("2025-02-10", 1400), run("2025-02-01"))
    assert (data["meters"][0]["closing"]["m3"], data["m3"]) == shown("1310", "310")


def test_an_estimate_and_its_correction():
    events = [*VALUES, household(), reading("2025-01-01", 1000), reading("2025-02-01", 1310), run("2025-03-01")]
    assert (last(*events)[0]["m3"],) == shown("280")
    assert (last(*events, reading("2025-03-01", 1560))[0]["delta"]["net"],) == shown("-13.29")


def test_the_mean_of_two_months():
    values = [*calorific("2025-01"), *calorific("2025-02", value="11.255")]
    readings = reading("2025-01-15", 1000), reading("2025-03-15", 1400)
    data, _ = last(*values, household(start="2025-01-15", cycle="readings"), *readings, run("2025-03-15"))
    assert (data["wk"], data["kwh"]) == shown("11.278", "4511")


def test_a_change_of_rate():
    readings = reading("2025-02-01", 1000), reading("2025-03-01", 1280)
    data, _ = last(
        *VALUES, amendment(valid_from="2025-02-11"), household(start="2025-02-01"), *readings, run("2025-03-01")
    )
    assert tuple(line[name] for line in data["lines"][:2] for name in ("quantity", "net")) == shown(
        "1130", "44.28", "2034", "86.45"
    )


def test_a_part_of_a_month():
    contract = household(start="2025-01-17", sale={"tariff": "rcekoenergia", "group": "G-1"})
    _, nets = last(*VALUES, contract, reading("2025-01-17", 1000), reading("2025-02-01", 1100), run("2025-02-01"))
    assert (nets["distribution_fixed"], nets["subscription"]) == shown("31.41", "3.32")


def test_an_overrun():
    hours = event("meter.recorded", meter="M-1", start="2025-01-01", m3=[85] + [40] * 743)
    _, nets = last(*VALUES, household(group="W-6A.1_WA", capacity=900, hourly=True), hours, run("2025-02-01"))
    assert (nets["overrun"],) == shown("2586.89")


def test_an_interruption():
    span = {"start": "2025-01-10T08:00:00+01:00", "to": "2025-01-11T14:00:00+01:00"}
    outage = event("restriction.imposed", ref="R", cause="failure", allowed=0, **span)
    assert (last(*VALUES, *january(), outage, run("2025-02-01"))[1]["interruption_bonus"],) == shown("-4.19")


def test_a_change_of_group():
    contract = household(group="auto", region="WA", annual_m3=900, cycle="readings")
    documents = bill([*VALUES, contract, reading("2025-01-01", 1000), reading("2025-10-01", 1950), run("2025-10-01")])
    changes = [(d["data"]["from"], d["data"]["group"]) for d in documents if d["type"] == "contract.qualified"]
    assert changes == [("2025-01-01", "W-2.1_WA"), ("2025-10-01", "W-3.6_WA")]


def test_instalments_and_their_set_off():
    plan = event("advances.agreed", contract="C-1", start="2025-01-01", annual_m3=1200)
    readings = reading("2025-01-01", 1000), reading("2025-03-01", 1150)
    documents = bill([*VALUES, household(cycle="readings"), plan, *readings, run("2025-03-01")])
    found = {one["data"]["bill"]: one["data"] for one in documents if "bill" in one["data"]}
    first, second, third = (found[f"P-1:advance:C-1:2025-0{month}-01"] for month in (1, 2, 3))
    nets = first["net"], second["net"], found["P-1:C-1:2025-01-01"]["net"]
    assert (*nets, third["settlement"]["brought_forward"]) == shown("110.11", "105.68", "-19.52", "-24.01")


def test_the_limit_on_under_billing():
    higher = [reading(f"2025-0{month}-01", 770 + 230 * month, time="2025-04-10T10:00:00Z") for month in (2, 3, 4)]
    corrections = [one["data"] for one in bill([*quarter(), *higher]) if one["type"] == "bill.corrected"]
    assert tuple(data["delta"]["net"] for data in corrections) == shown("0.00", "0.00", "13.28")
