"""One delivery point's facts at one position of the log."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Any, cast

from events.envelope import AnyEvent, Event
from events.payloads.base import Payload
from events.payloads.contracts import ContractFields
from events.payloads.incidents import RestrictionImposed, StandardMissed
from events.payloads.metering import (
    MeterFaulted,
    MeterRead,
    MeterRecorded,
    RegisterState,
    VerificationExpired,
    meter_number,
)
from events.payloads.one_offs import ConnectionAgreed, IllegalOfftakeFound, OneOff
from events.payloads.operations import BillingRun
from events.payloads.publications import KWH_PER_MJ
from events.values import Exact
from projections.core.calendar import DAY, EARLIEST, LATEST, hours_between
from projections.core.exact import ratio, rounded
from projections.core.facts.catalog import VAT_SUBJECTS, Catalog
from projections.core.facts.conditions import Conditions
from projections.core.facts.contracts import Contract, contracts_of
from projections.core.facts.memory import Memory
from projections.core.facts.recordings import Evidence, Hours, Recordings
from projections.core.facts.registers import Chain, chains_of
from projections.core.facts.statements import Folded
from projections.core.facts.succession import linked
from projections.core.holds import NeedsHistory

# Group E's nominal 39.5 MJ/m³, to turn a capacity into a volume where no period's Wk applies.
NOMINAL_KWH_PER_M3 = ratio(395, 10) * KWH_PER_MJ
BEFORE_ALL = datetime(1900, 1, 1, tzinfo=UTC)
_UNREAD = Payload.model_construct()
Citations = list[list[Any]]


@dataclass(frozen=True, slots=True)
class Fault:
    """Days on which a meter's own figures do not count."""

    start: date
    end: date
    event: Event[MeterFaulted | VerificationExpired]

    @property
    def m3(self) -> Exact | None:
        return self.event.data.m3 if isinstance(self.event.data, MeterFaulted) else None


class Point:
    """`events` are in the order stored. With a `memory`, old measurements may be left out."""

    def __init__(
        self, name: str, events: Sequence[AnyEvent], catalog: Catalog, known_since: int, memory: Memory | None = None
    ) -> None:
        self.name = name
        self.events = events
        self.catalog = catalog
        self.known_since = known_since
        self.memory = memory = memory or Memory()
        self.facts = Folded(events)
        self.recorders = sorted({*memory.recorders, *(event.data.meter for event in self.facts.stated(MeterRecorded))})
        self.contracts = linked(contracts_of(self.facts, catalog))
        for contract in self.contracts:
            contract.readings_from = memory.readings_from
        self._recordings: dict[Contract, Recordings] = {}

    def as_at(self, position: int, without: frozenset[AnyEvent] = frozenset()) -> "Point":
        """As it stood then. Of a recording left out, the hours that nothing else gives still count."""
        events = [
            replace(event, time=BEFORE_ALL) if event in without else event
            for event in self.events
            if event.position <= position and (event not in without or type(event.data) is MeterRecorded)
        ]
        return Point(self.name, events, self.catalog.shared.at(position), self.known_since, self.memory.as_at(position))

    def require_readings(self, since: date = EARLIEST) -> None:
        if since < self.memory.readings_from:
            raise NeedsHistory

    def cited(self, citations: Citations) -> list[AnyEvent]:
        """An event that is not loaded comes back as its name and position alone."""
        return [self._by_position.get(one[2]) or self._not_loaded(*one) for one in citations]

    @cached_property
    def _by_position(self) -> dict[int, AnyEvent]:
        return {event.position: event for event in self.events}

    def _not_loaded(self, source: str, event_id: str, position: int, subject: str | None = None) -> AnyEvent:
        shared = self.catalog.shared.events_between(subject, 0, self.catalog.position) if subject else ()
        found = next((event for event in shared if event.position == position), None)
        self._by_position[position] = found or Event(
            source, event_id, subject or self.name, BEFORE_ALL, _UNREAD, position
        )
        return self._by_position[position]

    def citations(self, events: Iterable[AnyEvent]) -> Citations:
        """For a remembered value to name its evidence."""
        return [[e.source, e.id, e.position, *([e.subject] if e.subject != self.name else [])] for e in events]

    def contract(self, name: str) -> Contract | None:
        return next((contract for contract in self.contracts if contract.name == name), None)

    def contracts_on(self, day: date) -> list[Contract]:
        return [contract for contract in self.contracts if contract.start <= day < contract.end]

    def contract_under(self, tariff: str, day: date) -> Contract | None:
        """The contract of that day that uses a tariff, or else the first; with none, one that ends that day."""
        current = self.contracts_on(day) or [contract for contract in self.contracts if contract.end == day]
        using = (c for c in current if any(stage.tariff == tariff for stage in c.on(min(day, c.end - DAY)).stages))
        return next(using, current[0] if current else None)

    @cached_property
    def run(self) -> Event[BillingRun] | None:
        """The run that reaches furthest."""
        return self._run_at(self.catalog.position)

    def through_at(self, position: int) -> date:
        run = self._run_at(position)
        return run.data.through if run else EARLIEST

    def _run_at(self, position: int) -> Event[BillingRun] | None:
        catalog = self.catalog if position == self.catalog.position else self.catalog.shared.at(position)
        run = catalog.runs().furthest_after(self.known_since)
        for own in self.facts.stated(BillingRun):
            if own.position <= position and (run is None or own.data.through > run.data.through):
                run = own
        return run

    @property
    def through(self) -> date:
        return self.run.data.through if self.run else EARLIEST

    @cached_property
    def contract_days(self) -> list[date]:
        """The days on which any contract starts, changes or ends."""
        return sorted({day for c in self.contracts for day in (c.start, c.end, *(terms.start for terms in c.terms))})

    @cached_property
    def reading_days(self) -> list[date]:
        return sorted({event.data.at for event in self.facts.stated(MeterRead) if event.data.by == "operator"})

    @cached_property
    def chains(self) -> list[Chain]:
        chains = chains_of(self.facts, self.recorders, self._check_allowance, self._register)
        if first := {meter_number(name): name for name in self.memory.spellings}:
            for chain in chains:
                chain.meters = {first.get(meter_number(name), name): days for name, days in chain.meters.items()}
        return chains

    @cached_property
    def has_plain_meters(self) -> bool:
        """Then a measurement changes nothing before the reading that precedes it, and old ones can be left out."""
        chains = self.chains
        return all(chain.is_sound for chain in chains) and not (self.recorders and len(chains) > 1)

    def recorded(
        self, contract: Contract, chain: Chain, start: int, end: int, evidence: Evidence, daily: bool
    ) -> Hours:
        """A chain's hours; with `daily`, daily totals stand in for those that were not recorded."""
        recordings = self.recordings(contract)
        read = recordings.volumes if daily else recordings.hourly
        elsewhere = [stay for other in self.chains if other is not chain for stay in other.stays]
        if not any(chain.stays_of(number) for number, _, _ in elsewhere):
            return read(chain.meters, start, end, evidence)
        values: Hours = [None] * (end - start)  # a number that moved between parallel places counts where it stays
        for number, opens, closes in chain.stays:
            low, high = (min(max(contract.metering_hour(day), start), end) for day in (opens, closes))
            values[low - start : high - start] = read([number], low, high, evidence)
        return values

    @cached_property
    def faults(self) -> list[Fault]:
        """The latest first, as it wins where two overlap."""
        stated: list[Event[MeterFaulted | VerificationExpired]] = [
            *self.facts.latest(MeterFaulted),
            *self.facts.latest(VerificationExpired),
        ]
        return [Fault(e.data.start, e.data.to or LATEST, e) for e in sorted(stated, key=Event.precedence, reverse=True)]

    @cached_property
    def restrictions(self) -> list[Event[RestrictionImposed]]:
        imposed = self.facts.latest(RestrictionImposed)
        return [event for event in imposed if event.subject == self.name or self.name in event.data.points]

    @cached_property
    def subjects(self) -> list[str]:
        """The tariffs and areas whose publications can reach this point."""
        names: set[str | None] = set()
        for event in self.events:
            data = event.data
            if type(data) in (MeterRead, MeterRecorded):
                continue
            if isinstance(data, ContractFields):
                names |= {data.area, *(choice.tariff for choice in (data.sale, data.distribution) if choice)}
            elif isinstance(data, OneOff | StandardMissed):
                names |= {data.tariff, data.area if isinstance(data, IllegalOfftakeFound) else None}
        return sorted(cast(set[str], names - {None, *VAT_SUBJECTS}))

    def recordings(self, contract: Contract) -> Recordings:
        if contract not in self._recordings:
            recorded = self.facts.stated(MeterRecorded)
            self._recordings[contract] = Recordings(recorded, contract, self.memory.recordings_from)
        return self._recordings[contract]

    def gas_type(self, day: date) -> str:
        """As the contracts say: that day's, else the last before it, else the first after it."""
        begun = [contract for contract in reversed(self.contracts) if contract.start <= day]
        begun.sort(key=lambda contract: contract.end <= day)
        nearest = (c.on(min(max(day, c.start), c.end - DAY)).stated_gas_type for c in [*begun, *self.contracts])
        return next(filter(None, nearest), "E")

    def connection_m3h(self, conditions: Conditions, day: date) -> Exact | None:
        if conditions.fields.connection_m3h:
            return conditions.fields.connection_m3h
        agreed = [event.data for event in self.facts.latest(ConnectionAgreed) if event.data.on <= day]
        return max(agreed, key=lambda data: data.on).capacity_m3h if agreed else None

    def _register(self, reading: RegisterState) -> Exact:
        if type(reading.m3) is int or not self.contracts:
            return reading.m3
        begun = [contract for contract in self.contracts if contract.start <= reading.at] or self.contracts[:1]
        whole = any(stage.rounds("readings") for stage in begun[-1].on(reading.at).stages)
        return rounded(reading.m3) if whole else reading.m3

    def _check_allowance(self, start: date, end: date) -> Exact | None:
        # A reading on the day on which a contract ends is its last.
        for contract in (contract for contract in self.contracts if contract.start <= start <= contract.end):
            conditions = contract.on(min(start, contract.end - DAY))
            if any(stage.rules.check_readings for stage in conditions.stages):
                capacity = conditions.fields.capacity or conditions.network.periods.small_up_to
                in_m3 = conditions.network.periods.capacity_unit == "m3/h"
                m3h = self.connection_m3h(conditions, start) or ratio(capacity, 1 if in_m3 else NOMINAL_KWH_PER_M3)
                return rounded(m3h, hours_between(contract.day_start(start), contract.day_start(end)))
        return None
