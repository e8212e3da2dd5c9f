"""The facts that points share: tariffs, calorific values, reference prices, VAT and runs for all points."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import reduce
from typing import Any, TypeVar, cast

from events.bundled import DEFAULT_RULES_TARIFF
from events.envelope import BUNDLED_SOURCE, AnyEvent, Event
from events.payloads.operations import ALL_POINTS, BillingRun, EventRetracted
from events.payloads.publications import (
    ProfilePublished,
    ReferencePricePublished,
    TariffAmended,
    TariffPublished,
    VatRatePublished,
)
from events.values import Exact
from projections.core.calendar import EARLIEST, LATEST, month_of
from projections.core.exact import ratio
from projections.core.facts.areas import Area, Factor, to_wk
from projections.core.facts.reach import NOTHING, Reach, reach_of_shared
from projections.core.facts.statements import Folded
from projections.core.facts.tariffs import Tariff
from projections.core.holds import Hold

__all__ = ["VAT_SUBJECTS", "Area", "Catalog", "Factor", "Runs", "SharedFacts", "Vat", "to_wk"]
View = TypeVar("View")
VAT_SUBJECTS = ("gas", "standard")
_ROUNDING = ratio(1, 1000)  # of a Wk


class Runs:
    """Runs for all points. Each counts for the points that were known when it was stored."""

    def __init__(self, events: Folded) -> None:
        self._all = events.stated(BillingRun)
        self._furthest: list[Event[BillingRun]] = []
        for run in self._all:
            while self._furthest and self._furthest[-1].data.through <= run.data.through:
                self._furthest.pop()
            self._furthest.append(run)
        self._positions = [run.position for run in self._furthest]

    def furthest_after(self, position: int) -> Event[BillingRun] | None:
        index = bisect_right(self._positions, position)
        return self._furthest[index] if index < len(self._furthest) else None

    def first_reaching(self, day: date, after: int) -> Event[BillingRun] | None:
        later = self._all[bisect_right(self._all, after, key=lambda run: run.position) :]
        return next((run for run in later if run.data.through >= day), None)


@dataclass
class _Stream:
    """One subject's events, in the order in which they took effect."""

    events: list[AnyEvent] = field(default_factory=list)
    effective: list[int] = field(default_factory=list)
    reaches: list[Reach] = field(default_factory=list)
    views: dict[tuple[str, int], Any] = field(default_factory=dict)


class SharedFacts:
    """Grows as the log does, and gives the catalog as it stood at any position."""

    def __init__(self) -> None:
        self._streams: dict[str, _Stream] = {}
        self.default_rules: Event[TariffPublished] | None = None
        self.approved_at: dict[int, int] = {}
        self._bonus_below: Exact = 0

    def add(self, event: AnyEvent, effective: int | None = None) -> None:
        """`effective` is the position of the approval, for a fact that waited for one. It never decreases."""
        if effective is not None and effective != event.position:
            self.approved_at[event.position] = effective
        stream = self._streams.setdefault(event.subject, _Stream())
        stream.reaches.append(self.reach_of(event))
        stream.events.append(event)
        stream.effective.append(effective or event.position)
        rules = event.data.rules if isinstance(event.data, TariffPublished | TariffAmended) else None
        if rules and rules.quality and rules.quality.by_area:
            self._bonus_below = max(self._bonus_below, rules.quality.highest_band() + _ROUNDING)
        if (event.source, event.subject) == (BUNDLED_SOURCE, DEFAULT_RULES_TARIFF) and not self.default_rules:
            self.default_rules = cast(Event[TariffPublished], event)

    def with_added(self, position: int, events: Iterable[AnyEvent]) -> "SharedFacts":
        """A copy for a preview: the facts up to a position, then these."""
        copy = self._emptied()
        for subject, stream in self._streams.items():
            if count := bisect_right(stream.effective, position):
                views = {key: view for key, view in stream.views.items() if key[1] <= count}
                copy._streams[subject] = _Stream(
                    stream.events[:count], stream.effective[:count], stream.reaches[:count], views
                )
        for event in events:
            copy.add(event)
        return copy

    def without(self, events: Collection[AnyEvent]) -> "SharedFacts":
        """As if these had never been sent."""
        if not events:
            return self
        copy = self._emptied()
        copy._streams = dict(self._streams)
        for subject in {event.subject for event in events}:
            stream = copy._streams.pop(subject)
            for event, effective in zip(stream.events, stream.effective, strict=True):
                if event not in events:
                    copy.add(event, effective)
        return copy

    def _emptied(self) -> "SharedFacts":
        copy = SharedFacts()
        copy.default_rules, copy.approved_at, copy._bonus_below = (
            self.default_rules,
            self.approved_at,
            self._bonus_below,
        )
        return copy

    def subjects(self) -> list[str]:
        return sorted(self._streams)

    def has_publications(self, subject: str) -> bool:
        stream = self._streams.get(subject)
        return bool(stream and any(not isinstance(event.data, EventRetracted) for event in stream.events))

    def reach_of(self, event: AnyEvent) -> Reach:
        """If it were added now."""
        earlier = self._streams[event.subject].events if event.subject in self._streams else []
        return reach_of_shared(event, earlier, self._bonus_below)

    def reach_of_news(self, subjects: Iterable[str], after: int, position: int) -> Reach:
        reach = NOTHING
        for subject in subjects:
            if (stream := self._streams.get(subject)) and stream.effective[-1] > after:
                first, last = bisect_right(stream.effective, after), bisect_right(stream.effective, position)
                reach = reduce(Reach.joined, stream.reaches[first:last], reach)
        return reach

    def reach(self, event: AnyEvent) -> date:
        """Only bills that end after this day can change through the event."""
        return min(self.reach_of(event))

    def reach_between(self, subjects: Iterable[str], after: int, position: int) -> date:
        return min(self.reach_of_news(subjects, after, position))

    def events_between(self, subject: str, after: int, position: int) -> list[AnyEvent]:
        stream = self._streams.get(subject, _Stream())
        return stream.events[bisect_right(stream.effective, after) : bisect_right(stream.effective, position)]

    def view(self, kind: str, subject: str, position: int, build: Callable[[Folded], View]) -> View:
        stream = self._streams.get(subject) or _Stream()
        count = bisect_right(stream.effective, position)
        if (kind, count) not in stream.views:
            if len(stream.views) > 64:
                del stream.views[next(iter(stream.views))]
            stream.views[kind, count] = build(Folded(stream.events[:count]))
        return cast(View, stream.views[kind, count])

    def at(self, position: int) -> "Catalog":
        return Catalog(self, position)


@dataclass(frozen=True, slots=True)
class Vat:
    start: date
    end: date
    event: Event[VatRatePublished] | None

    @property
    def percent(self) -> Exact:
        if self.event is None:
            raise Hold("no_rate", f"No VAT rate is in force before {self.end}. Send vat_rate.published.")
        return self.event.data.percent


def _vat_spans(events: Folded) -> list[Vat]:
    rates = sorted(events.latest(VatRatePublished), key=lambda event: event.data.valid_from)
    days = [EARLIEST, *(event.data.valid_from for event in rates), LATEST]
    return [Vat(days[i], days[i + 1], event) for i, event in enumerate([None, *rates])][::-1]


def _profiles_newest_first(events: Folded) -> list[Event[ProfilePublished]]:
    return sorted(events.latest(ProfilePublished), key=lambda event: event.data.valid_from)[::-1]


@dataclass(frozen=True, slots=True)
class Catalog:
    """The shared facts in effect at one position of the log."""

    shared: SharedFacts
    position: int
    _views: dict[tuple[str, str], Any] = field(default_factory=dict, compare=False, repr=False)

    def _view(self, kind: str, subject: str, build: Callable[[Folded], View]) -> View:
        """A batch of points shares one catalog, and each asks it the same."""
        found: View | None = self._views.get((kind, subject))
        if found is None:
            found = self._views[kind, subject] = self.shared.view(kind, subject, self.position, build)
        return found

    def tariff(self, name: str) -> Tariff:
        if known := self._views.get(("tariff", name)):
            return known  # type: ignore[no-any-return]
        default = self.shared.default_rules
        assert default, "every log starts with the bundled tariffs"
        return self._view("tariff", name, lambda events: Tariff(name, events, default))

    def facts(self, subject: str) -> Folded:
        return self._view("facts", subject, lambda events: events)

    def area(self, name: str) -> Area:
        return self._view("area", name, Area)

    def runs(self) -> Runs:
        return self._view("runs", ALL_POINTS, Runs)

    def vat(self, kind: str, day: date) -> Vat:
        for span in self._view("vat", kind, _vat_spans):
            if span.start <= day:
                break
        return span

    def has_profiles(self, tariff: str) -> bool:
        return bool(self._view("profiles", tariff, _profiles_newest_first))

    def profile(self, tariff: str, groups: set[str], day: date) -> Event[ProfilePublished] | None:
        """The latest in force that names any of these groups."""
        profiles = self._view("profiles", tariff, _profiles_newest_first)
        return next((one for one in profiles if one.data.valid_from <= day and one.data.groups & groups), None)

    def reference_price(self, tariff: str, day: date, gas_type: str) -> Event[ReferencePricePublished]:
        prices = self._view("prices", tariff, lambda e: {p.data.key(): p for p in e.latest(ReferencePricePublished)})
        for kind in (gas_type, gas_type[0], None):
            if found := prices.get((month_of(day), kind)):
                return found
        raise Hold(
            "no_reference_price",
            f"Tariff {tariff} has no reference price for {day:%Y-%m} (gas {gas_type}). Send reference_price.published.",
        )
