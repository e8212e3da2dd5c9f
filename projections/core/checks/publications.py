"""Shared facts that reach nothing, and tariffs that are about to run out."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta

from events.envelope import BUNDLED_SOURCE, AnyEvent, Event
from events.payloads.operations import ALL_POINTS
from events.payloads.publications import (
    CalorificValuePublished,
    ProfilePublished,
    ReferencePricePublished,
    TariffAmended,
    TariffPublished,
    VatRatePublished,
)
from projections.core.checks.names import are_siblings, nearest
from projections.core.checks.unmatched import Unmatched, dated_ahead
from projections.core.checks.uses import Uses, areas_in, rows_of, tariffs_in
from projections.core.facts.catalog import Catalog
from projections.core.facts.statements import Folded

WARNED_BEFORE_END = timedelta(31)
_FOR_A_TARIFF = TariffAmended, ProfilePublished, ReferencePricePublished
_ALL = CalorificValuePublished, TariffPublished, VatRatePublished, *_FOR_A_TARIFF


def unmatched_publications(catalog: Catalog, uses: Uses, today: date) -> list[Unmatched]:
    published = {name: catalog.facts(name) for name in catalog.shared.subjects() if name != ALL_POINTS}
    tariffs = {name for name, facts in published.items() if facts.stated(TariffPublished)}
    areas, tariffs_in_use = areas_in(uses), tariffs_in(uses)
    found: list[Unmatched] = []
    for name, facts in published.items():
        if name not in areas and facts.stated(CalorificValuePublished):
            found += _under_another_area(catalog, name, facts, areas)
        own = [event for event in facts.latest(TariffPublished) if event.source != BUNDLED_SOURCE]
        if own and name not in tariffs_in_use and (near := nearest(name, tariffs_in_use, slips=1 + len(name) // 8)):
            found += _under_another_tariff(catalog, name, own, near)
        if name in tariffs:
            found += [*_amendments(catalog, name, facts, uses), *_profiles(catalog, name, facts)]
        elif events := [event for kind in _FOR_A_TARIFF for event in facts.latest(kind)]:
            found.append(
                Unmatched.of(name, "unknown_tariff", events, f"there is no tariff {name}.", nearest(name, tariffs))
            )
        found += dated_ahead((event for kind in _ALL for event in facts.latest(kind)), today)
    return found


def ending_tariffs(catalog: Catalog, uses: Uses, today: date) -> dict[str, date]:
    """The tariffs in use that have no version on some day of the coming month, and the day since which."""
    ending: dict[str, date] = {}
    for name, until in tariffs_in(uses).items():
        horizon = min(until, today + WARNED_BEFORE_END + timedelta(1))
        for stage in catalog.tariff(name).stages[1:]:
            if stage.version is None and max(stage.start, today) < min(stage.end, horizon):
                ending.setdefault(name, stage.start)
    return dict(sorted(ending.items()))


def _under_another_area(catalog: Catalog, name: str, facts: Folded, areas: set[str]) -> Iterator[Unmatched]:
    """An operator publishes all its numbered areas, so one of those is suspect only for a month that its twin lacks."""
    events = facts.latest(CalorificValuePublished)
    candidates = set(areas)
    while near := nearest(name, candidates, slips=1):
        months = catalog.area(near).months if are_siblings(name, near) else {}
        if lacking := [event for event in events if event.data.month not in months]:
            yield Unmatched.of(name, "near_miss", lacking, f"no contract is in an area {name}.", near)
            return
        candidates.remove(near)


def _under_another_tariff(
    catalog: Catalog, name: str, events: list[Event[TariffPublished]], near: str
) -> Iterator[Unmatched]:
    if are_siblings(name, near):
        events = [event for event in events if not catalog.tariff(near).on(event.data.valid_from).version]
    if events:
        yield Unmatched.of(name, "near_miss", events, f"no contract uses a tariff {name}.", near)


def _amendments(catalog: Catalog, name: str, facts: Folded, uses: Uses) -> Iterator[Unmatched]:
    """An amendment may add a group, which matches once a contract uses it."""
    for event in facts.stated(TariffAmended):
        data, stage = event.data, catalog.tariff(name).on(event.data.valid_from)
        if stage.version is None:
            cause = f"tariff {name} has no version in force on {data.valid_from} to amend."
            yield Unmatched.of(name, "unknown_tariff", [event], cause)
            continue
        known = set(rows_of(stage.version.data))
        if unknown := [row for row in rows_of(data) if row not in known and (name, row) not in uses]:
            yield _unknown_groups(name, [event], unknown, known)


def _profiles(catalog: Catalog, name: str, facts: Folded) -> Iterator[Unmatched]:
    profiles: dict[tuple[str, ...], list[Event[ProfilePublished]]] = defaultdict(list)
    tables = (table for stage in catalog.tariff(name).stages for table, _ in stage.tables(None))
    known = {group for table in tables for group in table} if facts.stated(ProfilePublished) else set()
    known |= {group.rpartition("_")[0] for group in known} - {""}
    for event in facts.latest(ProfilePublished):
        profiles[tuple(sorted(event.data.groups - known))].append(event)
    yield from (_unknown_groups(name, list(events), list(rows), known) for rows, events in profiles.items() if rows)


def _unknown_groups(tariff: str, events: list[AnyEvent], rows: list[str], known: set[str]) -> Unmatched:
    cause = f"tariff {tariff} has no group {', '.join(rows[:5])}."
    return Unmatched.of(tariff, "unknown_group", events, cause, nearest(rows[0], known))
