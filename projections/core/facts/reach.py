"""How far back events reach, and how far ahead bills look. Where the two overlap, a bill may change."""

from collections.abc import Sequence
from datetime import date
from operator import gt
from typing import NamedTuple

from events.envelope import AnyEvent
from events.payloads.operations import BillingRun, EventRetracted
from events.payloads.publications import (
    CalorificValuePublished,
    ProfilePublished,
    Publication,
    ReferencePricePublished,
    TariffAmended,
    TariffPublished,
    VatRatePublished,
)
from events.values import Exact
from projections.core.calendar import DAY, EARLIEST, LATEST, month_of
from projections.core.facts.statements import Folded


class Reach(NamedTuple):
    """The first day that some events can change, for each way in which a bill depends on them.

    A large customer takes a calorific value by its month, and a small one by the day on which it was published.
    A forecast and a group take the readings up to a day, whatever comes later.
    """

    volumes: date = LATEST
    rates: date = LATEST
    values_by_month: date = LATEST
    values_by_publication: date = LATEST
    readings_by_day: date = LATEST

    def joined(self, other: "Reach") -> "Reach":
        return Reach(*map(min, self, other))


class Horizon(NamedTuple):
    """The days before which lies all that some bills depend on, in the same ways."""

    volumes: date = EARLIEST
    rates: date = EARLIEST
    values_by_month: date = EARLIEST
    values_by_publication: date = EARLIEST
    readings_by_day: date = EARLIEST

    def joined(self, other: "Horizon") -> "Horizon":
        return Horizon(*map(max, self, other))

    def is_within(self, reach: Reach) -> bool:
        return any(map(gt, self, reach))


NOTHING = Reach()
EVERYTHING = Reach(*Horizon())


def reach_of_shared(event: AnyEvent, earlier: Sequence[AnyEvent], bonus_below: Exact) -> Reach:
    """`earlier` are its subject's events. Under some tariff, a calorific value below `bonus_below` earns a bonus."""
    data = event.data
    if isinstance(data, EventRetracted):
        aim = data.source or event.source, data.id
        if (found := next((other for other in earlier if (other.source, other.id) == aim), None)) is None:
            return NOTHING
        if isinstance(found.data, EventRetracted | BillingRun):
            return EVERYTHING
        return Reach(rates=min(reach_of_shared(found, earlier, bonus_below)))
    if isinstance(data, CalorificValuePublished):
        return _of_calorific_value(data, Folded(earlier), bonus_below)
    if isinstance(data, ReferencePricePublished):
        return Reach(rates=data.month)
    if isinstance(data, ProfilePublished):
        return Reach(rates=data.valid_from)
    if isinstance(data, TariffPublished):
        # The first version also lends its calendar to the held periods before it.
        versions = Folded(earlier).stated(TariffPublished)
        if not any(other.data.valid_from < data.valid_from for other in versions):
            return EVERYTHING
    if isinstance(data, TariffPublished | TariffAmended | VatRatePublished):
        return Reach(rates=month_of(data.valid_from))  # a monthly fee is charged with the period that holds its 1st
    return EVERYTHING if isinstance(data, Publication) else NOTHING


def _of_calorific_value(data: CalorificValuePublished, earlier: Folded, bonus_below: Exact) -> Reach:
    others = [event.data for event in earlier.stated(CalorificValuePublished)]
    rivals = [data, *(other for other in others if other.month == data.month)]
    published = min(one.known_on() for one in rivals) - DAY
    # Until an area has a value, a small customer takes its own month's too.
    is_among_the_first = not any(other.known_on() <= data.month for other in others)
    if is_among_the_first or any(one.in_kwh() < bonus_below for one in rivals):
        return Reach(rates=min(data.month, published))
    return Reach(values_by_month=data.month, values_by_publication=published)
