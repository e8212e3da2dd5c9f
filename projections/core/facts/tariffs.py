"""A tariff's versions and amendments, compiled into stages during which nothing changes."""

from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from events.envelope import AnyEvent, Event
from events.payloads.publications import TariffAmended, TariffPublished
from events.tariff import RATE_NAMES, Criteria, Estimates, GroupRates, Periods, Rules
from events.values import Cell, Exact
from projections.core.calendar import EARLIEST, LATEST
from projections.core.exact import rounded
from projections.core.facts.statements import Folded


@dataclass(frozen=True, slots=True)
class Quote:
    """One cell of a rate table, and where it stands."""

    cell: Cell
    clause: str | None
    event: AnyEvent


def quotes_of(rates: GroupRates, event: AnyEvent) -> dict[str, Quote]:
    return {
        name: Quote(cell, rates.distribution_clause if name in ("variable", "fixed") else rates.sale_clause, event)
        for name in RATE_NAMES
        if (cell := getattr(rates, name)) is not None
    }


@dataclass(eq=False)
class Stage:
    """With no `version` the tariff is not in force; the nearest rules still give it a calendar."""

    tariff: str
    start: date
    end: date
    version: Event[TariffPublished] | None
    amendments: list[Event[TariffAmended]]
    rules: Rules
    rule_events: tuple[AnyEvent, ...]
    periods: Periods = field(init=False)
    estimates: Estimates = field(init=False)
    _quotes: dict[tuple[str | None, str], dict[str, Quote]] = field(default_factory=dict)
    _criteria: dict[str, Criteria] = field(default_factory=dict)

    def __post_init__(self) -> None:
        assert self.rules.periods and self.rules.estimates, "checked when the tariff was published"
        self.periods, self.estimates = self.rules.periods, self.rules.estimates

    def rounds(self, what: str) -> bool:
        return bool(self.rules.rounding and what in self.rules.rounding.of)

    def capacity(self, stated: Exact) -> Exact:
        return max(1, rounded(stated)) if self.rounds("capacity") else stated

    def tables(self, variant: str | None) -> list[tuple[dict[str, GroupRates], AnyEvent]]:
        sources: list[Event[TariffPublished | TariffAmended]] = [self.version] if self.version else []
        sources += self.amendments
        return [(event.data.variants.get(variant, {}) if variant else event.data.groups, event) for event in sources]

    def quotes(self, group: str, variant: str | None) -> dict[str, Quote]:
        """Empty for a group that the tariff does not have."""
        found = self._quotes.get((variant, group))
        if found is None:
            found = {}
            for table, event in self.tables(variant):
                if group in table:
                    found |= quotes_of(table[group], event)
            if found:
                self._quotes[variant, group] = found
        return found

    def criteria(self, group: str) -> Criteria | None:
        if not self._criteria and (rule := self.rules.qualification):
            for row in rule.criteria:
                for suffix in rule.region_endings().values() or [""]:
                    self._criteria.setdefault(row.group + suffix, row)
        return self._criteria.get(group)


class Tariff:
    def __init__(self, name: str, events: Folded, default: Event[TariffPublished]) -> None:
        self.name = name
        self.stages: list[Stage] = []
        versions = sorted(events.latest(TariffPublished), key=lambda event: event.data.valid_from)
        amendments = sorted(events.stated(TariffAmended), key=lambda e: (e.data.valid_from, e.precedence()))
        assert default.data.rules
        rules: Rules = default.data.rules
        rule_events: tuple[AnyEvent, ...] = (default,)
        reached = EARLIEST
        for version, following in zip(versions, [*versions[1:], None], strict=False):
            start = version.data.valid_from
            end = min(version.data.valid_to or LATEST, following.data.valid_from if following else LATEST)
            if self.stages and reached < start:
                self.stages.append(Stage(name, reached, start, None, [], rules, rule_events))
            if (ruling := _last_with_rules(events, version)) and ruling.data.rules:
                rules, rule_events = ruling.data.rules, (ruling,)
            if not self.stages:
                self.stages.append(Stage(name, EARLIEST, start, None, [], rules, rule_events))
            own = [event for event in amendments if start <= event.data.valid_from < end]
            for first, last in pairwise(sorted({start, end, *(event.data.valid_from for event in own)})):
                for event in own:
                    if event.data.valid_from == first and event.data.rules:
                        rules, rule_events = _amended(rules, event.data.rules), (*rule_events, event)
                applied = [event for event in own if event.data.valid_from <= first]
                cap_ends = rules.protection.until if rules.protection else first
                for span in pairwise(sorted({first, last, min(max(cap_ends, first), last)})):
                    self.stages.append(Stage(name, *span, version, applied, rules, rule_events))
            reached = end
        if reached < LATEST:
            self.stages.append(Stage(name, reached, LATEST, None, [], rules, rule_events))
        self._starts = [stage.start for stage in self.stages]

    def on(self, day: date) -> Stage:
        return self.stages[bisect_right(self._starts, day) - 1]


def _last_with_rules(events: Folded, version: Event[TariffPublished]) -> Event[TariffPublished] | None:
    """The version itself or, if it has rates alone, the one with rules that it replaced."""
    namesakes = [e for e in events.stated(TariffPublished) if e.data.valid_from == version.data.valid_from]
    return max((event for event in namesakes if event.data.rules), key=Event.precedence, default=None)


def _amended(rules: Rules, patch: Rules) -> Rules:
    sections = {name: getattr(patch, name) for name in patch.model_fields_set}
    for name in sections.keys() & {"services", "standards"}:
        sections[name] = getattr(rules, name) | sections[name]
    return rules.model_copy(update=sections)
