"""Invoicing: books each bill and correction exactly once, although Kafka may deliver it twice.

python examples/invoicing.py books.sqlite
"""

import asyncio
import json
import os
import sqlite3
import sys

from aiokafka import AIOKafkaConsumer


async def main(path: str) -> None:
    books = sqlite3.connect(path)
    books.execute("CREATE TABLE IF NOT EXISTS entries (id TEXT PRIMARY KEY, customer TEXT, gross_grosz INTEGER)")
    topic = os.environ.get("GASBILL_TOPIC_PREFIX", "gasbill") + ".bills"
    options = {"bootstrap_servers": os.environ["GASBILL_KAFKA"], "group_id": f"{topic}.example-invoicing"}
    async with AIOKafkaConsumer(topic, **options, enable_auto_commit=False, auto_offset_reset="earliest") as consumer:
        async for record in consumer:
            event = json.loads(record.value)
            if event["type"] in ("bill.issued", "bill.corrected"):
                delta = event["data"]["delta"]["gross"]
                entry = event["id"], event["data"]["customer"], int(delta.replace(".", ""))
                with books:  # the id is the primary key, so a repeat books nothing
                    new = books.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?)", entry).rowcount
                print("booked" if new else "repeat", event["id"], delta, flush=True)
            await consumer.commit()  # only after the books are safe


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
