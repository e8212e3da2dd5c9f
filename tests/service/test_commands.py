"""The commands that need no server, the demo, and the documents that must stay current."""

import json
import re
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import psutil
import pytest
import yaml

from events.payloads import PAYLOADS
from service import schemas
from service.cli import main
from service.settings import Settings
from tests.support import scenarios
from tests.support.events import calorific, household, january, write

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


@pytest.fixture
def gasbill(capfd):
    def call(*arguments, code=0):
        assert main(list(map(str, arguments))) == code
        return capfd.readouterr()

    return call


def test_bill_prints_readable_bills_and_corrections(gasbill):
    text = gasbill("bill", EXAMPLES / "household.jsonl").out
    assert [line.split()[0] for line in text.splitlines() if line[:1].isupper()] == ["BILL", "BILL", "CORRECTION"]
    assert "3503 kWh × 3.919 gr/kWh  [psg 5.3.2, 6.1.4]" in text


def test_input_with_no_run_is_billed_through_its_latest_measurement(gasbill):
    files = [EXAMPLES / name for name in ("contracts.jsonl", "readings.csv", "recordings.csv", "calorific-values.csv")]
    documents = [json.loads(line)["data"] for line in gasbill("bill", *files, "--json").out.splitlines()]
    assert [data["m3"] for data in documents] == ["87", "256", "77", "17129"]  # psg reads whole m³


@pytest.mark.parametrize("path", scenarios.COMMAND_FILES, ids=lambda path: path.stem)
def test_a_table_or_a_mistake_is_billed_reported_or_refused_as_its_scenario_says(gasbill, path):
    expected = json.loads(path.with_suffix(".expected.json").read_text("utf-8"))
    arguments = path, *path.parent.glob(f"{path.stem}.csv"), *expected.get("options", ()), "--json"
    printed = gasbill("bill", *arguments, code=2 if expected.get("refused") else 0)
    assert not (expected.get("refused") and printed.out)
    scenarios.assert_expected(path, list(map(json.loads, printed.out.splitlines())), printed.err)


def test_a_later_table_corrects_an_earlier_one(gasbill, tmp_path):
    (table := tmp_path / "new.csv").write_text("point,meter,at,m3\nP-1,M-1,2025-02-01,1200\n")
    assert (
        json.loads(
            gasbill(
                "bill", write(tmp_path / "events.jsonl", *january(), *calorific("2025-01")), table, table, "--json"
            ).out
        )["data"]["m3"]
        == "200"
    )


def test_a_bad_event_names_its_file_and_line_and_no_bill_is_printed(gasbill, tmp_path):
    path = write(tmp_path / "events.jsonl", household() | {"type": "contract.startd"})
    printed = gasbill("bill", EXAMPLES / "household.jsonl", path, code=2)
    assert (printed.out, f"{path}: line 1: unknown type" in printed.err) == ("", True)
    assert "No such file" in gasbill("bill", tmp_path / "missing", code=2).err


def test_a_file_with_no_rows_is_pointed_out(gasbill, tmp_path):
    (table := tmp_path / "failed-export.csv").write_text("point,meter,at,m3\n")
    assert f"{table}: nothing was read" in gasbill("bill", EXAMPLES / "household.jsonl", table).err


def test_a_senders_text_cannot_drive_the_terminal(gasbill, tmp_path):
    events = household(customer="\x1b[2Jx"), *january()[1:], *calorific("2025-01")
    assert "\ufffd[2Jx" in gasbill("bill", write(tmp_path / "events.jsonl", *events)).out


def test_tariffs_are_listed_shown_and_checked(gasbill, tmp_path):
    listed = [tariff["tariff"] for tariff in json.loads(gasbill("tariffs", "--json").out)]
    assert listed == ["alchemia", "anco", "arcelormittal", "psg", "rcekoenergia"]
    for name in listed:
        assert "Assumed:" in gasbill("tariffs", "show", name).out
    assert "3.919 gr/kWh" in gasbill("tariffs", "show", "psg", "--group", "W-3.6_WA").out
    (path := tmp_path / "own.toml").write_text(gasbill("tariffs", "show", "alchemia", "--source").out)
    assert "is valid" in gasbill("tariffs", "check", path).out
    path.write_text(path.read_text().replace("2.0140 gr/kWh", "2.0140 gr/h"))
    assert "groups.G-1.variable" in gasbill("tariffs", "check", path, code=2).err


def test_a_missing_or_wrong_setting_is_named(gasbill, monkeypatch):
    assert "set GASBILL_DATABASE" in gasbill("status", code=2).err
    monkeypatch.setenv("GASBILL_SCHEDULE", "noon")
    assert "GASBILL_SCHEDULE" in gasbill("status", code=2).err


def test_the_demo_tells_its_story_stays_up_if_asked_and_stops_all_it_started():
    command = [sys.executable, "-m", "service", "demo", "--keep"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            text = "".join(takewhile(lambda line: not line.startswith("Ctrl-C"), demo.stdout))
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.terminate()
    assert (text.count("\nBILL "), text.count("\nCORRECTION ")) == (4, 6)
    assert "Console: http://127.0.0.1:" in text
    assert "export GASBILL_KAFKA_IDEMPOTENT=false" in text  # or a second `serve` could not publish
    assert children
    assert psutil.wait_procs(children, timeout=5)[1] == []


def test_the_generated_schemas_are_current():
    """`make schemas` renews them."""
    stored = {path.name: json.loads(path.read_text("utf-8")) for path in (ROOT / "docs" / "schemas").iterdir()}
    assert stored == schemas.files()


def test_the_docs_name_every_setting_and_type_of_event():
    assert set(re.findall(r"`GASBILL_(\w+)`", (ROOT / "docs" / "settings.md").read_text("utf-8"))) == {
        name.upper() for name in Settings.model_fields
    }
    events = (ROOT / "docs" / "events.md").read_text("utf-8")
    assert [kind for kind in PAYLOADS if f"`{kind}`" not in events] == []


def test_compose_keeps_ports_on_loopback_and_checks_every_service():
    for service in yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert service["healthcheck"]["test"]
