"""Days, months and real elapsed hours in Warsaw. An instant is whole seconds since the epoch."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import lru_cache

from events.values import WARSAW, Exact
from projections.core.exact import ratio

HOUR = 3600
DAY = timedelta(1)
# Before and after every date that an event can carry, with room to add or take a few years.
EARLIEST = date(1900, 1, 1)
LATEST = date(2200, 1, 1)


@lru_cache(maxsize=32768)
def day_start(day: date, gas_day: bool) -> int:
    return int(datetime(day.year, day.month, day.day, 6 if gas_day else 0, tzinfo=WARSAW).timestamp())


def day_holding(instant: int, gas_day: bool) -> date:
    day = datetime.fromtimestamp(instant, WARSAW).date()
    return day if day_start(day, gas_day) <= instant else day - DAY


@lru_cache(maxsize=32768)
def instant_text(instant: int) -> str:
    return datetime.fromtimestamp(instant, WARSAW).isoformat()


def hours_between(begins: int, ends: int) -> Exact:
    return ratio(ends - begins, HOUR)


@lru_cache(maxsize=32768)
def month_of(day: date) -> date:
    return day.replace(day=1)


@lru_cache(maxsize=32768)
def next_month(day: date) -> date:
    return date(day.year + day.month // 12, day.month % 12 + 1, 1)


def days_in_month(day: date) -> int:
    return (next_month(day) - month_of(day)).days


def first_of_month_from(day: date) -> date:
    return day if day.day == 1 else next_month(day)


@lru_cache(maxsize=32768)
def add_months(day: date, months: int) -> date:
    """The same day of the month, or the last day of a shorter month."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    first = date(year, month + 1, 1)
    return first.replace(day=min(day.day, (next_month(first) - DAY).day))


def whole_months(start: date, end: date) -> int:
    months = (end.year - start.year) * 12 + end.month - start.month
    return months - (add_months(start, months) > end)


def month_pieces(start: date, end: date) -> Iterator[tuple[date, date]]:
    while start < end:
        stop = min(next_month(start), end)
        yield start, stop
        start = stop


def gas_year_of(day: date) -> date:
    return date(day.year - (day.month < 10), 10, 1)
