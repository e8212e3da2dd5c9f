"""The bundled data, and tariffs as data."""

import ast
import json
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path

import pytest

from events.bundled import FOLDER, read_tariff
from service.cli import main
from tests.support.events import bill, calorific, charges, event, held, household, january, reading, run

ROOT = Path(__file__).parents[2]
PSG = read_tariff((FOLDER / "psg.toml").read_text("utf-8"))[1]


def test_psg_has_all_255_printed_rows_and_marks_what_is_unreadable():
    assert len(PSG["groups"]) + sum(map(len, PSG["variants"].values())) == 255 + 1  # and the row that the scan lost
    unreadable = {(group, name) for group, row in PSG["groups"].items() for name in row if row[name] == "unreadable"}
    assert unreadable == {
        ("W-1.1_WR", "variable"), ("W-1.2_WR", "variable"), ("W-1.2_ZA", "fixed"),
        ("W-13.2K_PO", "fixed"), ("W-13.2K_PO", "variable"),
    }  # fmt: skip


def test_psgs_article_28_tables_are_30_percent_of_its_base_tables():
    reduced = {
        name.replace("K_", "_"): row for name, row in PSG["groups"].items() if "K_" in name and "13.2" not in name
    }
    pairs = [(row, PSG["groups"][name]) for name, row in (reduced | PSG["variants"]["art-28"]).items()]
    assert len(pairs) == 51
    for row, base in pairs:
        for name in row.keys() & {"fixed", "variable"}:
            rate, full = (Decimal(one[name].split()[0]) for one in (row, base))
            assert rate == (full * Decimal("0.3")).quantize(rate, ROUND_HALF_UP)


def test_no_code_names_a_tariff():
    names = {path.stem for path in FOLDER.glob("*.toml")}
    for path in (ROOT / "projections").rglob("*.py"):
        constants = {
            node.value for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Constant)
        }
        assert not constants & names, path


def test_a_sixth_tariff_is_data_alone(capsys):
    assert main(["tariffs", "event", str(ROOT / "examples" / "sixth-tariff.toml")]) == 0
    terms = {"distribution": {"tariff": "northgas", "group": "auto"}}
    hours = [10] * 100 + [25] + [10] * 643
    visit = [{"service": "meter_check"}, {"service": "leak_survey"}]
    events = [
        json.loads(capsys.readouterr().out),
        *calorific("2025-01", value="11.000"),
        household(capacity=200, hourly=True, term_months=1, **terms),
        event("meter.recorded", meter="M-1", start="2025-01-01", m3=hours),
        event("restriction.imposed", ref="R", start="2025-01-20", to="2025-01-21", allowed=60, cause="maintenance"),
        event("standard.missed", ref="S", on="2025-01-09", tariff="northgas", standard="complaint_late", days=4),
        event("service.performed", ref="V", on="2025-01-10", tariff="northgas", items=visit),
        household("P-2", capacity=140, **terms),
        *january("P-2")[1:],
        event(
            "restriction.imposed", "P-2", ref="R", start="2025-01-20", to="2025-01-20T07:00", allowed=0, cause="failure"
        ),
        run("2025-02-01"),
    ]
    assert [charges(d) for d in bill(events) if "lines" in d["data"]] == [
        {
            "distribution_variable": "1640.10",  # 7,455 m³ × 11 × 2 gr
            "distribution_fixed": "930.00",  # 200 × 744 × 0.5 gr × 1.25
            "overrun": "1116.00",  # 75 × 744 × 4 × 0.5 gr
            "restriction_penalty": "30.00",  # 50 × 24 × 5 × 0.5 gr
            "service_bonus": "-40.00",
        },
        {"service": "255.00"},
        {"distribution_variable": "137.50", "distribution_fixed": "12.00", "interruption_bonus": "-0.39"},
    ]


@pytest.mark.parametrize("valid_from", ["2024-03-01", "2024-05-01"])
def test_a_version_with_rates_alone_keeps_the_rules_it_follows_or_replaces(valid_from):
    version = event("tariff.published", "anco", valid_from=valid_from, groups={"G-1": {"variable": "1 gr/kWh"}})
    contract = household(start="2024-06-01", distribution={"tariff": "anco", "group": "G-1"})
    events = [
        version,
        *calorific("2024-06"),
        contract,
        reading("2024-06-01", 0),
        reading("2024-07-01", 100),
        run("2024-07-01"),
    ]
    (document,) = bill(events)
    assert document["data"]["period"]["start"] == "2024-06-01T00:00:00+02:00"  # anco's midnight, not psg's 06:00
    assert charges(document) == {"distribution_variable": "11.30"}


def test_an_amendment_ends_with_its_version_and_an_expired_tariff_holds():
    rates = {"W-3.6_WA": {"variable": "1 gr/kWh"}}
    next_version = event("tariff.published", "psg", valid_from="2025-02-01", valid_to="2025-03-01", groups=rates)
    amended = event("tariff.amended", "psg", valid_from="2025-01-01", groups={"W-3.6_WA": {"variable": "2 gr/kWh"}})
    documents = bill(
        [next_version, amended, *calorific("2025-01"), *january(), reading("2025-03-01", 1500), run("2025-04-01")]
    )
    assert [charges(d).get("distribution_variable") for d in documents] == ["56.50", "28.25", None]
    assert list(held(documents).values()) == ["no_tariff"]


def test_a_protected_customer_with_excise_pays_the_cap_plus_the_excise():
    contract = household(
        start="2024-04-01", distribution=None, sale={"tariff": "anco", "group": "G-1"}, protected=True, excise=True
    )
    (document,) = bill(
        [
            *calorific("2024-04", value="10"),
            contract,
            reading("2024-04-01", 0),
            reading("2024-05-01", 100),
            run("2024-05-01"),
        ]
    )
    assert charges(document)["gas"] == "204.07"  # 20.017 + (33.031 − 32.641) gr


def test_psg_holds_an_early_termination_and_not_a_change_of_seller():
    def ended(reason):
        contract = household(group="W-5.1_WA", capacity=200)
        end = event("contract.ended", contract="C-1", on="2025-02-01", reason=reason)
        return list(held(bill([*calorific("2025-01"), contract, *january()[1:], end, run("2025-02-01")])).values())

    assert (ended("terminated"), ended("seller_switch")) == (["no_rate"], [])


def test_a_qualifying_reading_starts_the_gas_year_and_a_misfit_is_flagged_then_withdrawn():
    readings = [reading("2025-01-01", 0), reading("2025-10-15", 2870, qualifying=True)]
    auto = household(group="auto", region="WA", annual_m3=900)
    documents = bill([*calorific("2025-01"), auto, *readings, run("2025-12-01")])
    found = [(d["data"]["from"], d["data"]["group"]) for d in documents if "notice" in d["data"]]
    assert found == [("2025-01-01", "W-2.1_WA"), ("2025-11-01", "W-3.6_WA")]  # 2,870 m³ in 287 days
    right = household(annual_m3=2000) | {"time": "2025-03-01T00:00:00Z"}
    documents = bill([*calorific("2025-01"), household(annual_m3=200), *january()[1:], run("2025-02-01"), right])
    assert [d["type"] for d in documents] == ["contract.flagged", "bill.issued", "notice.withdrawn"]
