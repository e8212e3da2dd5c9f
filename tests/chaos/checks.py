"""The independent check. It reads the topics and the log as any outsider could, and returns the violations."""

import hashlib
import json
from collections import Counter, defaultdict
from decimal import Decimal

from service import kafka
from tests.support.events import final, held, own_holds


def digest(text):
    return hashlib.sha256(text if isinstance(text, bytes) else text.encode()).digest()


async def inputs_are_stored_once_or_dead_lettered(deployment, connection, events):
    rows = await connection.fetch("SELECT body FROM events WHERE source = 'generated'")
    stored = Counter(digest(row[0]) for row in rows)
    letters = defaultdict(set)
    for letter in await deployment.published("dead-letters"):
        letters[letter["data"]["topic"], letter["data"]["partition"], letter["data"]["offset"]].add(letter["id"])
    violations = [f"{one['id']} is not stored once" for one in events if stored[digest(json.dumps(one))] != 1]
    async for record in input_records(deployment.settings):
        place = record.topic, record.partition, record.offset
        if (fates := stored[digest(record.value or b"")] + len(letters.get(place, ()))) != 1:
            violations.append(f"the record at {place} is stored or dead-lettered {fates} times")
    return violations, len(letters)


async def input_records(settings):
    """With gasbill's own decoder, as aiokafka's stops at the undecodable batches."""
    async with kafka.wire(settings) as wire:
        for partition in await wire.partitions(settings.input_topics):
            async for records in wire.read(partition, 0):
                for record in records:
                    yield record


async def read_documents(deployment):
    """Each bill's latest version, with the violations of order and identity, and the counts."""
    contents, latest, sums, violations, deliveries = {}, {}, Counter(), [], 0
    for topic in ("bills", "notices"):
        async for record in deployment.records(topic):
            document, deliveries = json.loads(record.value), deliveries + 1
            repeat = document["id"] in contents
            if contents.setdefault(document["id"], digest(record.value)) != digest(record.value):
                violations.append(f"{document['id']} has two contents")
            if repeat or "lines" not in (data := document["data"]):
                continue
            before = latest[data["bill"]]["data"]["version"] if data["bill"] in latest else 0
            if data["version"] != before + 1:
                violations.append(f"{document['id']} first appears after version {before}")
            latest[data["bill"]] = document
            sums[data["bill"]] += Decimal(data["delta"]["gross"])
    violations += [
        f"the deltas of {b} do not add up" for b, d in latest.items() if sums[b] != Decimal(d["data"]["gross"])
    ]
    return latest, contents, violations, deliveries


async def check(deployment, connection, population):
    violations, dead_letters = await inputs_are_stored_once_or_dead_lettered(deployment, connection, population.events)
    latest, contents, found, deliveries = await read_documents(deployment)
    violations += found
    issued = {
        row[0] for row in await connection.fetch("SELECT id FROM events WHERE lane = 'd' AND type <> 'hold.updated'")
    }
    violations += [f"{name} is not both issued and published" for name in issued ^ contents.keys()]

    # From scratch: with the last run only, which makes everything due.
    path = deployment.folder / "events.jsonl"
    facts = [one for one in population.events if one["type"] != "billing.run"]
    path.write_text("".join(json.dumps(one) + "\n" for one in [*facts, population.last_run]))
    offline = [json.loads(line) for line in (await deployment.command("bill", path, "--json")).splitlines()]
    holds = dict(map(tuple, await connection.fetch("SELECT bill, hold FROM bills WHERE hold IS NOT NULL")))
    violations += [f"the holds differ: {pair}" for pair in own_holds(holds).items() ^ held(offline).items()]
    expected, got = final(offline, without=holds), final(latest.values(), without=holds)
    violations += [
        f"{b} differs from gasbill bill" for b in expected.keys() | got.keys() if expected.get(b) != got.get(b)
    ]
    try:
        await deployment.command("replay", "--json")
    except AssertionError as error:
        violations.append(f"gasbill replay finds a difference: {str(error)[:600]}")
    query = "SELECT body FROM events WHERE subject = 'actions' AND type = 'store.caught_up'"
    read_back = sum(json.loads(row[0])["data"].get("documents", 0) for row in await connection.fetch(query))
    counts = {
        "documents_read_back": read_back,
        "dead_letters": dead_letters,
        "bills": len(expected),
        "held": len(holds),
        "documents": len(contents),
    }
    return violations, counts | {"redelivered": deliveries - len(contents)}
