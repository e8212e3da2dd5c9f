"""An area's published calorific values, and the conversion factors that they give."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import islice
from typing import cast

from events.envelope import AnyEvent, Event
from events.payloads.publications import CalorificValuePublished
from events.values import Exact
from projections.core.calendar import LATEST
from projections.core.exact import ratio, rounded
from projections.core.facts.statements import Folded

_ABOVE_ANY_VALUE = 100  # kWh/m³


@dataclass(frozen=True, slots=True)
class Factor:
    """A conversion factor Wk in kWh/m³, and the events behind it."""

    value: Exact
    events: tuple[AnyEvent, ...]


def to_wk(kwh_per_m3: Exact) -> Exact:
    return ratio(rounded(kwh_per_m3, 1000), 1000)


@lru_cache(maxsize=8192)
def _mean_of(values: tuple[Event[CalorificValuePublished], ...]) -> Factor | None:
    """Most days share their latest values, and a new month's `Area` its old ones."""
    total = sum(event.data.in_kwh() for event in values)
    return Factor(to_wk(ratio(total, len(values))), values) if values else None


class Area:
    def __init__(self, events: Folded) -> None:
        self.months = {event.data.month: event for event in events.latest(CalorificValuePublished)}
        self._factors = {month: cast(Factor, _mean_of((event,))) for month, event in self.months.items()}
        self.lowest = min((factor.value for factor in self._factors.values()), default=_ABOVE_ANY_VALUE)
        # A correction changes a month's value, not the day since which the month has had one.
        self._known_on: dict[date, date] = {}
        for data in (event.data for event in events.stated(CalorificValuePublished)):
            self._known_on[data.month] = min(data.known_on(), self._known_on.get(data.month, LATEST))
        self._newest_first = [self.months[month] for month in sorted(self.months, reverse=True)]
        self._means: dict[tuple[int, date], Factor | None] = {}

    def mean_of_latest(self, count: int, published_by: date) -> Factor | None:
        if (count, published_by) not in self._means:
            known = (event for event in self._newest_first if self._known_on[event.data.month] <= published_by)
            self._means[count, published_by] = _mean_of(tuple(islice(known, count)))
        return self._means[count, published_by]

    def of_month(self, month: date) -> Factor | None:
        return self._factors.get(month)
