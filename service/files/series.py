"""One meter's rows of volumes, joined into recordings."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise

from events.envelope import Json
from events.values import WARSAW
from service.files.text import BadFile


@dataclass(slots=True)
class Interval:
    line: int
    start: date
    m3: str


def recordings(intervals: list[Interval], step: str | None, path: str) -> Iterator[tuple[int, Json]]:
    """Consecutive intervals make one recording, cut at the end of each month. A missing row stays a gap."""
    clocks = {_wall_clock(interval.start) for interval in intervals}
    days = {interval.start.toordinal() for interval in intervals}
    step = step or ("day" if clocks == {None} or (len(clocks) == 1 and len(days) > 1) else "hour")
    if step == "day" and clocks <= {None, time()} and not any(getattr(i.start, "tzinfo", None) for i in intervals):
        for interval in intervals:  # a spreadsheet adds 00:00 to a date
            interval.start = date.fromordinal(interval.start.toordinal())
    else:
        _place_in_time(intervals, path)
    run: list[Interval] = []
    for interval in sorted(intervals, key=lambda interval: interval.start):
        if run and interval.start == run[-1].start:
            if interval.m3 != run[-1].m3:
                raise BadFile(
                    path, interval.line, f"line {run[-1].line} gives another value for the same time; keep one"
                )
            continue
        if run and (interval.start != _following(run[-1].start, step) or interval.start.month != run[0].start.month):
            yield _recording(run, step)
            run = []
        run.append(interval)
    yield _recording(run, step)


def _recording(run: list[Interval], step: str) -> tuple[int, Json]:
    return run[0].line, {"start": run[0].start.isoformat(), "step": step, "m3": [interval.m3 for interval in run]}


def _wall_clock(start: date) -> time | None:
    if not isinstance(start, datetime):
        return None
    return (start.astimezone(WARSAW) if start.tzinfo else start).time()


def _following(start: date, step: str) -> date:
    if not isinstance(start, datetime):
        return start + timedelta(1)
    return start + timedelta(hours=1) if step == "hour" else (start.astimezone(WARSAW) + timedelta(1)).astimezone(UTC)


def _place_in_time(intervals: list[Interval], path: str) -> None:
    """A time with no offset is Warsaw's. The autumn's repeated hour is told apart by the order of the rows."""
    starts = [i.start if isinstance(i.start, datetime) else datetime.combine(i.start, time()) for i in intervals]
    naive = [start for start in starts if start.tzinfo is None]
    steps = Counter((later > earlier) - (later < earlier) for earlier, later in pairwise(naive))
    written, seen = Counter(naive), Counter[datetime]()
    for interval, start in zip(intervals, starts, strict=True):
        if start.minute or start.second:
            raise BadFile(path, interval.line, f"start: {start:%H:%M} is not a whole hour; add the volumes up by hours")
        first, second = (start.replace(tzinfo=start.tzinfo or WARSAW, fold=fold).astimezone(UTC) for fold in (0, 1))
        if first > second:
            raise BadFile(path, interval.line, f"start: {start} does not exist in Warsaw, as the clocks go forward")
        if first < second:
            if written[start] != 2 or (steps[1] and steps[-1]):
                raise BadFile(
                    path,
                    interval.line,
                    f"start: {start} is ambiguous, as the clocks go back that night. Give both hours in rows sorted "
                    "by time, or add the offset: +02:00 for the first and +01:00 for the second",
                )
            first = second if bool(seen[start]) != bool(steps[-1]) else first
            seen[start] += 1
        interval.start = first
