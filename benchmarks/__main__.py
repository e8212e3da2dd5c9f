"""Measures everything in one run, prints a table and writes bench.json."""

import argparse
import asyncio
import json
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from itertools import chain
from pathlib import Path

from benchmarks import customers, fleet, history, kinds, month, offline
from benchmarks.figures import STARTED, Figures, note
from benchmarks.monthly import national, published_versions, tenth
from benchmarks.rig import Rig
from service.cli.terminal import print_table
from service.local.postgres import Postgres
from tests.support.apache_kafka import ApacheKafka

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
    costs = await kinds.in_the_service(rig_named)
    costs |= {f"{kind}_offline": found for kind, found in (await kinds.offline()).items()}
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
            await mixed(rig, figures, points // 10)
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
