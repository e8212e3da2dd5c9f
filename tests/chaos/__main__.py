"""Feeds a generated population to the service while faults are injected, and then checks the result."""

import argparse
import asyncio
import json
import logging
import random
import sys
import tempfile
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from aiokafka.errors import KafkaError

from events.payloads import PAYLOADS
from service import database, kafka
from service.kafka import new_producer
from service.local.gasbill import Gasbill
from tests.chaos.checks import check
from tests.chaos.estate import Estate
from tests.chaos.faults import Faults, patiently
from tests.support.deployment import Deployment
from tests.support.store import until
from tests.support.untidy import Untidy

SERVICES = 3
# Short, so that a freeze of a few seconds outlasts them. The guard previews as usual, and never needs an operator.
SETTINGS = {"KAFKA_SESSION_TIMEOUT_MS": 3000, "STALL_SECONDS": 6, "BATCH_POINTS": 30, "GUARD_ZLOTY": 10**12}
SETTINGS["GUARD_TYPOS"] = 0
BAD_RECORDS = [b"not json", b"\xff\xfe", None, b'{"specversion":"1.0","id":"\\u0000"}']


def records_of(events, chance):
    """With bad records among them. A conflicting event follows its original in the same partition."""
    for one in events:
        topic, key = PAYLOADS[one["type"]].topic, one["subject"].encode()
        yield topic, json.dumps(one).encode(), key
        if chance.random() < 0.004:
            yield topic, chance.choice([*BAD_RECORDS, json.dumps(one | {"time": "2030-01-01T00:00:00Z"}).encode()]), key


class Feeder:
    """A producer that resends until the broker confirms, as a metering system would."""

    def __init__(self, settings):
        self.settings, self.producer, self.sent = settings, None, 0

    async def send(self, records):
        for _ in range(200):
            try:
                async with asyncio.timeout(20):
                    if self.producer is None:
                        self.producer = new_producer(self.settings)
                        await self.producer.start()
                    sends = [await self.producer.send(self.settings.topic(t), value, key) for t, value, key in records]
                    await asyncio.gather(*sends)
                self.sent += len(records)
                return
            except (KafkaError, OSError):
                await self.close()
                await asyncio.sleep(0.5)
        raise TimeoutError("the broker stays away")

    async def close(self):
        if producer := self.producer:
            self.producer = None
            await asyncio.wait([stopping := asyncio.create_task(producer.stop())], timeout=2)
            stopping.cancel()

    async def trickle(self, records, seconds):
        step = max(1, -(-len(records) // 8))
        for start in range(0, len(records), step):
            await asyncio.gather(self.send(records[start : start + step]), asyncio.sleep(seconds / 8))


async def recovers(service):
    with suppress(TimeoutError):
        return await until(lambda: asyncio.to_thread(service.is_ready), 30)
    return False


async def run(options, population, folder):
    chance = random.Random(options.seed)
    events = population.disordered(options.seed, reach=len(population.events) // 25)
    records = list(records_of(events[:-1], chance))
    async with AsyncExitStack() as stack:
        estate = Estate(stack, folder, options.replicated)
        deployment = Deployment(folder, await estate.start())

        async def all_brokers_answer():
            async with kafka.admin(deployment.settings) as client:
                return len((await client.describe_cluster())["brokers"]) == len(estate.brokers)

        await patiently(all_brokers_answer)
        await stack.enter_async_context(deployment)
        environment = deployment.environment | {f"GASBILL_{name}": str(value) for name, value in SETTINGS.items()}
        program = sys.executable, "-m", "tests.chaos.early_commit" if options.commit_early else "service"
        deployment.services += [Gasbill(options.logs or folder, environment, program=program) for _ in range(SERVICES)]
        await asyncio.gather(*(asyncio.to_thread(service.start) for service in deployment.services))
        faults = Faults(chance, deployment.services, estate, deployment.settings)
        feeder, plan = Feeder(deployment.settings), faults.plan(options.faults)
        stack.push_async_callback(feeder.close)
        for number, fault in enumerate(plan):
            share = records[len(records) * number // len(plan) : len(records) * (number + 1) // len(plan)]
            feeding = asyncio.create_task(feeder.trickle(share, options.pace))
            await asyncio.sleep(chance.random() * options.pace / 3)
            await faults.inject(fault)
            await feeding
            if number % 20 == 19:
                print(f"{number + 1} faults, {feeder.sent} records", file=sys.stderr, flush=True)
        await asyncio.gather(faults.finish(), asyncio.sleep(9))  # the last freeze ends
        for _ in range(2):  # the last run must come after every point is known
            await deployment.settled(options.patience)
            await feeder.send([("operations", json.dumps(population.last_run).encode(), b"all")])
        status = await deployment.settled(options.patience)
        faults.check_alive()
        violations = faults.unexpected_exits + [
            f"{point} is parked: {why}" for point, why in status.parked_points.items()
        ]
        violations += [f"a gap: {gap.text}" for gap in status.gaps]
        for service in deployment.services:
            violations += [] if await recovers(service) else ["a service did not recover"]
        async with database.session(deployment.settings) as connection:
            found, counts = await check(deployment, connection, population)
    sent = {"events": len(population.events), "records": feeder.sent, "faults": dict(faults.counts)}
    return violations + found, sent | counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--points", type=int, default=300)
    parser.add_argument("--faults", type=int, default=170)
    parser.add_argument("--pace", type=float, default=1, help="seconds between faults, at least")
    parser.add_argument("--replicated", action="store_true", help="three brokers and a synchronous standby")
    parser.add_argument("--patience", type=float, default=300, help="seconds that the service may take to settle")
    parser.add_argument("--logs", type=Path, help="keep the services' logs in this folder")
    parser.add_argument("--commit-early", action="store_true", help="break the service; succeed only if loss is found")
    options, started = parser.parse_args(), time.monotonic()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the run's own clients meet every fault too
    with tempfile.TemporaryDirectory(prefix="gasbill-chaos-") as folder:
        violations, figures = asyncio.run(run(options, Untidy(options.seed, options.points), Path(folder)))
    figures |= {"seed": options.seed, "seconds": round(time.monotonic() - started), "violations": len(violations)}
    print(*violations[:10], json.dumps(figures, indent=1), sep="\n")
    caught = any("is not stored once" in violation for violation in violations)
    return int(not caught if options.commit_early else bool(violations))


if __name__ == "__main__":
    sys.exit(main())
