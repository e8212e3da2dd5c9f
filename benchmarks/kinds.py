"""A bill's cost for each kind of customer after one, five and ten years: a year of its life, divided by its bills."""

import gc
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import chain

from benchmarks import customers
from benchmarks.customers import PLANT, Customer
from benchmarks.fleet import AREAS
from benchmarks.rig import Rig
from events.parsing import parse_event
from projections.core.book import Book
from projections.shared import SharedCache
from service.roles import fan_out, guard
from service.roles.worker import work_batch

YEARS = (1, 5, 10)
_START = date(2016, 3, 1)
Step = list[tuple[str, bytes]]


def _steps(cohort: list[Customer], since: date, until: date) -> Iterator[Step]:
    """Each day's events, and then its run if anything can be due. A cohort shares its days, so batches are full."""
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


def _lives(kind: str, points: int) -> Iterator[tuple[int | None, list[Step]]]:
    """The timed years day by day, with their lengths of history, and the time between them at once."""
    count = points // 10 if kind == PLANT else points
    cohort = [Customer(number * AREAS, kind, _START, variety=6) for number in range(count)]  # all in one area
    reached = customers.add_months(_START, -1)
    yield None, [list(customers.tariffs())]
    for years in YEARS:
        since = _START.replace(year=_START.year + years, day=15)
        yield None, [list(chain(*_steps(cohort, reached, since)))]
        reached = since.replace(year=since.year + 1)
        yield years, list(_steps(cohort, since, reached))


async def _work_off(rig: Rig, cache: SharedCache) -> None:
    connection, settings = rig.connection, rig.deployment.settings
    while await guard.screen_next(connection, cache, settings) or await fan_out.fan_out_chunk(connection, cache):
        pass
    for bulk in (False, True):
        while (await work_batch(connection, cache, bulk, settings.batch_points))[0]:
            pass


async def in_the_service(rig: Rig, kind: str, points: int = 100) -> dict[int, float]:
    """Milliseconds of one worker and PostgreSQL, with every pass that issues nothing."""
    found, cache, bills = {}, SharedCache(), "SELECT count(*) FROM book_entries"
    gc.set_threshold(50_000, 10, 10)  # as in `gasbill serve`
    for years, steps in _lives(kind, points):
        seconds, before = 0.0, await rig.connection.fetchval(bills)
        for step in steps:
            await rig.append(step)
            started = time.perf_counter()
            await _work_off(rig, cache)
            seconds += time.perf_counter() - started
        await rig.connection.execute("TRUNCATE outbox")
        await rig.connection.execute("VACUUM (ANALYZE) marks, points, bills, events")
        if years:
            found[years] = 1000 * seconds / (await rig.connection.fetchval(bills) - before)
    await rig.expect_nothing_held_or_corrected()
    return found


def offline(kind: str, points: int = 100) -> dict[int, float]:
    """Milliseconds of `Book`, which settles at each run as `gasbill bill` does."""
    found, book = {}, Book()
    gc.set_threshold(200_000, 20, 50)
    for years, steps in _lives(kind, points):
        bills, started = 0, time.perf_counter()
        for step in steps:
            for _, body in step:
                book.add(parse_event(body)[0])
            if step[-1][0] == "all" or not years:
                bills += sum(document["type"] == "bill.issued" for document in book.settle())
        if years:
            found[years] = 1000 * (time.perf_counter() - started) / bills
    return found
