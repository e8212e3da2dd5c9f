"""A bill's cost for each kind of customer after one, five and ten years: a year of its life, divided by its bills.

All live through the same year and take turns month by month, so that a slow spell of the machine falls on each alike.
"""

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import dataclass, field
from datetime import date
from itertools import chain, pairwise, product
from typing import Protocol

from benchmarks import customers
from benchmarks.customers import KINDS, PLANT, Customer
from benchmarks.fleet import AREAS
from benchmarks.rig import Rig
from events.parsing import parse_event
from projections.core.book import Book
from projections.core.calendar import add_months
from projections.shared import SharedCache
from service.garbage import BATCH_THRESHOLDS
from service.roles import fan_out, guard
from service.roles.worker import work_batch

YEARS = (1, 5, 10)
_TIMED_FROM = date(2026, 3, 15)
Step = list[tuple[str, bytes]]
# Milliseconds a bill, by kind of customer and years of history.
Costs = dict[str, dict[int, float]]


class Biller(Protocol):
    async def take_history(self, events: Step) -> None: ...

    async def seconds_for(self, step: Step) -> float: ...

    async def bills(self) -> int: ...


@dataclass
class _Service:
    """One worker and PostgreSQL, with every pass that issues nothing."""

    rig: Rig
    cache: SharedCache = field(default_factory=SharedCache)

    async def take_history(self, events: Step) -> None:
        await self.seconds_for(list(customers.tariffs()))
        await self.seconds_for(events)
        await self.rig.connection.execute("TRUNCATE outbox")
        await self.rig.connection.execute("VACUUM (ANALYZE) marks, points, bills, events")

    async def seconds_for(self, step: Step) -> float:
        await self.rig.append(step)
        started = time.perf_counter()
        await work_off(self.rig, self.cache)
        return time.perf_counter() - started

    async def bills(self) -> int:
        await self.rig.expect_nothing_held_or_corrected()
        return int(await self.rig.connection.fetchval("SELECT count(*) FROM book_entries"))


@dataclass
class _Offline:
    """A `Book`, which settles at each run as `gasbill bill` does."""

    book: Book = field(default_factory=Book)
    issued: int = 0

    async def take_history(self, events: Step) -> None:
        await self.seconds_for([*customers.tariffs(), *events])
        self.book.settle()

    async def seconds_for(self, step: Step) -> float:
        started = time.perf_counter()
        for _, body in step:
            self.book.add(parse_event(body)[0])
        if step[-1][0] == "all":
            self.issued += sum(document["type"] == "bill.issued" for document in self.book.settle())
        return time.perf_counter() - started

    async def bills(self) -> int:
        return self.issued


async def work_off(rig: Rig, cache: SharedCache) -> None:
    connection, settings = rig.connection, rig.deployment.settings
    while await guard.screen_next(connection, cache, settings) or await fan_out.fan_out_chunk(connection, cache):
        pass
    for bulk in (False, True):
        while (await work_batch(connection, cache, bulk, settings.batch_points))[0]:
            pass


def _cohort(kind: str, years: int, points: int) -> list[Customer]:
    """All in one area and with the same days, so that batches are full."""
    start = add_months(_TIMED_FROM.replace(day=1), -12 * years)
    return [Customer(n * AREAS, kind, start, variety=6) for n in range(points // 10 if kind == PLANT else points)]


def _steps(cohort: list[Customer], since: date, until: date) -> Iterator[Step]:
    """Each day's events, and then its run if anything can be due."""
    by_day: dict[date, Step] = defaultdict(list)
    for day, event in chain(
        customers.calorific_values(since, until, areas=1), *(one.events(since, until) for one in cohort)
    ):
        by_day[day].append(event)
    due = set() if cohort[0].kind == PLANT else set(cohort[0].reading_days)
    for day in customers.days_between(since, until):
        if by_day[day]:
            yield by_day[day]
        if day.day == 1 or day in due:
            yield [customers.run(day)]


async def _costs(billers: dict[tuple[str, int], Biller], points: int) -> Costs:
    cohorts = {key: _cohort(*key, points) for key in billers}
    before, seconds = {}, dict.fromkeys(billers, 0.0)
    for key, biller in billers.items():
        history = _steps(cohorts[key], add_months(cohorts[key][0].start, -1), _TIMED_FROM)
        await biller.take_history(list(chain(*history)))
        before[key] = await biller.bills()
    gc.collect()
    gc.freeze()  # or each would pay for collecting the others' histories
    for month in pairwise(add_months(_TIMED_FROM, count) for count in range(13)):
        for key, biller in billers.items():
            for step in _steps(cohorts[key], *month):
                seconds[key] += await biller.seconds_for(step)
    gc.unfreeze()
    found: Costs = defaultdict(dict)
    for (kind, years), biller in billers.items():
        found[kind][years] = 1000 * seconds[kind, years] / (await biller.bills() - before[kind, years])
    return found


async def in_the_service(rig_named: Callable[[str], AbstractAsyncContextManager[Rig]]) -> Costs:
    gc.set_threshold(*BATCH_THRESHOLDS)  # as in `gasbill serve`
    async with AsyncExitStack() as stack:
        billers: dict[tuple[str, int], Biller] = {
            (kind, years): _Service(await stack.enter_async_context(rig_named(f"{kind}_{years}")))
            for kind, years in product(KINDS, YEARS)
        }
        return await _costs(billers, points=100)


async def offline() -> Costs:
    gc.set_threshold(200_000, 20, 50)  # as in `gasbill bill`
    return await _costs({key: _Offline() for key in product(KINDS, YEARS)}, points=50)
