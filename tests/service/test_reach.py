"""A shared fact reaches every bill that depends on it, also one that ends before the fact's own days."""

from tests.support.events import calorific, charges, event, household, january, run


async def test_februarys_calorific_value_corrects_a_january_bill_whose_restriction_runs_on(store):
    plant = household(group="W-5.1_WA", capacity=500, hourly=True)
    hours = event("meter.recorded", meter="M-1", start="2025-01-01", m3=[9] * 750 + [10] * 18)
    restriction = event(
        "restriction.imposed", ref="R", start="2025-01-22", to="2025-02-02", allowed=110, cause="repair"
    )
    (first,) = await store.bill(*calorific("2025-01", value="11"), plant, hours, restriction, run("2025-02-01"))
    assert charges(first)["restriction_bonus"] == "-928.51"  # 390 × 240 h × 0.992 gr

    (corrected,) = await store.bill(*calorific("2025-02", value="11.5"))
    assert charges(corrected)["restriction_penalty"] == "35.71"  # (115 − 110) × 240 h × 3 × 0.992 gr
    assert "No differences" in await store.command("replay")


async def test_februarys_rate_corrects_a_january_bill_whose_outage_runs_on(store):
    outage = event("restriction.imposed", ref="R", start="2025-01-31", to="2025-02-02", allowed=0, cause="failure")
    await store.bill(*calorific("2025-01"), *january(), outage, run("2025-02-01"))
    rise = event("tariff.amended", "psg", valid_from="2025-02-01", groups={"W-3.6_WA": {"fixed": "93 zł/month"}})
    (corrected,) = await store.bill(rise)
    assert charges(corrected)["interruption_bonus"] == "-5.09"  # (64.92 + 93) ÷ 31
