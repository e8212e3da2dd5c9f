"""Fills in `group: "auto"` from the tariff's criteria, year by year."""

from datetime import date
from itertools import pairwise

from events.envelope import AnyEvent, Event
from events.payloads.contracts import AdvancesAgreed, ContractChanged, ContractStarted, GroupDeclared, TariffChoice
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
from projections.core.groups.criteria import EVENTS_CITED, Profile
from projections.core.groups.flags import flag
from projections.core.groups.standings import Decision, Outgrown, Record, Standing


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


def _needed_until(point: Point, through: date) -> date:
    """A due period's fees run to its month's end. An instalment or a restriction can run on further."""
    month_end = next_month(through) - DAY
    runs_on = point.facts.stated(AdvancesAgreed) or any(one.data.days()[1] >= month_end for one in point.restrictions)
    return add_months(through, 2) if runs_on else month_end


class Qualifier:
    """It follows the point from the start of its supply, as a new contract does not start the history again.

    What it decided before the point's checkpoint comes from the memory.
    """

    def __init__(self, point: Point, contract: Contract, through: date) -> None:
        self.point, self.stated, self.contract = point, contract, with_history(contract)
        self.until = min(contract.end, max(_needed_until(point, through), next_month(contract.start)))
        self.notices: list[Notice] = []
        self._since = max(self.contract.start, point.memory.day)
        self._profiles: dict[int, Profile] = {}
        self._record = Record(point, self.contract)
        self._standing: dict[str, Standing] = {}
        self._outgrown: Outgrown | None = None
        names = {terms.fields.contract for terms in self.contract.terms}
        declarations = [event for event in point.facts.latest(GroupDeclared) if event.data.contract in names]
        self._declarations = sorted(declarations, key=lambda event: event.data.on)
        self._outgrown_days: dict[date, list[AnyEvent]] = {}
        if any(terms.fields.hourly for terms in self.contract.terms):
            rule = contract.on(contract.start).rules.qualification
            if rule and rule.outgrowing:
                self._outgrown_days = dict(self._profile(rule).outgrown_days(self.until, point.memory.day))

    def qualified(self) -> Contract:
        """The contract with every group named. Each change of group leaves a notice."""
        record, stated_on = self._record, self.contract.terms_on
        found = [decision.applied_to(stated_on(decision.start)) for decision in record.decisions()]
        self._outgrown = record.outgrown()
        if days := self._decision_days():
            self._standing = record.standings()
        for day in days:
            decision = self._decide(day)
            terms = decision.applied_to(stated_on(day))
            changes = day >= self.stated.start and not (found and _are_alike(found[-1], terms))
            found += [terms] if changes else []
            # A stated change further ahead is decided without the days before it, so that is not final.
            if day <= self.until or self.until == self.contract.end:
                record.note_standings(day, self._standing, self._outgrown)
                if changes:
                    record.note_decision(decision)
        for before, after in pairwise(found):
            before.end = after.start
        found[0].start = EARLIEST
        self.notices = [notice for notice in self.notices if notice.day >= self.stated.start]
        qualified = self.stated.with_terms(found)
        qualified.decided_on, qualified.decided_until = days, self.until if self.until < qualified.end else LATEST
        return qualified

    def _profile(self, rule: Qualification) -> Profile:
        if id(rule) not in self._profiles:
            self._profiles[id(rule)] = Profile(self.point, self.contract, rule)
        return self._profiles[id(rule)]

    def _decision_days(self) -> list[date]:
        contract, last = self.contract, min(self.until, self.contract.end - DAY)
        days = {contract.start, *self._outgrown_days, *self.point.contract_days}
        for since in [*self._outgrown_days, *([self._outgrown.since] if self._outgrown else [])]:
            if (rule := contract.on(since).rules.qualification) and rule.outgrowing:
                days.add(add_months(since, rule.outgrowing.lasts_months))
        for start, end, conditions in contract.parts(self._since, last + DAY):
            days.add(conditions.start)
            for rule in filter(None, (stage.rules.qualification for stage in conditions.stages)):
                profile, effective = self._profile(rule), (self._effective(rule, one) for one in self._declarations)
                ruled = [*profile.small_years(self.until), *profile.large_years(self.until), *effective]
                days.update(day for day in ruled if start <= day < end)
        stated = {terms.start for terms in contract.terms if terms.start >= self._since}
        return sorted({day for day in days if self._since <= day <= last} | stated)

    def _decide(self, day: date) -> Decision:
        fields, conditions = self.contract.terms_on(day).fields, self.contract.on(day)
        groups: dict[str, str] = {}
        events: list[AnyEvent] = []
        problem = None
        if day in self.contract.changes_of("customer"):  # what one customer chose does not bind the next
            self._standing = {side: Standing(old.row, old.group) for side, old in self._standing.items()}
        capacity = self._raised_capacity(day, events)
        for profile in self._profiles.values():
            profile.evidence.clear()
        for side, stage in zip(SIDES, (conditions.distribution, conditions.sale), strict=True):
            choice: TariffChoice | None = getattr(fields, side)
            if not (choice and stage and choice.group == AUTO):
                self._standing[side] = Standing()
                continue
            standing, before = self._standing[side], self._standing[side].group
            standing.group = self._group(standing, stage, day, capacity or fields.capacity)
            if standing.group is None:
                problem = (
                    f"No group of tariff {stage.tariff} fits contract {self.contract.name}. Send contract.changed with "
                    "the group, or with what the criteria need: region, annual_m3, capacity, gas_type, pressure_kpa."
                )
                continue
            groups[side] = standing.group
            if standing.group != before or day == self.stated.start:
                previous = before if before != standing.group else None
                self._announce(side, stage, day, previous, standing, capacity, [*conditions.terms.events, *events])
            events += standing.events
        return Decision(day, groups, capacity, problem, events)

    def _announce(
        self,
        side: str,
        stage: Stage,
        day: date,
        before: str | None,
        standing: Standing,
        capacity: Exact | None,
        events: list[AnyEvent],
    ) -> None:
        assert stage.rules.qualification
        standing.events = [*self._profile(stage.rules.qualification).evidence][-EVENTS_CITED:] + standing.events[-1:]
        details = {"side": side, "tariff": stage.tariff, "group": standing.group, "previous_group": before}
        details |= {"capacity": decimal(capacity) if capacity else None, "clause": stage.rules.qualification.clause}
        key = document_key(self.point.name, self.contract.name, "group", side, day)
        self.notices.append(
            Notice(key, "contract.qualified", self.contract.name, day, details, events + standing.events)
        )

    def _group(self, standing: Standing, stage: Stage, day: date, capacity: Exact | None) -> str | None:
        if (rule := stage.rules.qualification) is None:
            return None
        profile, fields = self._profile(rule), self.contract.terms_on(day).fields
        fitting = profile.fitting(day, capacity)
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
        self, standing: Standing, stage: Stage, event: Event[GroupDeclared], fitting: list[Criteria], day: date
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
        if self._outgrown and (outgrowing := self._outgrown.rule.outgrowing):
            since = self._outgrown.since
            stated = (e.data for e in conditions.terms.events if isinstance(e.data, ContractChanged | ContractStarted))
            restated = any(data.start >= since and "capacity" in data.model_fields_set for data in stated)
            if restated and day >= add_months(since, outgrowing.lasts_months):
                self._outgrown = None
        elif day in self._outgrown_days and row and rule and rule.outgrowing:
            concerned = not rule.outgrowing.groups or row.group in rule.outgrowing.groups
            self._outgrown = Outgrown(day, rule, self._outgrown_days[day]) if concerned else None
        if not (self._outgrown and conditions.small and (outgrowing := self._outgrown.rule.outgrowing)):
            return None
        limit = conditions.network.periods.small_up_to
        declared = [e for e in self._declarations if e.data.on <= day and (e.data.capacity or 0) > limit][-1:]
        events += [*self._outgrown.events, *declared]
        capacity = declared[0].data.capacity if declared else None
        return conditions.network.capacity(capacity) if capacity else outgrowing.default_capacity


def _are_alike(one: Terms, other: Terms) -> bool:
    return (vars(one.fields), one.unqualified) == (vars(other.fields), other.unqualified)
