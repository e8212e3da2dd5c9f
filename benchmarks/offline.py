"""`gasbill bill`: its start, and how its time grows."""

import statistics
import subprocess
import sys
import time
from itertools import chain
from pathlib import Path

from benchmarks import fleet

_MONTHS = 2


def _bill(path: Path) -> tuple[float, int]:
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", "service", "bill", path, "--json"], check=True, capture_output=True)
    return time.perf_counter() - started, done.stdout.count(b'"type":"bill.issued"')


def start_seconds() -> float:
    return statistics.median(_bill(Path(__file__).parents[1] / "examples" / "household.jsonl")[0] for _ in range(7))


def seconds_for(points: int, folder: Path) -> float:
    months = (chain(fleet.month_of_events(points, month), [fleet.run(month)]) for month in range(_MONTHS))
    path = folder / f"{points}.jsonl"
    path.write_bytes(b"\n".join(body for _, body in chain(fleet.opening(points), *months)))
    seconds, bills = _bill(path)
    assert bills == points * _MONTHS, bills
    return seconds
