"""A stay is one meter's time at a point, from its installation to its removal. A number can stay several times."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from events.envelope import Event
from events.payloads.metering import MeterInstalled, MeterRead, MeterRemoved, meter_number
from projections.core.calendar import EARLIEST, LATEST
from projections.core.facts.statements import Folded

Bound = Event[MeterInstalled | MeterRemoved]
RANK = {"customer": 0, "check": 1, "operator": 2}


@dataclass(slots=True)
class Stay:
    """`readings` has the one that counts on each day. Some may lie outside the stay."""

    number: str
    installed: Bound | None = None
    removed: Bound | None = None
    readings: dict[date, Event[MeterRead]] = field(default_factory=dict)

    @property
    def opens(self) -> date:
        return self.installed.data.at if self.installed else EARLIEST

    @property
    def closes(self) -> date:
        return self.removed.data.at if self.removed else LATEST


def stays_of(events: Folded, recorders: Iterable[str]) -> list[Stay]:
    readings: dict[str, dict[date, Event[MeterRead]]] = defaultdict(dict)
    for event in events.stated(MeterRead):
        by_day = readings[meter_number(event.data.meter)]
        rival = by_day.get(event.data.at)
        if rival is None or (RANK[rival.data.by], rival.precedence()) < (RANK[event.data.by], event.precedence()):
            by_day[event.data.at] = event
    bounds: dict[str, list[Bound]] = defaultdict(list)
    stated: list[Bound] = [*events.stated(MeterInstalled), *events.stated(MeterRemoved)]
    for bound in stated:
        bounds[meter_number(bound.data.meter)].append(bound)
    recording = set(map(meter_number, recorders))
    return [
        stay
        for number in sorted({*readings, *bounds, *recording})
        for stay in _stays(number, bounds[number], readings[number], number in recording)
    ]


def restatements(bounds: Iterable[Bound], read_on: Collection[date] = (), records: bool = False) -> list[list[Bound]]:
    """One meter's installations and removals by turns. Two of a kind with none of the other between are one fact."""
    in_order: list[Bound] = []
    for day, of_one_day in groupby(sorted(bounds, key=lambda event: event.data.at), key=lambda event: event.data.at):
        # Both on one day are a swap that keeps the number, unless the meter is there neither before nor after.
        there_before = _is_installation(in_order[-1]) if in_order else any(other < day for other in read_on)
        swapped = there_before or records or any(other > day for other in read_on)
        in_order += sorted(of_one_day, key=_is_installation, reverse=not swapped)
    return [list(run) for _, run in groupby(in_order, key=_is_installation)]


def _is_installation(bound: Bound) -> bool:
    return isinstance(bound.data, MeterInstalled)


def _stays(number: str, bounds: list[Bound], by_day: dict[date, Event[MeterRead]], records: bool) -> Sequence[Stay]:
    if not bounds:
        return [Stay(number, readings=by_day)]
    stays: list[Stay] = []
    for bound in (max(run, key=Event.precedence) for run in restatements(bounds, by_day, records)):
        if _is_installation(bound):
            stays.append(Stay(number, installed=bound))
        elif stays:
            stays[-1].removed = bound
        else:
            stays.append(Stay(number, removed=bound))
    first, last = stays[0], stays[-1]
    never_seen = not (first.installed or records or any(day <= first.closes for day in by_day))
    if len(stays) == 2 and never_seen and not last.removed and first.closes < last.opens:
        stays = [Stay(number, last.installed, first.removed)]  # no second stay, but a date that cannot be right
    openings = [stay.opens for stay in stays[1:]]
    for day, reading in by_day.items():
        stays[bisect_right(openings, day)].readings[day] = reading
    return stays
