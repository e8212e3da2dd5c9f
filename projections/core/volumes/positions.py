"""Where the registers stand on a day, as billing takes them: read, interpolated or estimated."""

from datetime import date

from events.values import Exact
from projections.core.calendar import DAY, LATEST
from projections.core.facts.registers import Chain
from projections.core.holds import Hold
from projections.core.volumes.period import Period

# By meter number, and by which of its stays it is. None: it cannot be told.
Positions = dict[tuple[str, int], Exact | None]


def opening(period: Period) -> Positions:
    return _positions(period, period.start, period.start)


def closing(period: Period) -> Positions:
    return _positions(period, period.end, period.end - DAY)


def _positions(period: Period, day: date, beside: date) -> Positions:
    """Of the meters in place on the day `beside`. One whose every hour is recorded bills by no register."""
    found: Positions = {}
    for chain in period.point.chains:
        for index, (number, opens, closes) in enumerate(chain.stays):
            if opens <= beside < closes and not _is_recorded(period, chain, beside):
                earlier_stays = sum(stay[0] == number for stay in chain.stays[:index])
                found[number, earlier_stays] = _position(period, chain, day, beside)
    return found


def _is_recorded(period: Period, chain: Chain, day: date) -> bool:
    if not period.gauge.has_recorder(day, day + DAY):
        return False
    hour = period.contract.metering_hour
    spans = [(hour(stretch.start), hour(stretch.end)) for stretch in chain.overlapping(day, day + DAY)]
    return not any(None in period.gauge.hours(chain, *span) for span in spans)


def _position(period: Period, chain: Chain, day: date, beside: date) -> Exact | None:
    if stretch := next(chain.overlapping(beside, beside + DAY), None):
        if day == stretch.end:
            return stretch.register + stretch.m3
        read_on, register = stretch.start, stretch.register
    elif chain.last_day <= day < chain.closes == LATEST:
        read_on, register = chain.last_day, chain.last_register
    else:
        return None
    try:
        return register + (period.gauge.of_chain(chain, read_on, day) if read_on < day else 0)
    except Hold:
        return None
