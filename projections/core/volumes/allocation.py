"""How several contracts at one point share its volume."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise, takewhile

from events.envelope import AnyEvent, Event
from events.payloads.contracts import AllocationDeclared
from events.values import Exact
from projections.core.exact import ratio, rounded
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.succession import SIDES, sides_on
from projections.core.holds import Hold, labels

Allocation = dict[str, tuple[Exact, Exact]]


@dataclass(slots=True)
class Share:
    """The contract takes the part of the volume between `low` and `high`, so rounded shares add up."""

    start: date
    end: date
    low: Exact = 0
    high: Exact = 1
    events: tuple[AnyEvent, ...] = ()

    def of(self, m3: Exact) -> Exact:
        upper = m3 if self.high == 1 else min(m3, rounded(m3, self.high))
        return upper - min(m3, rounded(m3, self.low)) if self.low else upper


def rivals(point: Point, contract: Contract, day: date) -> list[Contract]:
    """The contracts, this one included, that share the point's distribution or, if this one only sells, its sale."""
    side = "distribution" if contract.terms_on(day).fields.distribution else "sale"
    return [c for c in point.contracts_on(day) if c.name == contract.name or side in sides_on(c, day)]


def shares(point: Point, contract: Contract, start: date, end: date) -> list[Share]:
    """All who share cut the span on the same days, or their rounded shares would not add up."""
    others = [c for c in contract.fellows if c.name != contract.name and c.start < end and start < c.end]
    if not others:
        return [Share(start, end)]
    period_ends = {day for other in others for day in _period_ends(point, other, start, end)}
    days = period_ends | {event.data.start for event in point.facts.latest(AllocationDeclared)}
    for other in [contract, *others]:
        days |= {other.start, *(terms.start for terms in other.terms)}
    found: list[Share] = []
    before: Allocation = {}
    for first, last in pairwise(sorted({start, end, *(day for day in days if start < day < end)})):
        allocation, events = _allocation(point, contract, others, first)
        if allocation == before and (first not in period_ends or len(allocation) == 1):
            found[-1].end = last
        else:
            found.append(Share(first, last, *allocation[contract.name], tuple(events)))
        before = allocation
    return found


def _period_ends(point: Point, contract: Contract, start: date, end: date) -> Iterator[date]:
    return takewhile(lambda day: day < end, (last for _, last in contract.periods(point.reading_days, after=start)))


def _allocation(point: Point, own: Contract, others: list[Contract], day: date) -> tuple[Allocation, list[AnyEvent]]:
    """A contract for both sale and distribution takes one share of both. Where contracts for one side alone stand
    beside it on both sides, one side sets the shares, and the other divides what the combined contracts leave."""
    current = sorted([own, *(c for c in others if c.start <= day < c.end)], key=lambda c: (c.start, c.name))
    combined, carriers, sellers = (
        [c for c in current if sides_on(c, day) == sides] for sides in (set(SIDES), {"distribution"}, {"sale"})
    )
    if not sides_on(own, day):
        return {own.name: (0, 1)}, []
    if not combined:
        return _divided(point, carriers if own in carriers else sellers, day, 0)
    if not (carriers and sellers):
        return _divided(point, [c for c in current if sides_on(c, day)], day, 0)
    setting, following = (sellers, carriers) if _declared(point, combined + sellers, day) else (carriers, sellers)
    allocation, events = _divided(point, combined + setting, day, 0)
    rest, more = _divided(point, following, day, allocation[combined[-1].name][1])
    return allocation | rest, events + more


def _declared(point: Point, sharing: list[Contract], day: date) -> Event[AllocationDeclared] | None:
    """The latest declaration that concerns any of these contracts, if it names exactly them."""
    names = {contract.name for contract in sharing}
    declarations = (
        event
        for event in point.facts.latest(AllocationDeclared)
        if event.data.start <= day and (not event.data.shares or names & event.data.shares.keys())
    )
    latest = max(declarations, key=lambda event: event.data.start, default=None)
    return latest if latest and latest.data.shares.keys() == names else None


def _divided(point: Point, sharing: list[Contract], day: date, low: Exact) -> tuple[Allocation, list[AnyEvent]]:
    """The volume from the share `low` up, as declared or by capacity."""
    if len(sharing) == 1:
        return {sharing[0].name: (low, 1)}, []
    events = [event for other in sharing for event in other.terms_on(day).events]
    weights: list[Exact | None]
    if declared := _declared(point, sharing, day):
        weights = [declared.data.shares[other.name] for other in sharing]
        events.append(declared)
    else:
        weights = [o.on(day).fields.capacity if o.on(day).rules.allocation else None for o in sharing]
    known = [weight for weight in weights if weight is not None]
    if len(known) < len(weights):
        raise Hold(
            "overlapping_contracts",
            f"Contracts {', '.join(other.name for other in sharing)} overlap from {day} ({labels(events)}), and "
            "their volume cannot be shared by capacity. Send contract.ended for one, or allocation.declared.",
        )
    bounds = [low + (1 - low) * ratio(sum(known[:count]), sum(known)) for count in range(len(known) + 1)]
    return {other.name: span for other, span in zip(sharing, pairwise(bounds), strict=True)}, events
