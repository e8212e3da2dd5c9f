"""A hold or a flag names its cause, its events and what to send."""

import pytest

from tests.support.events import bill, calorific, event, household, reading, run

HOME, OPENING = household(id="home"), reading("2025-01-01", 1000, id="opening")
READ = OPENING, reading("2025-02-01", 1250, id="closing")
PLANT = {"group": "W-5.1_WA", "capacity": 500, "id": "plant"}
RCE = {"tariff": "rcekoenergia", "group": "G-1"}


def changed(start="2025-01-01", **fields):
    return event("contract.changed", contract="C-1", start=start, **fields)


def bound(kind, at, m3, meter="M-1"):
    return event(f"meter.{kind}", meter=meter, at=at, m3=m3, id=kind)


def one_off(kind, tariff="psg", **data):
    return event(kind, ref="X", on="2025-01-10", tariff=tariff, id="x", **data)


def theft(tariff="psg", **data):
    price = event("reference_price.published", tariff, month="2025-01", price="20 gr/kWh")
    return price, one_off("illegal_offtake.found", tariff, **data)


def extended(tariff):
    """Its rules and one group, in force in 2025."""
    return event("tariff.published", tariff, valid_from="2025-01-01", groups={"WF 3": {"variable": "1 zł/m3"}})


def connection(**data):
    return extended("anco"), one_off("connection.agreed", "anco", capacity_m3h=10, length_m=1, **data)


def recorded(m3, **more):
    return event("meter.recorded", meter="M-1", start="2025-01-01", m3=m3, id="hours", **more)


HOLDS = [
    ([HOME], "no_reading", "No meter is known to be in place on 2025-01-01. Send meter.read, meter.recorded or meter.installed for that day, or contract.ended if the supply has stopped."),
    ([HOME, READ[1]], "no_reading", "Meter M-1 has no reading on or before 2025-01-01. Send meter.read."),
    ([HOME, OPENING], "no_reading", "Meter M-1 gives no volume from 2025-01-01 to 2025-02-01, and there is nothing to estimate it from. Send meter.read, or contract.changed with annual_m3."),
    ([HOME, *READ, event("meter.faulted", ref="F", meter="M-1", start="2025-01-01", to="2025-02-01")], "no_reading", "Meter M-1 gives no volume from 2025-01-01 to 2025-02-01, and there is nothing to estimate it from. Send meter.faulted with m3, or contract.changed with annual_m3."),
    ([HOME, *READ, event("meter.verification_expired", ref="F", meter="M-1", start="2025-01-01")], "no_reading", "Meter M-1 gives no volume from 2025-01-01 to 2025-02-01, and there is nothing to estimate it from. Send the end of the expiry, or contract.changed with annual_m3."),
    ([household(hourly=True), OPENING], "no_reading", "Meter M-1 gives no volume from 2025-01-01 to 2025-02-01, and there is nothing to estimate it from. Send meter.recorded, or contract.changed with annual_m3."),
    ([household(hourly=True), READ[1]], "no_reading", "Meter M-1 has nothing before 2025-02-01. Send meter.recorded."),
    ([HOME, OPENING, bound("removed", "2025-01-10", 1100), reading("2025-01-20", 5, meter="M-2")], "no_reading", "Meter M-2 has no reading on 2025-01-10. Send meter.installed for it."),
    ([HOME, OPENING, bound("installed", "2025-01-10", 0, "M-2")], "no_reading", "Meter M-1 is silent since 2025-01-01, and meter M-2 may have replaced it on 2025-01-10. Send meter.removed for M-1, or its reading if both are used."),
    ([HOME, OPENING, reading("2025-02-01", 900, id="low")], "reading_decreased", "Meter M-1 fell from 1000 m3 on 2025-01-01 (test/opening) to 900 m3 on 2025-02-01 (test/low). Send a corrected meter.read, the meter's swap, or meter.installed with digits if the register wrapped."),
    ([HOME, *READ, bound("removed", "2025-01-20", 1100)], "reading_after_removal", "Meter M-1 was removed on 2025-01-20 (test/removed), yet shows 1250 m3 on 2025-02-01 (test/closing). Correct or retract one of them."),
    ([HOME, *READ, bound("installed", "2025-01-20", 1100)], "reading_before_installation", "Meter M-1 was installed on 2025-01-20 (test/installed), yet shows 1000 m3 on 2025-01-01 (test/opening). Correct or retract one of them."),
    ([HOME, *READ, bound("installed", "2025-01-20", 1, "M-2"), bound("removed", "2025-01-20", 5, "M-2")], "reading_before_installation", "Meter M-2 was installed on 2025-01-20 (test/installed), yet shows 5 m3 on 2025-01-20 (test/removed). Correct or retract one of them."),
    ([HOME, *READ, reading("2025-01-09", 5, meter="M-9", id="other")], "unknown_meter", "Meter M-9 was never installed at this point, which has M-1, yet it reports from 2025-01-09 (test/other). Retract what it reported, or send meter.installed for it, with meter.removed for the one it replaced."),
    ([HOME, *READ, event("meter.faulted", ref="F", meter="M-9", start="2025-01-03", to="2025-01-09", id="f")], "unknown_meter", "test/f names meter M-9, and this point has M-1. Correct or retract it."),
    ([household(hourly=True), *READ, recorded([300])], "recordings_exceed_register", "Meter M-1 recorded more from 2025-01-01 to 2025-02-01 than its register shows (test/opening, test/closing), so its gap cannot be filled. Send the hours or correct a reading."),
    ([HOME, OPENING, reading("2025-02-01", 8243, id="high")], "implausible_volume", "7243 m3 in 744 h is more than the connection's 7242 m3 (test/opening, test/high). Correct the measurement, or send volume.confirmed."),
    ([household(**PLANT, hourly=True), recorded([885] + [0] * 743), *calorific("2025-01")], "implausible_volume", "885 m3 in one hour is more than the connection's 885 m3 (test/hours). Correct the measurement, or send volume.confirmed."),
    ([HOME, *READ, household(contract="C-2", id="second")], "overlapping_contracts", "Contracts C-1, C-2 overlap from 2025-01-01 (test/home, test/second), and their volume cannot be shared by capacity. Send contract.ended for one, or allocation.declared."),
    ([household(area="A-9"), *READ], "no_calorific_value", "Area A-9 has no calorific value for 2025-01. Send calorific_value.published."),
    ([household(group="W-5.1_WA"), *READ, *calorific("2025-01")], "no_capacity", "The group of contract C-1 is charged by capacity, and the contract gives none. Send contract.changed with capacity."),
    ([HOME, *READ, changed(distribution=None)], "no_tariff", "Contract C-1 has no tariff on 2025-01-01. Send contract.changed."),
    ([household(distribution={"tariff": "anco", "group": "G-1"})], "no_tariff", "Tariff anco has no version in force on 2025-01-01. Send tariff.published."),
    ([household(group="auto")], "no_group", "No group of tariff psg fits contract C-1. Send contract.changed with the group, or with what the criteria need: region, annual_m3, capacity, gas_type, pressure_kpa."),
    ([household(group="W-1.1_WR")], "no_rate", "Tariff psg has no known variable rate for W-1.1_WR on 2025-01-01. Send tariff.amended with it."),
    ([household(distribution={"tariff": "psg", "group": "W-4_TAA", "variant": "art-28"}, id="c")], "no_rate", "Tariff psg (variant art-28) has no group 'W-4_TAA' on 2025-01-01 (did you mean 'W-4_TA'?). Correct the contract (test/c), or send tariff.amended with the group's rates."),
    ([household(**PLANT, term_months=2), *READ, *calorific("2025-01")], "no_rate", "Tariff psg has no known short-term coefficient for 2 months (clause 12). Send tariff.amended with rules.short_term."),
    *(([household(sale=RCE, **terms), *READ, event("resale.declared", contract="C-1", month="2025-01", percent=5, id="r")], "no_rate", "test/r declares resale, and the contract has no resale_price per kWh. Send contract.changed with it.") for terms in ({}, {"resale_price": "1 zł/m3"})),
    ([HOME, *READ, event("quality.measured", ref="Q", start="2025-01-03", to="2025-01-09", parameter="h2s", value=9)], "no_reference_price", "Tariff psg has no reference price for 2025-01 (gas E). Send reference_price.published."),
    ([one_off("standard.missed", standard="complaint_lat")], "no_rate", "Tariff psg has no known bonus for the standard 'complaint_lat' (did you mean 'complaint_late'?). Correct test/x, or send tariff.amended with rules.standards."),
    ([one_off("standard.missed", standard="complaint_late")], "incomplete_event", "The bonus for complaint_late is by the day. Send test/x again with days."),
    ([one_off("service.performed", items=[{"service": "seel"}])], "no_rate", "Tariff psg has no known rate for the service 'seel' (did you mean 'seal'?). Correct test/x, or send tariff.amended with rules.services."),
    ([one_off("service.performed", items=[{"service": "lab_test"}])], "incomplete_event", "The service lab_test needs invoice. Send a correction of test/x with it."),
    ([one_off("service.performed", "rcekoenergia", items=[{"service": "resumption"}])], "incomplete_event", "With no distribution contract, resumption needs the operator's tariff as tariff. Send a correction of test/x with it."),
    (theft("rcekoenergia", m3=5), "no_rate", "Tariff rcekoenergia has no known rate for illegal offtake. Correct test/x, or send tariff.amended with rules.illegal_offtake."),
    (theft(appliances=["boilr"]), "no_rate", "Tariff psg has no known rate for the appliance 'boilr' (did you mean 'boiler'?). Correct test/x, or send tariff.amended with rules.illegal_offtake."),
    (theft(installed_m3h=5), "incomplete_event", "The lump quantity of tariff psg needs appliances or installed_kw. Send a correction of test/x with it."),
    ([extended("anco"), *theft("anco", m3=5)], "incomplete_event", "Converting a metered volume needs area. Send a correction of test/x with it."),
    ([extended("anco"), *theft("anco", m3=5, area="A-9")], "no_calorific_value", "Area A-9 has no calorific value for 2025-01. Send calorific_value.published."),
    ([extended("arcelormittal"), *theft("arcelormittal", installed_kw=5)], "incomplete_event", "With no contract, the gas price for illegal offtake needs group. Send a correction of test/x with it."),
    ([extended("arcelormittal"), *theft("arcelormittal", installed_kw=5, group="WF 3")], "no_rate", "Tariff arcelormittal has no known rate for gas in group 'WF 3'. Correct test/x, or send tariff.amended with rules.illegal_offtake."),
    ([one_off("connection.agreed", connection_group="B", capacity_m3h=10, length_m=1)], "no_rate", "Tariff psg has no known rate for a connection of group B. Correct test/x, or send tariff.amended with rules.connections."),
    (connection(connection_group="A"), "incomplete_event", "A fee that is a share of the outlay needs cost. Send a correction of test/x with it."),
]  # fmt: skip


@pytest.mark.parametrize(
    ("events", "reason", "message"), HOLDS, ids=lambda value: value[:40] if isinstance(value, str) else ""
)
def test_a_hold(events, reason, message):
    first = next(
        d["data"] for d in bill([*calorific("2024-12"), *events, run("2025-02-01")]) if d["type"] == "bill.held"
    )
    assert (first["reason"], first["message"]) == (reason, message)
    assert first["causes"]


def plan(**data):
    return event("advances.agreed", contract="C-1", start="2025-01-01", **data)


def declared(group, on="2025-01-05"):
    return event("group.declared", contract="C-1", on=on, group=group, id=f"d{on[5:7]}")


ALCHEMIA = {"distribution": {"tariff": "alchemia", "group": "G-1"}}
AUTO = household(group="auto", region="WA", annual_m3=2000)
ANCO = event(
    "tariff.published",
    "anco",
    valid_from="2025-01-01",
    groups={"G-1": {"gas_price": "30 gr/kWh", "variable": "7 gr/kWh"}},
)
G1 = {"tariff": "anco", "group": "G-1"}
FLAGS = [
    ([household(annual_m3=200, capacity=120, pressure_kpa=600, gas_type="Lw")], "01-01", "group_misfit", "4.3", "Group W-3.6_WA of tariff psg does not fit: gas type Lw, capacity 120, pressure 600 kPa, annual volume 200 m3. It is billed as stated."),
    ([household(group="W-6B.2_WA", capacity=1000, annual_m3=100_000)], "01-01", "group_misfit", "4.3", "Group W-6B.2_WA of tariff psg does not fit: one contract at the point, load factor 0.125. It is billed as stated."),
    ([household(group="W-5.1_WA")], "01-01", "group_misfit", "4.3", "Group W-5.1_WA of tariff psg does not fit: no capacity given. It is billed as stated."),
    ([household(**PLANT), changed("2025-01-15", capacity=400)], "01-15", "capacity_change_forbidden", "5.3.10", "Capacity changes from 500 to 400, but a reduction must start on the first of a month. It is billed as stated."),
    ([household(**PLANT), changed("2025-02-01", capacity=400), changed("2025-03-01", capacity=401)], "03-01", "capacity_change_forbidden", "5.3.10", "Capacity changes from 400 to 401, but the reduction of 2025-02-01 must last 12 months. It is billed as stated."),
    ([household(capacity=300, **ALCHEMIA), changed("2025-01-15", capacity=400), changed("2025-03-01", capacity=450)], "03-01", "capacity_change_forbidden", "3.3", "Capacity changes from 400 to 450, but the change of 2025-01-15 must last to the end of its contract year. It is billed as stated."),
    ([household(term_months=11, **ALCHEMIA)], "01-01", "short_term_not_allowed", "11.5", "Short-term contracts are for large customers only, so no coefficient is applied."),
    ([household(**ALCHEMIA, variable_rate="3 gr/kWh", fixed_rate="1 gr/(kWh/h)/h")], "01-01", "price_above_maximum", "1.12", "The agreed 3 gr/kWh is above the tariff's maximum of 2.0140 gr/kWh; The agreed 1 gr/(kWh/h)/h is above the tariff's maximum of 0.3620 gr/(kWh/h)/h. It is billed as agreed."),
    ([ANCO, household(distribution=None, sale=G1)], "01-01", "customer_not_protected", "5.6", "The tariff sells to protected customers only, and this one is not marked so. No cap is applied."),
    ([household(**PLANT, connection_m3h=30)], "01-01", "capacity_above_connection", "5.3.8", "Capacity 500 is above the connection's 329. It is billed as stated."),
    ([household(sale=RCE), household(contract="C-2", sale=RCE, distribution=None)], "01-01", "share_without_distribution", "", "No contract here bills the distribution of this contract's share. If one should, send it."),
    ([HOME, declared("W-3.9")], "01-05", "declaration_ignored", "", "The contract states its group, so test/d01 is not applied. Send contract.changed."),
    ([AUTO, declared("W-4")], "02-01", "declaration_refused", "4.9", "The declaration test/d01 names a group that this customer cannot choose, so it is not applied."),
    ([AUTO, declared("W-3.9"), declared("W-3.6", "2025-02-20")], "03-01", "declaration_refused", "4.9", "The declaration test/d02 is the year's second, so it is not applied."),
    ([household(hourly=True), recorded([10] * 1416)], "03-01", "group_outgrown", "4.8", "Offtake was above the small groups' limit in two consecutive months. It is billed as stated."),
    ([ANCO, household(distribution=G1), plan()], "01-01", "advances_not_allowed", "", "The contract's tariffs provide for no instalments."),
    ([household(sale=RCE), plan(every_days=30, annual_m3=9)], "01-01", "advances_too_frequent", "4.4", "Instalments every 30 days are too frequent, so they are issued monthly."),
    ([household(**ALCHEMIA), plan(every_days=6, annual_m3=9)], "01-01", "advances_too_frequent", "4.1.2", "Instalments every 6 days are too frequent, so they are issued every 7 days."),
    ([HOME, plan()], "01-01", "no_forecast", "5.2.1", "There is no history and no annual_m3 to forecast from, so no instalments are issued."),
    ([household(**PLANT), *calorific("2025-01"), *READ, event("restriction.imposed", ref="R", start="2025-01-01", to="2025-02-01", allowed=0, cause="repair", id="r")], "01-01", "penalty_not_measurable", "7.6", "Totals show that test/r was ignored. The penalty goes by the highest recorded hour, so none is charged. Send meter.recorded with the hours."),
    ([HOME, *calorific("2025-01", value="10"), *READ, reading("2025-04-01", 1250)], "01-01", "bonus_awaits_reference_price", "8.4.4", "The area's calorific value earns a bonus, which is not yet on the bill. Tariff psg has no reference price for 2025-01 (gas E). Send reference_price.published."),
]  # fmt: skip


@pytest.mark.parametrize(("events", "day", "flag", "clause", "message"), FLAGS, ids=[row[2] for row in FLAGS])
def test_a_flag(events, day, flag, clause, message):
    (found,) = [d["data"] for d in bill([*calorific("2024-12"), *events, run("2025-04-01")]) if "flag" in d["data"]]
    assert [found[name] for name in ("from", "flag", "clause", "message")] == [f"2025-{day}", flag, clause, message]
    assert found["notice"] == f"P-1:{found['contract']}:flag:{flag}:2025-{day}" and found["causes"]
