"""A fleet that is read monthly: intake, a month-end, latencies, a re-billing and a replay."""

import asyncio
import json
import time
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import orjson
import psutil

from benchmarks import baselines, fleet, latency, queries
from benchmarks.figures import Figures, note
from benchmarks.rig import Rig
from tests.support.population import month_after

MONTH = fleet.HISTORY_MONTHS
NEW_RATE = "5.000"


def history_of(points: int) -> Any:
    return chain(fleet.opening(points), *(fleet.month_of_events(points, one) for one in range(MONTH + 1)))


async def intake(rig: Rig, figures: Figures, events: list[tuple[str, bytes]]) -> None:
    """Events wait in Kafka; timed from the first stored batch, which is left out of the count, to the last."""
    url, bodies = rig.deployment.settings.database, [body for _, body in events]
    note(figures, bare_insert_per_s=await baselines.bare_insert(url, bodies))
    note(figures, eventsourcing_batch_per_s=baselines.eventsourcing_saves(url, bodies[-40_000:], 1_000))
    note(figures, eventsourcing_single_per_s=baselines.eventsourcing_saves(url, bodies[-2_500:], 1))
    head = await rig.connection.fetchval("SELECT position FROM log_head")
    await rig.produce(events)
    async with rig.serving("intake"), asyncio.timeout(300):
        while await rig.connection.fetchval("SELECT position FROM log_head") < head + len(events):
            await asyncio.sleep(0.2)
    count, span = await rig.connection.fetchrow(
        """SELECT count(*) FILTER (WHERE stored_at > first), max(stored_at) - min(first)
        FROM events, (SELECT min(stored_at) AS first FROM events WHERE position > $1) start WHERE position > $1""",
        head,
    )
    assert not await rig.connection.fetchval("SELECT count(*) FROM events WHERE subject = 'dead-letters'")
    note(figures, intake_per_s=count / span.total_seconds())


async def published_versions(rig: Rig, probed: set[int]) -> set[tuple[int, int, int]]:
    """Every timed bill, as read back from Kafka, against the benchmark's own arithmetic."""
    checked = set()
    async for record in rig.deployment.records("bills"):
        data = orjson.loads(record.value)["data"]
        number, start = int(data["contract"][1:]), data["period"]["start"]
        index = (int(start[:4]) - fleet.FIRST.year) * 12 + int(start[5:7]) - 1
        if data["version"] == 1 or number not in probed:
            expected = fleet.expected_gross(number, index, NEW_RATE if data["version"] > 1 else None)
            assert Decimal(data["gross"]) == expected, (data, expected)
            checked.add((number, index, data["version"]))
    return checked


async def latencies(rig: Rig, figures: Figures, points: int) -> set[int]:
    households = [n for n in (number * 7919 % points for number in range(points)) if not fleet.is_plant(n)]
    numbers, last = iter(households), MONTH

    async def first_300(count: int) -> bool:
        return count < min(300, points // 4)

    async def after_silence(count: int) -> bool:
        await asyncio.sleep(3 * (count < 7))
        return count < 7

    async def while_busy(count: int) -> bool:
        if not count:
            rates = {group: {"variable": f"{NEW_RATE} gr/kWh"} for group, _, _ in [*fleet.HOUSEHOLDS, fleet.PLANT]}
            day = month_after(fleet.FIRST, last)
            await rig.append([fleet.encoded("tariff.amended", "psg", "change", day, valid_from=day, groups=rates)])
        return bool(count % 5) or await rig.is_busy()

    await rig.flush()
    idle = await latency.probe(rig, numbers, last, first_300)
    quiet = await latency.probe(rig, numbers, last, after_silence)
    note(figures, quiet_p50_ms=latency.percentile(quiet, 0.5))
    started = time.perf_counter()
    busy = await latency.probe(rig, numbers, last, while_busy)
    await rig.until_idle()
    note(figures, rebilling_per_s=points / (time.perf_counter() - started), busy_probes=len(busy))
    for name, found in (("idle", idle), ("busy", busy)):
        note(figures, **{f"{name}_p{share}_ms": latency.percentile(found, share / 100) for share in (50, 99)})
    rows = await rig.connection.fetch(
        "SELECT subject FROM events WHERE position > (SELECT max(position) - 3 * $1 FROM events) AND id LIKE '%-late'",
        points,
    )
    return {int(row[0][-9:]) for row in rows}


async def national(rig: Rig, figures: Figures, points: int) -> None:
    events = history_of(points)
    await intake(rig, figures, list(islice(events, 2 * points)))
    await rig.append(events)
    inputs, size = await rig.connection.fetchval("SELECT position FROM log_head"), await rig.size("events")
    note(figures, bytes_per_event=size / inputs)
    await rig.bill_through(fleet.run(MONTH - 1))
    note(
        figures,
        bytes_per_bill=(await rig.size("events", "bills", "book_entries", "book_sums") - size) / (points * MONTH),
    )
    async with rig.serving("intake,relay,http", "worker") as services, rig.serving("worker") as second:
        seconds = await rig.month_end(MONTH)
        note(figures, month_end_s=seconds, bills_per_s=points / seconds)
        probed = await latencies(rig, figures, points)
        processes = [psutil.Process(service.process.pid) for service in services + second]
        before = [sum(process.cpu_times()[:2]) for process in processes]
        started = time.perf_counter()
        note(figures, bills_checked=len(await published_versions(rig, probed)))
        assert figures["bills_checked"] == 2 * points - len(probed)
        used = max(sum(process.cpu_times()[:2]) - then for process, then in zip(processes, before, strict=True))
        note(figures, idle_cpu_percent=100 * used / (time.perf_counter() - started))
        note(figures, **await queries.milliseconds(rig.connection, month_after(fleet.FIRST, MONTH)))
    note(figures, peak_rss_mb=rig.peak_rss_mb, floor_per_s=await baselines.store_and_produce(rig))


async def tenth(rig: Rig, figures: Figures, points: int) -> None:
    """The replay is timed here, as one of the whole fleet would take too long."""
    await rig.append(history_of(points))
    await rig.bill_through(fleet.run(MONTH - 1))
    started = time.perf_counter()
    report = json.loads(await rig.deployment.command("replay", "--json"))
    assert report["bills_checked"] == points * MONTH, report
    note(figures, replay_per_s=report["bills_checked"] / (time.perf_counter() - started))
    async with rig.serving("intake,relay,http", "worker", "worker"):
        note(figures, month_end_tenth_s=await rig.month_end(MONTH))
    async with rig.serving("intake,relay,http", "worker"):
        await rig.append(fleet.month_of_events(points, MONTH + 1))
        note(figures, month_end_tenth_one_worker_s=await rig.month_end(MONTH + 1))
    note(figures, peak_rss_tenth_mb=rig.peak_rss_mb)
