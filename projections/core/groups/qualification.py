"""Fills in `group: "auto"` from the tariff's criteria, year by year."""

from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any

from events.envelope import AnyEvent, Event
from events.payloads.contracts import ContractChanged, ContractStarted, GroupDeclared, TariffChoice
from events.tariff import Criteria, Qualification
from events.values import Exact
from projections.core.calendar import DAY, EARLIEST, LATEST, add_months, gas_year_of, next_month
from projections.core.drafts import Notice, document_key
from projections.core.exact import decimal
from projections.core.facts.conditions import AUTO, Terms
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.succession import SIDES, linked, with_history
from projections.core.facts.tariffs import Stage
from projections.core.groups.criteria import Profile
from projections.core.groups.flags import flag


def is_automatic(contract: Contract) -> bool:
    return any(
        choice and choice.group == AUTO
        for terms in contract.terms
        for choice in (terms.fields.sale, terms.fields.distribution)
    )


def qualified_contracts(point: Point, through: date) -> tuple[list[Contract], list[Notice]]:
    """The point's contracts with every group named, and the notices of their changes of group."""
    if not any(map(is_automatic, point.contracts)):
        return point.contracts, []
    contracts, notices = [], []
    for contract in point.contracts:
        if is_automatic(contract):
            qualifier = Qualifier(point, contract, through)
            contract = qualifier.qualified()
            notices += qualifier.notices
        contracts.append(contract)
    return linked(contracts), notices


@dataclass
class _Standing:
    """Where one side of a contract, sale or distribution, stands."""

    row: Criteria | None = None
    group: str | None = None
    choice: str | None = None
    declared: Criteria | None = None
    declared_until: date = EARLIEST
    declared_in: date | None = None
    events: list[AnyEvent] = field(default_factory=list)


class Qualifier:
    """It follows the point from the start of its supply, as a new contract does not start the history again."""

    def __init__(self, point: Point, contract: Contract, through: date) -> None:
        self.point, self.stated, self.contract = point, contract, with_history(contract)
        self.until = min(contract.end, max(add_months(through, 2), next_month(contract.start)))
        self.notices: list[Notice] = []
        self._profiles: dict[int, Profile] = {}
        self._standing = {side: _Standing() for side in SIDES}
        self._outgrown: tuple[date, Qualification, list[AnyEvent]] | None = None
        names = {terms.fields.contract for terms in self.contract.terms}
        declarations = [event for event in point.facts.latest(GroupDeclared) if event.data.contract in names]
        self._declarations = sorted(declarations, key=lambda event: event.data.on)
        rule = contract.on(contract.start).rules.qualification
        self._outgrown_days = dict(self._profile(rule).outgrown_days(self.until)) if rule and rule.outgrowing else {}

    def qualified(self) -> Contract:
        """The contract with every group named. Each change of group leaves a notice."""
        found: list[Terms] = []
        for start, end in pairwise([*self._decision_days(), LATEST]):
            terms = self._terms(start, end)
            last = found[-1] if found else None
            if last and (vars(last.fields), last.unqualified) == (vars(terms.fields), terms.unqualified):
                last.end = end
            elif start >= self.stated.start:
                found.append(terms)
        found[0].start = EARLIEST
        self.notices = [notice for notice in self.notices if notice.day >= self.stated.start]
        return self.stated.with_terms(found)

    def _profile(self, rule: Qualification) -> Profile:
        return self._profiles.setdefault(id(rule), Profile(self.point, self.contract, rule))

    def _decision_days(self) -> list[date]:
        contract = self.contract
        days = {*self._outgrown_days, *self.point.contract_days}
        for start, _, conditions in contract.parts(contract.start, self.until):
            days.add(start)
            for stage in conditions.stages:
                if rule := stage.rules.qualification:
                    days |= {*self._profile(rule).small_years(self.until), *self._profile(rule).large_years(self.until)}
                    days |= {self._effective(rule, event) for event in self._declarations}
                    if rule.outgrowing:
                        days |= {add_months(day, rule.outgrowing.lasts_months) for day in self._outgrown_days}
        stated = {terms.start for terms in contract.terms if terms.start > contract.start}
        return sorted({day for day in days if contract.start <= day <= min(self.until, contract.end - DAY)} | stated)

    def _terms(self, start: date, end: date) -> Terms:
        stated, conditions = self.contract.terms_on(start), self.contract.on(start)
        changes: dict[str, Any] = {}
        events, problem = [*stated.events], None
        if start in self.contract.changes_of("customer"):  # what one customer chose does not bind the next
            self._standing = {side: _Standing(old.row, old.group) for side, old in self._standing.items()}
        if capacity := self._raised_capacity(start, events):
            changes["capacity"] = capacity
        for side, stage in zip(SIDES, (conditions.distribution, conditions.sale), strict=True):
            choice: TariffChoice | None = getattr(stated.fields, side)
            if not (choice and stage and choice.group == AUTO):
                self._standing[side] = _Standing()
                continue
            standing, before = self._standing[side], self._standing[side].group
            standing.group = self._group(standing, stage, start, capacity or stated.fields.capacity)
            if standing.group is None:
                problem = (
                    f"No group of tariff {stage.tariff} fits contract {self.contract.name}. Send contract.changed with "
                    "the group, or with what the criteria need: region, annual_m3, capacity, gas_type, pressure_kpa."
                )
                continue
            changes[side] = choice.model_copy(update={"group": standing.group})
            if standing.group != before or start == self.stated.start:
                previous = before if before != standing.group else None
                self._announce(side, stage, start, previous, standing, capacity, events)
            events += standing.events
        return Terms(start, end, stated.fields.model_copy(update=changes), tuple(dict.fromkeys(events)), problem)

    def _announce(
        self,
        side: str,
        stage: Stage,
        day: date,
        before: str | None,
        standing: _Standing,
        capacity: Exact | None,
        events: list[AnyEvent],
    ) -> None:
        assert stage.rules.qualification
        standing.events = [*self._profile(stage.rules.qualification).evidence][-4:] + standing.events[-1:]
        details = {"side": side, "tariff": stage.tariff, "group": standing.group, "previous_group": before}
        details |= {"capacity": decimal(capacity) if capacity else None, "clause": stage.rules.qualification.clause}
        key = document_key(self.point.name, self.contract.name, "group", side, day)
        self.notices.append(
            Notice(key, "contract.qualified", self.contract.name, day, details, events + standing.events)
        )

    def _group(self, standing: _Standing, stage: Stage, day: date, capacity: Exact | None) -> str | None:
        if (rule := stage.rules.qualification) is None:
            return None
        profile, fields = self._profile(rule), self.contract.terms_on(day).fields
        fitting = [row for row in rule.criteria if not any(profile.misfits(row, day, capacity, assume=True))]
        for event in self._declarations:
            if event.data.group and self._effective(rule, event) == day:
                self._consider(standing, stage, event, fitting, day)
        declared = standing.declared if day < standing.declared_until else None
        if declared and declared.capacity and not declared.capacity.holds(capacity or stage.periods.small_up_to):
            declared = None
        chosen = next((row for row in fitting if row.choice and row.choice == standing.choice), None)
        standing.row = declared or chosen or next((row for row in fitting if not row.choice), None)
        standing.choice = standing.row.choice if standing.row else None
        if standing.row is None or not (endings := rule.region_endings()):
            return standing.row.group if standing.row else None
        region = fields.region or fields.area
        return standing.row.group + endings[region] if region in endings else None

    def _effective(self, rule: Qualification, event: Event[GroupDeclared]) -> date:
        own = self.point.contract(event.data.contract) or self.contract
        on = max(event.data.on, own.start)
        if on >= own.end:
            return LATEST
        if rule.declarations and rule.declarations.by_day_of_month:
            return next_month(on) if on.day <= rule.declarations.by_day_of_month else next_month(next_month(on))
        return next((end for _, end in own.periods(self.point.reading_days, after=on)), LATEST)

    def _consider(
        self, standing: _Standing, stage: Stage, event: Event[GroupDeclared], fitting: list[Criteria], day: date
    ) -> None:
        """One declaration a year is honoured, if the tariff lets this customer choose that group."""
        rule = stage.rules.qualification
        assert rule and event.data.group
        row = stage.criteria(event.data.group) or next((r for r in rule.criteria if r.group == event.data.group), None)
        if row is None and len(self.contract.on(day).stages) > 1 and self._known_elsewhere(event.data.group, day):
            return  # it is meant for the contract's other tariff
        years = self._profile(rule).small_years(day)
        year = years[-1] if years else gas_year_of(self.contract.start)
        by_volume = bool(rule.declarations and rule.declarations.kind == "expected_volume")
        if by_volume:
            allowed = bool(row and row.annual_m3 and any(r.annual_m3 and r.gas_type == row.gas_type for r in fitting))
        else:
            allowed = bool(rule.declarations) and row in fitting
        if row and row is standing.row and not by_volume:
            return  # it changes nothing, so it does not use up the year's one change
        if not (row and allowed) or standing.declared_in == year:
            why = "is the year's second" if row and allowed else "names a group that this customer cannot choose"
            clause = rule.declarations.clause if rule.declarations else rule.clause
            message = f"The declaration {event.label} {why}, so it is not applied."
            self.notices.append(flag(self.point, self.contract, day, "declaration_refused", message, clause, [event]))
            return
        standing.declared_in, standing.choice = year, row.choice
        standing.events.append(event)
        if by_volume:  # it holds for the rest of this contract year and all of the next
            standing.declared = row
            later = [start for start in self._profile(rule).small_years(add_months(day, 36)) if start >= day]
            standing.declared_until = later[1] if len(later) > 1 else add_months(day, 12)

    def _known_elsewhere(self, group: str, day: date) -> bool:
        rules = (stage.rules.qualification for stage in self.contract.on(day).stages)
        return any(group.startswith(row.group) for rule in rules if rule for row in rule.criteria)

    def _raised_capacity(self, day: date, events: list[AnyEvent]) -> Exact | None:
        """The capacity that a small customer is billed for after outgrowing its group."""
        conditions = self.contract.on(day)
        rule, row = conditions.rules.qualification, self._standing["distribution"].row
        if self._outgrown and (outgrowing := self._outgrown[1].outgrowing):
            since = self._outgrown[0]
            stated = (e.data for e in conditions.terms.events if isinstance(e.data, ContractChanged | ContractStarted))
            restated = any(data.start >= since and "capacity" in data.model_fields_set for data in stated)
            if restated and day >= add_months(since, outgrowing.lasts_months):
                self._outgrown = None
        elif day in self._outgrown_days and row and rule and rule.outgrowing:
            concerned = not rule.outgrowing.groups or row.group in rule.outgrowing.groups
            self._outgrown = (day, rule, self._outgrown_days[day]) if concerned else None
        if not (self._outgrown and conditions.small and (outgrowing := self._outgrown[1].outgrowing)):
            return None
        limit = conditions.network.periods.small_up_to
        declared = [e for e in self._declarations if e.data.on <= day and (e.data.capacity or 0) > limit][-1:]
        events += [*self._outgrown[2], *declared]
        capacity = declared[0].data.capacity if declared else None
        return conditions.network.capacity(capacity) if capacity else outgrowing.default_capacity
