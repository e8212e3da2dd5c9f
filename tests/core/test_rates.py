"""Which rate a charge takes, where the tariffs' words are particular."""

import pytest

from tests.support.events import bill, calorific, charges, event, held, household, reading, run, standing


def june(year, *events, **terms):
    contract = household(start=f"{year}-06-01", **terms)
    return bill([*calorific(f"{year}-06", value="11"), contract, *events, run(f"{year}-07-01")])


def read(year, m3=100):
    return reading(f"{year}-06-01", 0), reading(f"{year}-07-01", m3)


def peak(year, m3, hour=100):
    return event("meter.recorded", meter="M-1", start=f"{year}-06-01", m3=[1] * hour + [m3] + [1] * (719 - hour))


def flags(documents):
    return [d["data"]["flag"] for d in documents if d["type"] == "contract.flagged"]


def anco(group):
    return {"tariff": "anco", "group": group}


ALCHEMIA = {"distribution": {"tariff": "alchemia", "group": "G-1"}, "capacity": 440, "hourly": True}


def test_exactly_110_kwh_an_hour_is_small():
    def period_starts(capacity):
        return june(2021, peak(2021, 1), **ALCHEMIA | {"capacity": capacity})[-1]["data"]["period"]["start"][11:16]

    assert (period_starts(110), period_starts(111)) == ("00:00", "06:00")
    visit = event("service.performed", ref="V", on="2025-06-10", tariff="psg", items=[{"service": "suspension"}])
    assert [standing(june(2025, visit, capacity=b))[-1]["net"] for b in (110, 111)] == ["99.90", "179.81"]
    assert standing(june(2025, visit, group="W-5.1_WA"))[-1]["net"] == "179.81"


def test_a_penalty_multiplies_the_groups_rate_and_a_bonus_the_agreed_one():
    def restriction(ref, day, **more):
        span = {"start": f"2021-06-{day:02}", "to": f"2021-06-{day + 1:02}"}
        return event("restriction.imposed", ref=ref, allowed=100, cause="repair", **span | more)

    events = peak(2021, 20), restriction("ignored", 5), restriction("obeyed", 9)
    found = charges(june(2021, *events, **ALCHEMIA, fixed_rate="0.3 gr/(kWh/h)/h")[-1])
    assert found["restriction_penalty"] == "31.28"  # 120 × 24 × 3 × 0.362 gr
    assert found["restriction_bonus"] == "-24.48"  # 340 × 24 × 0.3 gr


def test_an_agreed_capacity_rate_stands_in_where_the_group_has_none():
    terms = {"capacity": 100, "hourly": True, "fixed_rate": "1 gr/(kWh/h)/h"}
    assert charges(june(2025, peak(2025, 10), **terms)[-1])["overrun"] == "432.00"  # 10 × 720 × 6 × 1 gr


def test_an_hour_that_is_partly_excused_is_excused():
    def overrun(start, to):
        excuse = event("overrun.excused", ref="E", start=f"2021-06-05T{start}", to=f"2021-06-05T{to}", cause="consent")
        return charges(june(2021, peak(2021, 50), excuse, **ALCHEMIA)[-1]).get("overrun")  # the peak is 10:00 to 11:00

    assert [overrun(*span) for span in (("10:20", "10:40"), ("09:00", "10:01"), ("10:59", "12:00"))] == [None] * 3
    assert [overrun(*span) for span in (("09:00", "10:00"), ("11:00", "12:00"))] == ["860.11"] * 2


@pytest.mark.parametrize(
    ("notified", "cause", "overrun"), [(False, "repair", None), (True, "repair", "860.11"), (False, "other", "860.11")]
)
def test_no_overrun_is_charged_during_a_restriction_that_was_not_announced(notified, cause, overrun):
    span = {"start": "2021-06-05", "to": "2021-06-06"}
    restriction = event("restriction.imposed", ref="R", allowed=100, cause=cause, notified=notified, **span)
    assert charges(june(2021, peak(2021, 50), restriction, **ALCHEMIA)[-1]).get("overrun") == overrun


def test_ancos_short_term_coefficient_reaches_an_overrun_and_alchemias_does_not():
    short = {"capacity": 440, "hourly": True, "term_months": 1}
    found = charges(june(2024, peak(2024, 50), distribution=anco("G-3"), **short)[-1])
    assert found["overrun"] == "3481.32"  # 110 × 720 × 3 × 0.666 gr × 2.2
    assert charges(june(2021, peak(2021, 50), **ALCHEMIA | short)[-1])["overrun"] == "860.11"


def test_a_protected_customer_pays_the_lower_of_each_agreed_and_statutory_rate():
    def billed(**agreed):
        return charges(
            june(2024, *read(2024), distribution=anco("G-1"), sale=anco("G-1"), protected=True, **agreed)[-1]
        )

    lower = billed(variable_rate="6 gr/kWh", fixed_rate="8 zł/month", subscription="5 zł/month", gas_price="20 gr/kWh")
    assert list(lower.values()) == ["220.00", "5.00", "66.00", "8.00"]
    higher = billed(variable_rate="7 gr/kWh", fixed_rate="9 zł/month", subscription="6 zł/month", gas_price="21 gr/kWh")
    assert list(higher.values()) == ["220.19", "5.40", "67.01", "8.85"]


def test_a_group_with_no_sale_rates_takes_the_excise_of_its_gas():
    terms = {"distribution": None, "sale": anco("S-4"), "capacity": 600, "protected": True, "excise": True}
    found = june(2024, *read(2024), gas_price="25 gr/kWh", **terms)
    assert charges(found[-1]) == {"gas": "224.69"}  # 1,100 × (20.017 + 0.409) gr


def test_ancos_sale_price_for_a_customer_who_is_not_protected_is_flagged():
    terms = {"distribution": None, "sale": anco("G-1")}
    assert flags(june(2024, *read(2024), **terms)) == ["customer_not_protected"]
    assert flags(june(2024, *read(2024), protected=True, **terms)) == []
    assert flags(june(2024, *read(2024), gas_price="30 gr/kWh", **terms)) == []


@pytest.mark.parametrize(("capacity", "expected"), [(329, []), (330, ["capacity_above_connection"])])
def test_a_capacity_above_the_connections_is_flagged(capacity, expected):
    assert flags(june(2025, *read(2025), group="W-5.1_WA", capacity=capacity, connection_m3h=30)) == expected


@pytest.mark.parametrize(("tariff", "net"), [("psg", "0.00"), ("anco", "500.00"), ("alchemia", "500.00")])
def test_only_psg_waives_an_expert_opinion_that_finds_a_fault(tariff, net):
    on = "2025-06-10" if tariff == "psg" else "2024-06-10"
    items = [{"service": "expert_opinion", "invoice": 500, "justified": True}]
    (document,) = bill([event("service.performed", ref="V", on=on, tariff=tariff, items=items), run(on)])
    assert document["data"]["net"] == net


def test_auto_reaches_the_groups_of_table_6_3_1():
    documents = june(2025, *read(2025), group="auto", region="PO-K", annual_m3=2000)
    assert (documents[0]["data"]["group"], charges(documents[1])["distribution_fixed"]) == ("W-3.6K_PO", "15.25")
    assert held(june(2025, *read(2025), group="auto", region="K", annual_m3=2000)) == {"P-1:C-1:2025-06-01": "no_group"}


def test_declaring_the_present_group_does_not_use_up_the_years_change():
    same, other = (
        event("group.declared", contract="C-1", on=on, group=g)
        for on, g in (("2025-01-05", "W-3.6"), ("2025-02-05", "W-3.9"))
    )
    contract = household(group="auto", region="WA", annual_m3=2000)
    documents = bill([*calorific("2024-12"), contract, reading("2025-01-01", 0), same, other, run("2025-04-01")])
    assert [d["data"].get("group") for d in documents if "notice" in d["data"]] == ["W-3.6_WA", "W-3.9_WA"]


def test_the_clause_of_a_distribution_fee_goes_by_the_group():
    def clauses(group, capacity):
        documents = june(2012, *read(2012), distribution={"tariff": "arcelormittal", "group": group}, capacity=capacity)
        return {line["clause"] for line in documents[-1]["data"]["lines"]}

    assert (clauses("WK", 5), clauses("WF 3", 50)) == ({"4.2.14, 9.1"}, {"4.2.13, 9.3"})


def test_an_instalment_in_cubic_metres_shows_no_kwh():
    plan = event("advances.agreed", contract="C-1", start="2012-06-01", annual_m3=365)
    first = standing(june(2012, plan, distribution={"tariff": "arcelormittal", "group": "WF 3"}))[0]
    assert (first["kind"], first["m3"], first["kwh"], first["wk"]) == ("advance", "30", None, None)
