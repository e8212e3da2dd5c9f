"""Into and out of the store: ingest, export, restore and dead letters."""

import csv
import json
from types import SimpleNamespace

from service import database
from service.roles.intake import store_batch
from service.settings import Settings
from tests.support.events import (
    LOWER,
    calorific,
    event,
    household,
    january,
    run,
    write,
)
from tests.support.population import Population
from tests.support.store import Store, billed


async def test_an_exported_log_restores_with_the_same_documents_and_no_reissue(store, new_database, tmp_path):
    store.settings = store.settings.model_copy(update={"guard_bills": 3})
    events = Population(5, points=25).disordered(5, reach=100)
    for start in range(0, len(events), 100):
        await store.bill(*events[start : start + 100])
    await store.connection.execute("DELETE FROM outbox")
    await store.command("export", "log", "-o", tmp_path / "log.jsonl")
    lines = (tmp_path / "log.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "cut.jsonl").write_bytes(b"".join(lines[:-5]))
    other = Store(Settings(database=await new_database(), guard_bills=3), None)
    assert "incomplete" in await other.command("restore", tmp_path / "cut.jsonl", code=2)
    (tmp_path / "changed.jsonl").write_bytes(b"".join(lines).replace(b"3.919", b"3.918"))
    assert "checksum" in await other.command("restore", tmp_path / "changed.jsonl", code=2)
    (tmp_path / "log.jsonl").write_text(b"".join(lines).decode(), "utf-16", newline="\r\n")  # as PowerShell redirects
    await other.command("restore", tmp_path / "log.jsonl")
    async with database.session(other.settings) as other.connection:
        await other.settle()
        for table in ("events", "bills", "listings", "outbox"):
            assert await other.table(table) == await store.table(table)
        waiting = [[fact["position"] for fact in await one.json("approvals")] for one in (store, other)]
        assert waiting[0] == waiting[1] != []
        assert "not empty" in await other.command("ingest", tmp_path / "log.jsonl", code=2)
        new = [*january("Q"), *calorific("2025-01"), run("2025-02-01", "Q")]
        assert [d["data"]["gross"] for d in await other.bill(*new)] == ["216.02"]


async def test_exported_text_cannot_run_as_a_formula(store):
    contract = household("=P", customer='@SUM(A1)",x', contract="-1+2")
    bonus = event("standard.missed", "=P", ref="S", on="2025-01-05", tariff="psg", standard="repair_delayed")
    await store.bill(contract, *january("=P")[1:], bonus, *calorific("2025-01"), run("2025-02-01"))
    (row,) = csv.DictReader((await store.command("export", "bills")).splitlines())
    assert [row[name] for name in ("point", "contract", "customer")] == ["'=P", "'-1+2", "'@SUM(A1)\",x"]
    assert (row["service_bonus"], row["net"]) == ("-477.03", "-301.40")  # our own amounts stay numbers


async def test_dead_letters_are_listed_shown_retried_and_dismissed(store, tmp_path):
    values = json.dumps(LOWER).replace("m3", "m").encode(), b"\x00"
    place = {"topic": "t", "partition": 0, "timestamp": 0, "key": None, "headers": ()}
    records = [SimpleNamespace(offset=n, value=value, **place) for n, value in enumerate(values)]
    await billed(store)
    for _ in range(2):  # a redelivery
        await store_batch(store.connection, records, None)
    misspelt, noise = (letter["id"] for letter in (await store.json("dead-letters"))["items"])
    assert "m3 is missing" in await store.command("dead-letters", "show", misspelt)
    assert "still refused" in await store.command("dead-letters", "retry", misspelt, code=2)
    await store.command("dead-letters", "retry", misspelt, "--with", write(tmp_path / "fixed.json", LOWER))
    await store.command("dead-letters", "dismiss", noise, "--reason", "noise")
    assert [d["data"]["m3"] for d in await store.bill()] == ["200"]
    assert [d["state"] for d in (await store.json("dead-letters", "list", "--all"))["items"]] == [
        "retried",
        "dismissed",
    ]
    assert (await store.json("status"))["dead_letters"] == 0


async def test_ingest_stores_all_of_a_file_or_nothing(store, tmp_path):
    events = january()
    before = await store.table("events")
    for bad in ({"nonsense": 1}, events[1] | {"subject": "P-2"}):
        assert "line 4" in await store.command("ingest", write(tmp_path / "bad.jsonl", *events, bad), code=2)
    assert await store.table("events") == before
    good = write(tmp_path / "good.jsonl", *events, *calorific("2025-01"))
    assert [(await store.json("ingest", good))["stored"] for _ in range(2)] == [4, 0]
    assert "in the future" in await store.command("run", "--through", "2099-01-01", code=2)
    await store.command("run", "--through", "2025-02-01")
    assert [d["data"]["gross"] for d in await store.bill()] == ["216.02"]


async def test_a_table_imported_twice_stores_nothing_and_a_changed_value_corrects(store, tmp_path):
    async def imported(text, *options):
        (path := tmp_path / "readings.csv").write_text(text)
        counts = await store.json("ingest", path, *options)
        return counts["stored"], [d["data"]["m3"] for d in await store.bill()]

    await store.bill(household(), *calorific("2025-01"), run("2025-02-01"))
    first = "point,meter,at,m3\nP-1,M-1,2025-01-01,1000\nP-1,M-1,2025-02-01,1250\n"
    assert await imported(first) == (2, ["250"])
    assert await imported(first.replace(",", ";").replace("1250", "1 250,0")) == (0, [])
    assert await imported(first.replace("1250", "1200")) == (1, ["200"])
    assert await imported(first) == (0, [])  # an old file does not undo a correction by accident
    assert await imported(first, "--again") == (1, ["250"])
