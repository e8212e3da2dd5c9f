"""A metering system: publishes one reading.

python examples/producer.py P-1 M-1 2025-02-01 1250
"""

import asyncio
import json
import os
import sys
from datetime import UTC, datetime
from uuid import uuid4

from aiokafka import AIOKafkaProducer


async def main(point: str, meter: str, at: str, m3: str) -> None:
    event = {
        "specversion": "1.0",
        "id": str(uuid4()),  # resend with the same id; correct with a new id and a later time
        "source": "example-metering",
        "type": "meter.read",
        "subject": point,
        "time": datetime.now(UTC).isoformat(),
        "data": {"meter": meter, "at": at, "m3": m3},
    }
    topic = os.environ.get("GASBILL_TOPIC_PREFIX", "gasbill") + ".readings"
    async with AIOKafkaProducer(bootstrap_servers=os.environ["GASBILL_KAFKA"], acks="all") as producer:
        await producer.send_and_wait(topic, json.dumps(event).encode(), key=point.encode())


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
