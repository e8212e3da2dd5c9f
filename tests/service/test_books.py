"""The journal, the report and a month's completeness."""

import asyncio
import csv
import json
import os
import sqlite3
import sys
from collections import Counter
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest

from service import clock
from tests.support.events import LOWER, calorific, event, household, january, reading, run, standing
from tests.support.population import Population
from tests.support.store import billed
from tests.support.untidy import Untidy

SALE = {"tariff": "rcekoenergia", "group": "G-1"}


def grosz(amount):
    return int(Decimal(amount) * 100)


def figures(sums):
    return [sums[name] for name in ("m3", "kwh", "net", "vat", "gross")]


async def test_the_report_keeps_corrections_apart_and_counts_gas_once(store):
    await store.bill(*calorific("2025-01"), household(sale=SALE), *january()[1:], run("2025-02-01"))
    before = (await store.connection.fetchval("SELECT clock_timestamp()")).isoformat()
    await store.bill(LOWER)
    report = await store.json("report")
    # 2,825 kWh × 0.38 zł = 1,073.50 zł; with 3.32, 110.71 and 64.92 zł, 1,252.45 zł. The correction takes 565 kWh.
    assert figures(report["first"]) == ["250", "2825", "1252.45", "288.06", "1540.51"]
    assert figures(report["corrections"]) == ["-50", "-565", "-236.84", "-54.47", "-291.31"]
    assert [(r["documents"], r["group"], r["charge"], r["m3"], r["net"]) for r in report["rows"]][1:4] == [
        ("first", "W-3.6_WA", "distribution_variable", "250", "110.71"),
        ("first", "G-1", "gas", "250", "1073.50"),
        ("first", "G-1", "subscription", "0", "3.32"),
    ]
    assert [row["m3"] for row in (await store.json("report", "--by", "tariff"))["rows"]] == ["250", "250", "-50", "-50"]
    assert (await store.json("report", "2025-01", "--basis", "supply"))["rows"] == report["rows"]
    assert (await store.json("report", "2025-01"))["rows"] == []  # nothing was issued then, nor ever will be
    assert (await store.json("report", "--as-of", before))["total"] == report["first"]
    assert len((await store.json("journal", "--as-of", before))["items"]) == 1
    assert "not a month" in await store.command("report", "2025-13", code=2)


async def test_a_bill_whose_end_moves_leaves_its_month_of_supply(store):
    first, moved = reading("2025-03-20", 200), reading("2025-04-10", 200)
    await store.bill(
        *calorific("2025-01"), household(cycle="readings"), reading("2025-01-01", 0), first, run("2025-05-01")
    )
    await store.bill(event("event.retracted", id="gone") | {"data": {"id": first["id"]}}, moved)
    totals = [
        (await store.json("report", month, "--basis", "supply"))["total"]["m3"] for month in ("2025-03", "2025-04")
    ]
    assert totals == ["0", "200"]


@pytest.mark.broker
async def test_the_report_the_journal_and_invoicing_agree_for_each_customer_and_vat_rate(deployment, tmp_path):
    await deployment.serve(guard_bills="off", guard_zloty="off")
    tidy = Population(11, points=25)
    renamed = [e | {"id": f"u{e['id']}"} for e in Untidy(5, points=8).events]
    renamed = [e | {"subject": e["subject"].replace("P-", "U-")} for e in renamed]
    renamed = [e | {"data": {"id": f"u{e['data']['id']}"}} if e["type"] == "event.retracted" else e for e in renamed]
    events = [*tidy.disordered(11, reach=150), *renamed]
    for start in range(0, len(events), len(events) // 8):
        await deployment.send(*events[start : start + len(events) // 8])
        await deployment.settled()
    await deployment.command("journal", "-o", path := tmp_path / "journal.csv")
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter=";"))
    journal, by_rate = Counter(), Counter()
    for row, name in ((row, name) for row in rows for name in ("net", "vat")):
        journal[row["customer"], row["vat_percent"], name] += grosz(row[name].replace(",", "."))
        by_rate[row["vat_percent"], name] += grosz(row[name].replace(",", "."))
    assert len({rate for rate, _ in by_rate}) > 1 and sum(row["version"] != "1" for row in rows) > 20

    example, books = Path(__file__).parents[2] / "examples" / "invoicing.py", tmp_path / "books.sqlite"
    environment = os.environ | deployment.environment
    consumer = await asyncio.create_subprocess_exec(sys.executable, example, books, env=environment, stdout=-1)
    try:
        waiting = {row["id"] for row in rows}
        async with asyncio.timeout(90):
            while waiting:
                waiting.discard((await consumer.stdout.readline()).decode().split()[1])
    finally:
        consumer.kill()
        await consumer.wait()
    booked = Counter()
    query = "SELECT customer, percent, net_grosz, vat_grosz FROM entries JOIN vat USING (id)"
    for customer, percent, net, vat in sqlite3.connect(books).execute(query):
        booked.update({(customer or "", percent, "net"): net, (customer or "", percent, "vat"): vat})
    assert booked == journal

    report = json.loads(await deployment.command("report", "--json"))
    reported = Counter()
    for row in report["rows"]:
        reported.update({(row["vat_percent"], name): grosz(row[name]) for name in ("net", "vat")})
    assert reported == by_rate
    periods = [data for data in standing(await deployment.published()) if data["kind"] == "period"]
    assert Decimal(report["total"]["m3"]) == sum(Decimal(data["m3"]) for data in periods)
    await deployment.command("rebuild")
    assert json.loads(await deployment.command("report", "--json")) == report


async def test_a_months_contracts_are_billed_estimated_held_or_not_yet_due(store):
    others = [household("P-2", annual_m3=1200), reading("2025-01-01", 0, "P-2"), household("P-3")]
    others += [household("P-4", cycle="readings"), household("P-5", billed_until="2025-02-01")]
    await store.add(*others, household("P-6", start="2025-02-01"))
    await billed(store)
    found = await store.json("completeness", "2025-01")
    assert found["counts"] == {"billed": 1, "estimated": 1, "held": 1, "not_yet_due": 1}
    assert [(one["point"], one["state"]) for one in found["items"]] == [
        ("P-2", "estimated"), ("P-3", "held"), ("P-4", "not_yet_due"),
    ]  # fmt: skip
    assert [one["point"] for one in (await store.json("completeness", "2025-01", "--state", "billed"))["items"]] == [
        "P-1"
    ]


async def test_spreadsheets_keep_text_as_text_and_amounts_as_numbers(store, tmp_path):
    point = "8018590365500012345678"
    await store.bill(*calorific("2025-01"), household(point, customer="=1+1;ż"), *january(point)[1:], run("2025-02-01"))
    await store.command("journal", "--from", clock.today(), "-o", tmp_path / "journal.xlsx")
    _, row = openpyxl.load_workbook(tmp_path / "journal.xlsx").active.rows
    assert [(cell.value, cell.data_type) for cell in (*row[4:6], row[11])] == [
        (point, "s"),
        ("=1+1;ż", "s"),
        (216.02, "n"),
    ]
    await store.command("journal", "-o", tmp_path / "journal.csv")
    text = (tmp_path / "journal.csv").read_bytes().decode()
    assert text.startswith("\ufeffissued;id;")
    assert text.endswith(f""";"=""{point}\""";"'=1+1;ż";2025-01-01;2025-02-01;23;175,63;40,39;216,02;250;2825\r\n""")
