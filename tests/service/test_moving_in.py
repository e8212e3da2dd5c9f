"""A company moves in from its spreadsheets."""

import json
import re
import shlex
import shutil
from datetime import date
from pathlib import Path

import openpyxl
import pytest

from service.cli import main
from service.cli.arguments import SHEETS
from service.files import templates
from tests.support.events import calorific, charges, january, write
from tests.support.tables import read, workbook

ROOT = Path(__file__).parents[2]
MONTHS = [date(2023 + (month + 4) // 12, (month + 4) % 12 + 1, 1) for month in range(26)]  # May 2023 to June 2025


def spreadsheets(folder, points, billed_until):
    """Each takes 150 m³ a month."""
    heading = ["PPG", "Nr umowy", "Odbiorca", "Data od", "ORCS", "Taryfa OSD", "Grupa OSD", "Rozliczamy od"]
    terms = MONTHS[0], "A-1", "psg", "W-3.6_WA", billed_until
    (folder / "umowy.xlsx").write_bytes(workbook(heading, *([f"P-{n}", f"U/{n}", f"K-{n}", *terms] for n in points)))
    rows = [f"P-{n};G{n};{day:%d.%m.%Y};{n + 150 * month}\n" for n in points for month, day in enumerate(MONTHS)]
    (folder / "odczyty.csv").write_text("PPG;Gazomierz;Data odczytu;Stan\n" + "".join(rows), "cp1250")
    (folder / "wk.csv").write_text("ORCS;Rok;Miesiąc;Wk\n" + "".join(f"A-1;{d.year};{d.month};11,3\n" for d in MONTHS))
    return [folder / name for name in ("umowy.xlsx", "odczyty.csv", "wk.csv")]


async def test_300_customers_move_in_with_two_years_of_history_and_only_the_new_month_is_issued(store, tmp_path):
    files = spreadsheets(tmp_path, range(300), date(2025, 5, 1))
    imported = await store.json("ingest", *files)
    assert [(one["kind"], one["rows"], one["m3"]) for one in imported["files"]] == [
        ("contracts", 300, None), ("readings", 7800, "1125000"), ("calorific values", 26, None),
    ]  # fmt: skip
    await store.command("run", "--through", "2025-06-01")
    documents = await store.bill()
    assert sorted(d["data"]["bill"] for d in documents) == sorted(f"P-{n}:U/{n}:2025-05-01" for n in range(300))
    # 1,695 kWh × 3.919 gr
    assert {tuple(charges(d).values()) for d in documents} == {("66.43", "64.92")}
    assert (await store.json("ingest", *files))["stored"] == 0
    assert (await store.json("status"))["unmatched"] == {}


async def test_history_that_would_be_billed_again_shows_in_the_preview_and_in_a_warning(store, tmp_path):
    files = spreadsheets(tmp_path, range(2), None)
    text = await store.command("preview", *files)
    assert text.startswith(f"{files[0]}, sheet 'Odczyty': contracts, 2 rows")
    assert "No differences" not in text
    assert re.search(r"It adds 0 corrections, 24 new bills and \d+ holds", text)  # psg's 2025, at two points
    (warning,) = (await store.json("ingest", *files))["warnings"]
    assert "reaching back to 2023-05-01" in warning


async def test_the_guide_runs_as_written(store, tmp_path):
    samples = shutil.copytree(ROOT / "examples" / "move-in", tmp_path / "samples")
    printed = {}
    for line in re.findall(r"^gasbill (.*)", (ROOT / "docs" / "moving-in.md").read_text("utf-8"), re.MULTILINE):
        words = [samples / Path(word).name if word.endswith((".csv", ".xlsx")) else word for word in shlex.split(line)]
        printed[words[0]] = await store.command(*words, code=int(words[0] == "compare"))
        await store.settle()
    # 395 m³ at 11.254 are 4,445 kWh and 174.20 zł; at January's 11.300, 4,464 kWh and 174.94 zł.
    assert printed["compare"].startswith("P-2  2025-02-01 to 2025-03-01  net: old 239.86 zł, gasbill 239.12 zł")
    assert "9 bills compared: 8 equal, 1 differ by -0.74 zł" in printed["compare"]
    assert re.findall(r"P-\d:\S+:(\S+)", printed["bills"]) == ["2025-04-01"] * 3
    assert (printed["unmatched"], printed["holds"]) == ("No event is unmatched.\n", "No bill is held.\n")


def test_a_comparison_takes_any_span_and_lists_the_largest_first_and_what_cannot_be_billed_last(tmp_path, capfd):
    events = write(tmp_path / "events.jsonl", *calorific("2024-12", "2025-01"), *january(), *january("P-2")[:1])
    rows = [
        "P-1,2025-01-01,2025-02-01,216.00",
        "P-1,2025-01-01,2025-02-01,-0.98",  # its correction
        "P-1,2025-01-16,2025-02-01,170.28",  # 129 m³ are 1,458 kWh and 57.14 zł, and no month starts in it
        "P-2,2025-01-01,2025-02-01,5",
        "P-3,2025-01-01,2025-02-01,5",
    ]
    (old := tmp_path / "old.csv").write_text("\n".join(["point,from,to,gross", *rows]))
    assert main(["compare", str(old), str(events), "--json"]) == 1
    found = json.loads(capfd.readouterr().out)["differences"]
    assert [(row["point"], row["difference"]) for row in found] == [
        ("P-1", "-100.00"), ("P-1", "1.00"), ("P-2", None), ("P-3", None),
    ]  # fmt: skip
    assert found[2]["documents"][0]["data"]["reason"] == "no_reading"


VALUES = {
    "point": "P", "meter": "M", "contract": "C", "customer": "K", "area": "A", "from": "2025-01-01",
    "distribution_tariff": "psg", "distribution_group": "auto", "changed_on": "2025-02-01", "last_day": "2025-02-28",
    "installed_on": "2025-01-01", "initial": "3", "at": "2025-01-01", "register": "5", "start": "2025-01-01",
    "volume": "7", "month": "2025-01", "kwh_per_m3": "11", "billed_until": "2025-02-01",
}  # fmt: skip
TYPES = "contract.started contract.changed contract.ended meter.installed meter.read meter.recorded"


@pytest.mark.parametrize("language", ["en", "pl"])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("kind", "event_type"), list(zip(SHEETS, [*TYPES.split(), "calorific_value.published"], strict=False))
)
def test_a_template_filled_in_is_read_as_its_kind(kind, event_type, suffix, language, tmp_path):
    path, row = tmp_path / f"sheet.{suffix}", [VALUES.get(column.name, "") for column in templates.SHEETS[kind]]
    assert main(["template", kind, "--language", language, "-o", str(path)]) == 0
    assert read(path.read_bytes()) == []
    if suffix == "csv":
        path.write_bytes(path.read_bytes() + (";" if language == "pl" else ",").join(row).encode())
    else:
        (book := openpyxl.load_workbook(path)).active.append(row)
        book.save(path)
    assert [event.type for event in read(path.read_bytes())] == [event_type]
    assert main(["template", kind, "-o", str(path)]) == 2  # it would overwrite the work
