"""Invoicing: books each bill and correction exactly once, although Kafka may deliver it twice.

python examples/invoicing.py books.sqlite
"""

import asyncio
import json
import os
import sqlite3
import sys

from aiokafka import AIOKafkaConsumer


def grosz(amount: str) -> int:
    return int(amount.replace(".", ""))


def book(books: sqlite3.Connection, event: dict) -> bool:
    data = event["data"]
    entry = event["id"], data["customer"], grosz(data["delta"]["gross"])
    # A correction issued by release 0.1.0 has no delta by VAT rate.
    rates = data["vat_rates"] if data["version"] == 1 else data.get("correction", {}).get("by_vat_rate", [])
    with books:  # the id is the primary key, so a repeat books nothing
        if new := books.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?)", entry).rowcount:
            rows = [(event["id"], rate["percent"], grosz(rate["net"]), grosz(rate["vat"])) for rate in rates]
            books.executemany("INSERT INTO vat VALUES (?, ?, ?, ?)", rows)
    return bool(new)


async def main(path: str) -> None:
    books = sqlite3.connect(path)
    books.execute("CREATE TABLE IF NOT EXISTS entries (id TEXT PRIMARY KEY, customer TEXT, gross_grosz INTEGER)")
    books.execute("CREATE TABLE IF NOT EXISTS vat (id TEXT, percent TEXT, net_grosz INTEGER, vat_grosz INTEGER)")
    topic = os.environ.get("GASBILL_TOPIC_PREFIX", "gasbill") + ".bills"
    options = {"bootstrap_servers": os.environ["GASBILL_KAFKA"], "group_id": f"{topic}.example-invoicing"}
    async with AIOKafkaConsumer(topic, **options, enable_auto_commit=False, auto_offset_reset="earliest") as consumer:
        async for record in consumer:
            event = json.loads(record.value)
            if event["type"] in ("bill.issued", "bill.corrected"):
                new = book(books, event)
                print("booked" if new else "repeat", event["id"], event["data"]["delta"]["gross"], flush=True)
            await consumer.commit()  # only after the books are safe


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
