"""Where a calculation can leave checkpoints, which of them it keeps, and which readings the next will need."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import date
from operator import attrgetter

from events.payloads.contracts import AdvancesAgreed, GroupDeclared
from events.payloads.metering import MeterInstalled, MeterRead, meter_number
from projections.core.bills.due import Due
from projections.core.bills.particulars import remember_volume
from projections.core.calendar import DAY, EARLIEST, LATEST, add_months, month_of
from projections.core.corrections.checkpoints import Checkpoint, Checkpoints
from projections.core.corrections.ledger import Ledger
from projections.core.corrections.measurement_errors import spans_of_errors
from projections.core.drafts import Draft
from projections.core.facts.conditions import Conditions
from projections.core.facts.contracts import Contract
from projections.core.facts.memory import settled_by
from projections.core.facts.point import Point
from projections.core.facts.reach import Horizon

_RECENT = 3
_YEARS_KEPT = 2
_VOLUMES_KEPT = 14


def place(point: Point, due: Due, ledger: Ledger, start: Checkpoint | None) -> tuple[list[Checkpoint], Horizon]:
    """Every checkpoint after the one that the calculation started from, and the horizon of all the bills."""
    moved_in = max([contract.billed_until for contract in point.contracts], default=EARLIEST)
    horizon = start.horizon if start else Horizon(moved_in, moved_in, moved_in, moved_in)
    contracts = {contract.name: contract for contract in due.contracts}
    drafts, taken, is_final = sorted(due.drafts, key=attrgetter("start")), 0, True
    days, found = sorted(_candidates(due)), []
    entangled = [*due.entangled, *_entangled(point, due, ledger)] if days else []
    for day in (*days, LATEST):
        while taken < len(drafts) and drafts[taken].start < day:
            draft, taken = drafts[taken], taken + 1
            contract = contracts.get(draft.contract or "")
            horizon = horizon.joined(_horizon_of(point, contract, draft))
            is_final &= contract is None or max(draft.end, draft.looks_until) - DAY <= contract.decided_until
        if is_final and moved_in < day < LATEST and not any(first < day <= last for first, last in entangled):
            found.append(_checkpoint_on(point, due, day, horizon))
    return found if found and point.has_plain_meters else [], horizon


def _candidates(due: Due) -> set[date]:
    """The end of each period, and the day after each instalment that no period has set off yet."""
    ends = {draft.end for draft in due.drafts if draft.kind == "period"}
    opened = min([start for start, _ in due.open_periods], default=LATEST)
    billed = max(ends, default=EARLIEST)
    instalments = {draft.start + DAY for draft in due.drafts if draft.kind == "advance" and draft.start >= billed}
    return {end for end in ends if end <= opened} | instalments


def _entangled(point: Point, due: Due, ledger: Ledger) -> Iterator[tuple[date, date]]:
    periods = [draft for draft in due.drafts if draft.kind == "period"]
    if len(due.contracts) > 1:
        yield from ((draft.start, draft.end - DAY) for draft in periods)
    drafted = {draft.bill for draft in periods}
    # What was billed for a period's days under another name bears on its waiver.
    former = (e for e in ledger.values() if e.kind == "period" and e.version and e.bill not in drafted)
    yield from ((entry.starts_on, entry.ends_on - DAY) for entry in former)
    for first, last in (event.data.days() for event in point.restrictions):
        yield month_of(first - DAY), last + DAY
    if periods:
        yield from spans_of_errors(point)


def _horizon_of(point: Point, contract: Contract | None, draft: Draft) -> Horizon:
    until = max(draft.end, draft.start + DAY, draft.looks_until)
    if contract is None or draft.kind == "one_off":
        return Horizon(until, until, until, until)
    by_month = until > draft.end or any(_takes_values_by_month(c) for _, _, c in contract.parts(draft.start, draft.end))
    if draft.kind == "period":
        volumes = max(until, contract.may_move_until(draft.start, draft.end, point.reading_days))
        return Horizon(volumes, until, until if by_month else EARLIEST, until)
    last_day = max([draft.forecast_on, *(day for day in contract.decided_on if day < draft.end)])
    if by_month or point.recorders:
        return Horizon(max(draft.start, draft.measured_until, last_day), until, until, until, last_day)
    return Horizon(draft.measured_until, until, values_by_publication=draft.forecast_on, readings_by_day=last_day)


def _takes_values_by_month(conditions: Conditions) -> bool:
    scales_its_price = conditions.sale and conditions.sale.rules.price_corrections
    return bool(not conditions.small or conditions.fields.hourly or scales_its_price)


def _checkpoint_on(point: Point, due: Due, day: date, horizon: Horizon) -> Checkpoint:
    balances = {}
    for plan in due.plans:
        if balance := next((amount for since, amount in reversed(plan.balances) if since <= day), 0):
            balances[plan.contract.name] = balance
    # A period between readings also ends where new rules make the next one monthly.
    periods_from = min([day, *(start for start, _ in due.open_periods)])
    decided = max([one for contract in due.contracts for one in contract.decided_on if one < day], default=EARLIEST)
    own = Horizon(
        day if point.recorders else periods_from, day if _goes_by_months(point) else day + DAY, readings_by_day=decided
    )
    horizon = horizon.joined(own)
    return Checkpoint(day, point.catalog.position, horizon, balances, periods_from)


def kept(point: Point, due: Due, checkpoints: Sequence[Checkpoint]) -> Checkpoints | None:
    """The last few, and one from each of the last years, so that a late correction need not go far back."""
    if not checkpoints:
        return None
    newest, memory = checkpoints[-1], point.memory
    between = [one for one in checkpoints if not one.is_inside_a_period]
    yearly = {
        one.day.year: one for one in reversed(between[:-_RECENT]) if one.day.year >= newest.day.year - _YEARS_KEPT
    }
    days = [*reversed(yearly.values()), *between[-_RECENT:], *([newest] if newest.is_inside_a_period else [])]
    for first, until in memory.looks_ahead:
        days = [c._replace(horizon=c.horizon.joined(Horizon(until))) if first < c.day else c for c in days]
    periods = [draft for draft in due.drafts if draft.kind == "period"]
    for draft in periods[-_VOLUMES_KEPT:] if point.recorders or _goes_by_months(point) else ():
        if not draft.hold:
            remember_volume(point, draft)
    return Checkpoints(
        days,
        settled_by(memory.values, newest.day),
        spellings=[name for chain in point.chains for name in chain.meters],
        through=point.through,
        periods_until=max([draft.end for draft in periods], default=memory.day),
        next_period_due=min([due_on for _, due_on in due.open_periods], default=LATEST),
        readings_from=_readings_needed_from(point, between[-2:][0].day if between else EARLIEST),
    )


def _readings_needed_from(point: Point, day: date) -> date:
    """For a calculation from that day. It has an operator's reading, so that the stretches after it are whole.

    A bill shows the use of a year earlier, which is remembered for months. A forecast looks back from up to a year ago.
    """
    months = 26 if point.facts.stated(AdvancesAgreed) else 0 if _goes_by_months(point) else 13
    index = bisect_right(point.reading_days, add_months(day, -months)) - 1
    first = point.reading_days[index] if index > 0 else point.memory.readings_from
    return first if first > EARLIEST and _old_readings_are_idle(point, first) else EARLIEST


def _goes_by_months(point: Point) -> bool:
    return all(contract.is_monthly for contract in point.contracts)


def _old_readings_are_idle(point: Point, day: date) -> bool:
    """Otherwise they still say which meters succeed each other, or when a year of qualification begins."""
    facts = point.facts
    if point.recorders or facts.stated(GroupDeclared) or any(e.data.qualifying for e in facts.stated(MeterRead)):
        return False
    if len([chain for chain in point.chains if chain.closes > day]) != 1:
        return False
    stays = [stay for chain in point.chains for stay in chain.stays]
    installed = {meter_number(event.data.meter) for event in facts.stated(MeterInstalled)}
    successors = [number for number, _, closes in stays if closes > day and any(one[2] < closes for one in stays)]
    return len({number for number, _, _ in stays}) == len(stays) and installed.issuperset(successors)
