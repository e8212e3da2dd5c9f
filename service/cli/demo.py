"""`gasbill demo`: the real service on local servers, fed a small story through Kafka."""

import asyncio
import signal
import sys
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from events import store
from events.parsing import parse_event
from events.payloads import PAYLOADS
from events.store import Connection
from projections.core.calendar import month_of
from projections.shared import SharedCache
from service import clock, database, kafka
from service.company import Company
from service.errors import Unreachable
from service.local.gasbill import Gasbill
from service.local.postgres import Postgres
from service.local.tansu import Tansu
from service.operations.status import status
from service.printing import document_text
from service.settings import Settings
from service.story import chapters

_CHAPTER_SECONDS = 60


def demo(arguments: Namespace) -> int:
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(0))  # unwinds, and so stops the servers
    print("Starting PostgreSQL, a Kafka-protocol broker and the service, on loopback.", flush=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="gasbill-demo-")))
        postgres, broker = stack.enter_context(Postgres()), stack.enter_context(Tansu(folder))
        environment = broker.environment() | {"GASBILL_DATABASE": postgres.url()}
        company, parties = Company(month_of(clock.today())), folder / "parties.csv"
        parties.write_text(company.parties(), "utf-8")
        service = stack.enter_context(Gasbill(folder, environment | {"GASBILL_PARTIES": str(parties)}))
        # Built without the environment, so that the user's own GASBILL_* settings never reach the demo.
        settings = Settings.model_construct(database=postgres.url(), kafka=environment["GASBILL_KAFKA"])
        try:
            asyncio.run(_tell(settings, int(environment["GASBILL_PARTITIONS"])))
            if arguments.keep:
                print("\nLoading an invented company: 200 customers, with two years of history.", flush=True)
                asyncio.run(load_company(settings, company))
        except TimeoutError:
            raise Unreachable(f"the demo's service stalled:\n{service.log_file.read_text()[-2000:]}") from None
        if arguments.keep:
            exports = "\n".join(f"  export {name}={value}" for name, value in sorted(environment.items()))
            print(f"\nConsole: {service.url}\nFor the other commands:\n{exports}\nCtrl-C stops it all.", flush=True)
            with suppress(KeyboardInterrupt):
                signal.pause()
    print("Stopped all that the demo started.")
    return 0


async def _tell(settings: Settings, partitions: int) -> None:
    options = kafka.client_options(settings)
    async with (
        AIOKafkaProducer(**options) as producer,
        AIOKafkaConsumer(**options, auto_offset_reset="earliest", fetch_max_wait_ms=50) as consumer,
        database.session(settings) as connection,
    ):
        consumer.assign([TopicPartition(settings.topic("bills"), number) for number in range(partitions)])
        shown: set[str] = set()
        for chapter in chapters():
            print(f"\n== {chapter.text}", flush=True)
            for event in chapter.events:
                topic = settings.topic(PAYLOADS[event["type"]].topic)
                await producer.send_and_wait(topic, orjson.dumps(event), event["subject"].encode())
            async with asyncio.timeout(_CHAPTER_SECONDS):
                for document in await _new_documents(connection, settings, consumer, shown):
                    print("\n" + document_text(document), end="", flush=True)


async def load_company(settings: Settings, company: Company) -> None:
    async with (
        database.session(settings) as connection,
        AIOKafkaProducer(**kafka.client_options(settings)) as producer,
        asyncio.timeout(4 * _CHAPTER_SECONDS),
    ):
        for events in (company.history(), company.mistakes()):
            await store.append(connection, [store.row_of(*parse_event(orjson.dumps(event))) for event in events])
            await _until_settled(connection, settings)
        for event in company.bad_records():
            await producer.send_and_wait(settings.topic("readings"), orjson.dumps(event), event["subject"].encode())
        await _until_settled(connection, settings)


async def _until_settled(connection: Connection, settings: Settings) -> None:
    cache = SharedCache()
    while not (await status(connection, settings, cache)).is_settled:
        await asyncio.sleep(0.1)


async def _new_documents(
    connection: Connection, settings: Settings, consumer: AIOKafkaConsumer, shown: set[str]
) -> list[Any]:
    await _until_settled(connection, settings)
    issued = await connection.fetchval("SELECT count(*) FROM events WHERE lane = 'd' AND type LIKE 'bill.%'")
    documents = []
    while len(shown) < issued:
        document = orjson.loads((await consumer.getone()).value)
        if document["id"] not in shown:
            shown.add(document["id"])
            documents.append(document)
    return sorted(documents, key=lambda document: document["id"])
