"""How far back new events can reach, so that only those periods are calculated again."""

from bisect import bisect_right
from collections.abc import Hashable
from datetime import date, datetime, timedelta

from events.payloads.base import Payload
from events.payloads.contracts import AdvancesAgreed
from events.payloads.metering import (
    MeterFaulted,
    MeterInstalled,
    MeterRead,
    MeterRecorded,
    MeterRemoved,
    RegisterState,
    meter_number,
)
from events.payloads.operations import BillingRun, EventRetracted
from events.payloads.publications import TariffAmended, TariffPublished
from events.values import WARSAW, local_date
from projections.core.calendar import DAY, EARLIEST, LATEST, month_of
from projections.core.facts.catalog import VAT_SUBJECTS
from projections.core.facts.point import Point
from projections.core.groups.qualification import is_automatic

_MONTH, _KEPT = timedelta(35), timedelta(55 + 366)
_ERRORS = (EventRetracted, MeterFaulted, MeterInstalled, MeterRemoved)


def first_day(point: Point, seen: int, recorders: list[str], since: date = LATEST) -> date:
    """Bills that start before this day are untouched by what was stored after `seen`, and end by `since`."""
    if not seen or point.recorders != recorders or _has_long_memory(point) or not point.has_plain_meters:
        return EARLIEST
    subjects = [*point.subjects, *VAT_SUBJECTS]
    reach = min(since, point.catalog.shared.reach_between(subjects, seen, point.catalog.position))
    if reach < LATEST and _rounding_may_have_changed(point, seen):
        return EARLIEST
    measured = False
    for event in reversed(point.events):
        if event.position <= seen:
            break
        if type(event.data) in (MeterRead, MeterRecorded):
            reach, measured = min(reach, measurement_reach(point, event.data)), True
        elif type(event.data) is not BillingRun:
            return EARLIEST
    if measured:  # a fault can be estimated from the period after it
        reach = min([reach, *(fault.start for fault in point.faults if fault.m3 is None)])
    if (before := point.through_at(seen)) != point.through:
        reach = min(reach, _first_not_due(point, min(before, point.through)))
    return _widened(point, reach)


def _first_not_due(point: Point, through: date) -> date:
    """A period that has ended may still be waiting for its reading."""
    days = point.reading_days
    for contract in point.contracts:
        if any(terms.fields.cycle == "readings" for terms in contract.terms):
            waiting = (start for start, end in contract.periods(days) if contract.due_on(start, end, days) > through)
            through = min(through, next(waiting, through))
    return through


def readings_needed_from(point: Point) -> date:
    """The next pass may leave out the readings before this day. That pays only where one meter is read every month:
    estimates, qualification and periods between readings all look further back."""
    days = point.reading_days
    kept = bisect_right(days, point.through - _KEPT) - 1
    if kept < 0 or days[-1] < point.through - _MONTH or point.recorders or point.facts.stated(AdvancesAgreed):
        return EARLIEST
    for contract in point.contracts:
        if is_automatic(contract) or any(terms.fields.cycle == "readings" for terms in contract.terms):
            return EARLIEST
    stated: set[Hashable] = set()
    for event in point.events:
        data = event.data
        key = data.key() if type(data) is MeterRead else None
        if type(data) is MeterRead and data.qualifying:
            return EARLIEST
        # A measurement error can leave a waiver on any period that had ended by its `time`.
        if (key in stated if key else type(data) in _ERRORS) and local_date(event.time) >= days[kept]:
            return EARLIEST
        stated.add(key)
    chains = point.chains
    if len(chains) != 1 or not point.has_plain_meters:
        return EARLIEST
    numbers = [number for number, _, _ in chains[0].stays]
    in_use = len(set(numbers)) == len(numbers) and chains[0].stays[-1][1] < days[kept]
    return days[kept] if in_use else EARLIEST


def _rounding_may_have_changed(point: Point, seen: int) -> bool:
    """Whether a reading is rounded also changes the days before it."""
    if all(type(event.data.m3) is int for event in point.facts.stated(MeterRead)):
        return False
    shared, position = point.catalog.shared, point.catalog.position
    news = (event.data for subject in point.subjects for event in shared.events_between(subject, seen, position))
    return any(isinstance(data, TariffPublished | TariffAmended | EventRetracted) for data in news)


def _has_long_memory(point: Point) -> bool:
    """Balances are carried on from the first instalment, and a small recorded point can outgrow its group."""
    return bool(point.facts.stated(AdvancesAgreed)) or any(
        terms.fields.hourly and (is_automatic(contract) or contract.on(max(terms.start, contract.start)).small)
        for contract in point.contracts
        for terms in contract.terms
    )


def measurement_reach(point: Point, data: Payload) -> date:
    """The first day whose volume a reading or recording can change."""
    marks: list[RegisterState] = [event.data for event in point.facts.stated(MeterRead)]
    steps = 2 if any(mark.by == "check" for mark in marks if isinstance(mark, MeterRead)) else 1
    if isinstance(data, RegisterState):
        number = meter_number(data.meter)
        earlier = sorted({mark.at for mark in marks if mark.at < data.at and meter_number(mark.meter) == number})
        stays = (stay for chain in point.chains for stay in chain.stays_of(data.meter))
        installed = [opens for opens, _ in stays if opens < data.at]
        return max([earlier[-steps] if len(earlier) >= steps else EARLIEST, *installed])
    assert isinstance(data, MeterRecorded)
    day = local_date(data.start)
    if isinstance(data.start, datetime) and data.start.astimezone(WARSAW).hour < 6:
        day -= DAY
    # It also changes how the gaps between the readings around it are filled.
    stretches = (stretch for chain in point.chains for stretch in chain.overlapping(day, day + DAY))
    return min([day, *(stretch.start for stretch in stretches)])


def _widened(point: Point, day: date) -> date:
    """Back to a day on which every contract starts a period, and before the month of any restriction under way."""
    spans = [event.data.days() for event in point.restrictions]
    while EARLIEST < day < LATEST:
        earlier = day
        for contract in point.contracts_on(day):
            earlier = min(earlier, next(contract.periods(point.reading_days, after=day))[0])
        for first, last in spans:
            if month_of(first - DAY) < day <= last + DAY:
                earlier = min(earlier, month_of(first - DAY))
        if earlier == day:
            break
        day = earlier
    return day
