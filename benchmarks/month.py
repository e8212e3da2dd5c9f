"""A mixed fleet's month as it happens: each day's events on Kafka, the day's run, and the bills back on Kafka."""

import time
from collections import defaultdict
from datetime import date
from itertools import chain

import orjson

from benchmarks import customers, expected
from benchmarks.customers import DAY, Customer
from benchmarks.fleet import point_name
from benchmarks.rig import Rig
from projections.core.calendar import add_months
from projections.core.exact import grosz_of
from projections.shared import SharedCache
from service.operations import replay

MONTH = date(2026, 3, 1)
YEARS = 5
_REPLAYED = 400


async def set_up(rig: Rig, fleet: list[Customer]) -> None:
    """The history is billed at once, and counts as published."""
    first = add_months(min(one.start for one in fleet), -1)
    await rig.append(chain(customers.tariffs(), (event for _, event in customers.calorific_values(first, MONTH))))
    await rig.append(event for one in fleet for _, event in one.events(first, MONTH))
    await rig.bill_through(customers.run(MONTH - DAY))


async def seconds_for(rig: Rig, fleet: list[Customer]) -> float:
    """A day begins when the workers have done the last. Its run is stored after its events, as the scheduler's is."""
    following, by_day = add_months(MONTH, 1), defaultdict(list)
    for day, event in chain(*(one.events(MONTH, following) for one in fleet)):
        by_day[day, "readings"].append(event)
    for day, event in customers.calorific_values(MONTH, following):
        by_day[day, "tariffs"].append(event)
    started = time.perf_counter()
    for day in customers.days_between(MONTH, following):
        for topic in ("tariffs", "readings"):
            await rig.produce_and_see_stored(by_day[day, topic], topic)
        await rig.append([customers.run(day)])
        await rig.until_idle(published=False, every=0.02)
    await rig.until_idle(every=0.02)
    return time.perf_counter() - started


async def checked_bills(rig: Rig, fleet: list[Customer]) -> int:
    """Every gross as read back from Kafka, against the benchmark's own arithmetic.

    That has no balances, so some points are also replayed from their first day.
    """
    due = {name: gross for one in fleet for name, gross in expected.grosses(one, MONTH).items()}
    published = {}
    async for record in rig.deployment.records("bills"):
        if (document := orjson.loads(record.value))["type"] != "bill.held":  # a plant waits for its calorific value
            published[document["id"]] = grosz_of(document["data"]["gross"])
    wrong = [
        (name, published.get(name), due.get(name)) for name in due | published if due.get(name) != published.get(name)
    ]
    assert not wrong, (len(wrong), wrong[:5])
    await rig.expect_nothing_held_or_corrected()
    names = [point_name(one.number) for one in fleet[:_REPLAYED]]
    report = await replay.check_chunk(rig.connection, SharedCache(), replay.Selection(), names)
    assert (report.points, report.count, report.failures) == (len(names), 0, {}), report
    return len(published)
