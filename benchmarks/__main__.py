"""Measures everything in one run, prints a table and writes bench.json."""

import argparse
import asyncio
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any

import orjson
import psutil

from benchmarks import baselines, customers, fleet, history, kinds, latency, month, offline, queries
from benchmarks.rig import Rig
from service.cli.terminal import print_table
from service.local.postgres import Postgres
from tests.support.apache_kafka import ApacheKafka
from tests.support.population import month_after

POSTGRES = {"fsync": "on", "synchronous_commit": "on", "shared_buffers": "4GB", "max_wal_size": "16GB"}
# A figure, what it is divided by, and its target.
TARGETS: dict[str, tuple[str, str | None, str, float | None]] = {
    "intake_vs_insert": ("intake_per_s", "bare_insert_per_s", "≥", 0.5),
    "intake_vs_eventsourcing": ("intake_per_s", "eventsourcing_batch_per_s", "≥", 1.5),
    "bills_vs_eventsourcing": ("bills_per_s", "eventsourcing_single_per_s", "≥", 3),
    "replay_vs_bills": ("replay_per_s", "bills_per_s", "≥", 2),
    "history_cost": ("correction_10_years_ms", "correction_1_year_ms", "≤", 2),
    "busy_vs_idle_latency": ("busy_p99_ms", "idle_p99_ms", "≤", 5),
    "mixed_vs_eventsourcing": ("mixed_per_s", "eventsourcing_single_per_s", "≥", 3),
    "worst_kind_vs_monthly": ("dearest_household_5_ms", "monthly_5_ms", "≤", 2),
    "worst_history_cost": ("worst_history_10_ms", "worst_history_1_ms", "≤", 1.5),
    "quiet_vs_paced_latency": ("quiet_p50_ms", "idle_p50_ms", "≤", 3),
    "bytes_per_bill": ("bytes_per_bill", None, "≤", 1700),
    "bills_vs_floor": ("bills_per_s", "floor_per_s", "", None),
    "two_workers_vs_one": ("month_end_tenth_one_worker_s", "month_end_tenth_s", "≥", 1),
    "service_growth": ("month_end_s", "month_end_tenth_s", "≤", 12),
    "offline_growth": ("offline_s", "offline_tenth_s", "≤", 12),
}
MONTH = fleet.HISTORY_MONTHS
NEW_RATE = "5.000"
STARTED = time.monotonic()
Figures = dict[str, float]


def note(figures: Figures, **new: float) -> None:
    figures |= new
    values = ", ".join(f"{name} {value:,.2f}" for name, value in new.items())
    print(f"[{time.monotonic() - STARTED:4.0f} s] {values}", file=sys.stderr, flush=True)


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

    # The set-up wrote a year of history within minutes; until that is on disk, the machine is not idle.
    await rig.connection.execute("CHECKPOINT", timeout=300)
    await asyncio.to_thread(os.sync)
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
    """The replay is timed here, as one of the whole fleet would take the run past ten minutes."""
    await rig.append(history_of(points))
    await rig.bill_through(fleet.run(MONTH - 1))
    started = time.perf_counter()
    report = json.loads(await rig.deployment.command("replay", "--json"))
    assert report["bills_checked"] == points * MONTH, report
    note(figures, replay_per_s=report["bills_checked"] / (time.perf_counter() - started))
    async with rig.serving("relay", "worker", "worker"):
        note(figures, month_end_tenth_s=await rig.month_end(MONTH))
    async with rig.serving("relay", "worker"):
        await rig.append(fleet.month_of_events(points, MONTH + 1))
        note(figures, month_end_tenth_one_worker_s=await rig.month_end(MONTH + 1))
    note(figures, peak_rss_tenth_mb=rig.peak_rss_mb)


async def mixed(rig: Rig, figures: Figures, points: int) -> None:
    households = customers.mixed_fleet(points, month.MONTH, month.YEARS)
    await month.set_up(rig, households)
    async with rig.serving("intake,relay,http", "worker", "worker"):
        seconds = await month.seconds_for(rig, households)
    bills = await month.checked_bills(rig, households)
    note(
        figures, mixed_points=points, mixed_bills=bills, mixed_per_s=bills / seconds, peak_rss_mixed_mb=rig.peak_rss_mb
    )


async def by_kind(figures: Figures, rig_named: Callable[[str], AbstractAsyncContextManager[Rig]]) -> None:
    costs = {}
    for kind in customers.KINDS:
        async with rig_named(kind) as rig:
            costs[kind] = await kinds.in_the_service(rig, kind)
        costs[f"{kind}_offline"] = kinds.offline(kind)
    for name, found in costs.items():
        note(figures, **{f"{name}_{years}_ms": cost for years, cost in found.items()})
    worst = max(costs.values(), key=lambda found: found[10] / found[1])
    dearest = max(costs[kind][5] for kind in (customers.YEARLY, customers.TWO_MONTHLY))
    note(figures, dearest_household_5_ms=dearest, worst_history_1_ms=worst[1], worst_history_10_ms=worst[10])


async def month_end_alone(points: int, folder: Path) -> Figures:
    """For a fleet too large for the whole benchmark: one month of history, and buffers far smaller than the data."""
    figures: Figures = {"points": points}
    with Postgres(**POSTGRES | {"shared_buffers": "512MB"}) as postgres, ApacheKafka(folder) as broker:
        async with Rig.create("alone", folder, postgres, broker) as rig:
            await rig.append(chain(fleet.opening(points), *(fleet.month_of_events(points, one) for one in range(2))))
            await rig.bill_through(fleet.run(0))
            note(figures, database_mb=await rig.connection.fetchval("SELECT pg_database_size('alone') / 1000000"))
            async with rig.serving("relay", "worker", "worker"):
                seconds = await rig.month_end(1)
            note(figures, month_end_s=seconds, bills_per_s=points / seconds, peak_rss_mb=rig.peak_rss_mb)
            note(figures, bills_checked=len(await published_versions(rig, set())))
    assert figures["bills_checked"] == points
    return figures


async def measure(points: int, folder: Path) -> Figures:
    figures: Figures = {"points": points, "cores": os.cpu_count() or 0}
    note(figures, bill_start_s=offline.start_seconds())
    note(
        figures,
        offline_tenth_s=offline.seconds_for(points // 100, folder),
        offline_s=offline.seconds_for(points // 10, folder),
    )
    with Postgres(**POSTGRES) as postgres, ApacheKafka(folder) as broker:
        async with Rig.create("history", folder, postgres, broker) as rig:
            found = await history.correction_milliseconds(rig)
            note(figures, correction_1_year_ms=found[1], correction_10_years_ms=found[10])
        await by_kind(figures, lambda name: Rig.create(name, folder, postgres, broker))
        async with Rig.create("mixed", folder, postgres, broker, guarded=True) as rig:
            await mixed(rig, figures, points // 8)
        async with Rig.create("tenth", folder, postgres, broker) as rig:
            await tenth(rig, figures, points // 10)
        async with Rig.create("national", folder, postgres, broker) as rig:
            await national(rig, figures, points)
    return figures | {"total_s": time.monotonic() - STARTED}


def _verdict(measured: float, sign: str, target: float | None) -> list[str]:
    if target is None:
        return []
    return [f"{sign} {target}", "met" if (measured >= target if sign == "≥" else measured <= target) else "MISSED"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=100_000)
    parser.add_argument("--month-end-only", action="store_true", help="with 512 MB of buffers; for a very large fleet")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gasbill-bench-") as folder:
        figures = asyncio.run(
            (month_end_alone if arguments.month_end_only else measure)(arguments.points, Path(folder))
        )
    targets = {} if arguments.month_end_only else TARGETS
    ratios = {key: figures[top] / (figures[bottom] if bottom else 1) for key, (top, bottom, _, _) in targets.items()}
    rows = [[key, f"{ratios[key]:.2f}", *_verdict(ratios[key], *target[2:])] for key, target in targets.items()]
    print_table(
        ["key", ">measured", ">target", ""], rows + [[name, f"{value:,.2f}"] for name, value in figures.items()]
    )
    Path("bench.json").write_text(
        json.dumps({key: round(value, 3) for key, value in (ratios | figures).items()}, indent=1)
    )


if __name__ == "__main__":
    main()
