"""What is billed as stated but deserves a look: a group that does not fit, a change that the tariff forbids."""

from collections.abc import Iterator, Sequence
from datetime import date

from events.envelope import AnyEvent
from events.payloads.contracts import GroupDeclared
from events.values import Rate
from projections.core.calendar import DAY, EARLIEST, add_months, gas_year_of
from projections.core.charges.capacity import LONG_TERM_MONTHS
from projections.core.drafts import Notice, document_key
from projections.core.exact import decimal, rounded
from projections.core.facts.conditions import AUTO, Conditions
from projections.core.facts.contracts import Contract
from projections.core.facts.point import NOMINAL_KWH_PER_M3, Point
from projections.core.facts.succession import SIDES, sides_on, with_history
from projections.core.groups.criteria import Profile, total_capacity


def flag(
    point: Point, contract: Contract, day: date, name: str, message: str, clause: str, events: Sequence[AnyEvent]
) -> Notice:
    key = document_key(point.name, contract.name, "flag", name, day)
    return Notice(
        key, "contract.flagged", contract.name, day, {"flag": name, "message": message, "clause": clause}, events
    )


def flags(point: Point, contract: Contract, start: date, until: date) -> Iterator[Notice]:
    """Those dated `start` to `until`. `contract` is as stated, before any automatic group is filled in."""
    until = min(until, contract.end - DAY)
    changes = {max(terms.start, contract.start, contract.billed_until) for terms in contract.terms}
    network = contract.on(until)
    rule = network.rules.qualification
    profile = Profile(point, contract, rule) if rule else None
    years = (profile.small_years(until) if network.small else profile.large_years(until)) if profile else []
    for day in sorted(changes.union(years)):
        if max(start, contract.start) <= day <= until:
            yield from _misfit(point, contract, day)
            if day in changes:
                yield from _terms(point, contract, day)
    others = [*_capacity_changes(point, contract), *_ignored_declarations(point, contract)]
    if profile and any(terms.fields.hourly for terms in contract.terms):
        others += _outgrown(profile, max(contract.start, contract.billed_until), until)
    yield from (notice for notice in others if start <= notice.day <= until)


def _misfit(point: Point, contract: Contract, day: date) -> Iterator[Notice]:
    conditions = contract.on(day)
    fields, clause = conditions.fields, ""
    findings: dict[str, None] = {}
    for stage, choice in ((conditions.distribution, fields.distribution), (conditions.sale, fields.sale)):
        if stage and choice and (rule := stage.rules.qualification) and (row := stage.criteria(choice.group)):
            misses = list(Profile(point, contract, rule).misfits(row, day, fields.capacity, assume=False))
            if misses:
                findings[f"Group {choice.group} of tariff {stage.tariff} does not fit: {', '.join(misses)}."] = None
                clause = clause or rule.clause
    if findings:
        message = f"{' '.join(findings)} It is billed as stated."
        yield flag(point, contract, day, "group_misfit", message, clause, conditions.terms.events)


def _terms(point: Point, contract: Contract, day: date) -> Iterator[Notice]:
    conditions = contract.on(day)
    fields, events = conditions.fields, conditions.terms.events
    short = fields.term_months and fields.term_months < LONG_TERM_MONTHS
    if short and conditions.small and (rule := conditions.rules.short_term) and rule.coefficients:
        message = "Short-term contracts are for large customers only, so no coefficient is applied."
        yield flag(point, contract, day, "short_term_not_allowed", message, rule.clause, events)
    if above := list(_above_maximum(conditions)):
        message = f"{'; '.join(text for text, _ in above)}. It is billed as agreed."
        yield flag(point, contract, day, "price_above_maximum", message, above[0][1], events)
    sides = [sides_on(other, day) for other in point.contracts_on(day)]
    if sides_on(contract, day) == {"sale"} and set(SIDES) in sides and {"distribution"} not in sides:
        message = "No contract here bills the distribution of this contract's share. If one should, send it."
        yield flag(point, contract, day, "share_without_distribution", message, "", events)
    protection = conditions.sale.rules.protection if conditions.sale else None
    if protection and protection.sale_only_to_protected and not (fields.protected or fields.gas_price):
        message = "The tariff sells to protected customers only, and this one is not marked so. No cap is applied."
        yield flag(point, contract, day, "customer_not_protected", message, protection.clause, events)
    if (limit := conditions.rules.capacity_within_connection) and (m3h := point.connection_m3h(conditions, day)):
        most = rounded(m3h, 1 if conditions.capacity_in_m3 else NOMINAL_KWH_PER_M3)
        if (total := total_capacity(point, contract, day)) > most:
            message = f"Capacity {decimal(total)} is above the connection's {most}. It is billed as stated."
            yield flag(point, contract, day, "capacity_above_connection", message, limit.clause, events)


def _above_maximum(conditions: Conditions) -> Iterator[tuple[str, str]]:
    fields = conditions.fields
    for stage, choice, agreed, name in (
        (conditions.sale, fields.sale, fields.gas_price, "gas_price_excise" if fields.excise else "gas_price"),
        (conditions.sale, fields.sale, fields.subscription, "subscription"),
        (conditions.distribution, fields.distribution, fields.variable_rate, "variable"),
        (conditions.distribution, fields.distribution, fields.fixed_rate, "fixed"),
    ):
        if stage and choice and agreed and (rule := stage.rules.maximum_prices):
            quote = stage.quotes(choice.group, choice.variant).get(name)
            if (
                quote
                and isinstance(listed := quote.cell, Rate)
                and listed.per == agreed.per
                and listed.grosz < agreed.grosz
            ):
                yield f"The agreed {agreed.text} is above the tariff's maximum of {listed.text}", rule.clause


def _capacity_changes(point: Point, contract: Contract) -> Iterator[Notice]:
    """Of the point's capacity, so a change of seller, whole or partial, shortens no waiting time."""
    if len(point.contracts) == len(contract.terms) == 1:
        return
    history, own_days = with_history(contract), {contract.start, *(terms.start for terms in contract.terms)}
    days = {day for other in point.contracts for day in (other.start, *(terms.start for terms in other.terms))}
    last: tuple[date, bool] | None = None
    for day in sorted(day for day in days if history.start < day < contract.end):
        if day in history.changes_of("customer"):
            last = None
            continue
        old, new = (total_capacity(point, history, one) for one in (day - DAY, day))
        if not (old and new and old != new and (rule := history.on(day).rules.capacity_changes)):
            continue
        fault = None
        if (months := rule.reduction_lasts_months) and last and last[1] and day < add_months(last[0], months):
            fault = f"the reduction of {last[0]} must last {months} months"
        elif months and new < old and day.day != 1:
            fault = "a reduction must start on the first of a month"
        elif rule.once_a_gas_year and last and gas_year_of(day) == gas_year_of(last[0]) != last[0]:
            fault = f"the change of {last[0]} must last to the end of its contract year"
        if fault and day in own_days and day >= contract.start:
            message = f"Capacity changes from {decimal(old)} to {decimal(new)}, but {fault}. It is billed as stated."
            yield flag(
                point, contract, day, "capacity_change_forbidden", message, rule.clause, contract.terms_on(day).events
            )
        last = day, new < old


def _states_its_groups(contract: Contract, day: date) -> bool:
    fields = contract.terms_on(day).fields
    return all(choice.group != AUTO for choice in (fields.sale, fields.distribution) if choice)


def _ignored_declarations(point: Point, contract: Contract) -> Iterator[Notice]:
    for event in point.facts.latest(GroupDeclared):
        if event.data.contract == contract.name and _states_its_groups(contract, event.data.on):
            message = f"The contract states its group, so {event.label} is not applied. Send contract.changed."
            yield flag(point, contract, event.data.on, "declaration_ignored", message, "", [event])


def _outgrown(profile: Profile, start: date, until: date) -> Iterator[Notice]:
    """Only the first time."""
    point, contract, rule = profile.point, profile.contract, profile.rule.outgrowing
    memory, key = point.memory, f"outgrown {contract.name}"
    if rule is None or memory.before(key):
        return
    for since, events in profile.outgrown_days(until, memory.day if memory.day > start else EARLIEST):
        day = max(since, start)
        if _states_its_groups(contract, day):
            memory.remember(key, day + DAY, True)
            message = "Offtake was above the small groups' limit in two consecutive months. It is billed as stated."
            yield flag(point, contract, day, "group_outgrown", message, rule.clause, events)
            return
