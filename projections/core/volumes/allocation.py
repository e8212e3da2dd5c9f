"""How several contracts at one point share its volume."""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from events.envelope import AnyEvent
from events.payloads.contracts import AllocationDeclared
from events.values import Exact
from projections.core.exact import ratio, rounded
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.holds import Hold, labels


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
    """The contracts, this one included, that bill the same thing. One sale beside one distribution shares nothing."""
    own = contract.terms_on(day).fields
    return [
        other
        for other in point.contracts_on(day)
        if (fields := other.terms_on(day).fields)
        and (other.name == contract.name or (own.sale and fields.sale) or (own.distribution and fields.distribution))
    ]


def shares(point: Point, contract: Contract, start: date, end: date) -> list[Share]:
    if len(point.contracts) == 1:
        return [Share(start, end)]
    days = {event.data.start for event in point.facts.latest(AllocationDeclared)}
    for other in point.contracts:
        days |= {other.start, other.end, *(terms.start for terms in other.terms)}
    found: list[Share] = []
    for first, last in pairwise(sorted({start, end, *(day for day in days if start < day < end)})):
        share = _share(point, contract, first, last)
        if found and (found[-1].low, found[-1].high) == (share.low, share.high):
            found[-1].end = last
        else:
            found.append(share)
    return found


def _share(point: Point, contract: Contract, start: date, end: date) -> Share:
    sharing = rivals(point, contract, start)
    if len(sharing) < 2:
        return Share(start, end)
    events = [event for other in sharing for event in other.terms_on(start).events]
    declarations = [event for event in point.facts.latest(AllocationDeclared) if event.data.start <= start]
    declared = max(declarations, key=lambda event: event.data.start, default=None)
    weights: list[Exact | None]
    if declared and declared.data.shares.keys() == {other.name for other in sharing}:
        weights = [declared.data.shares[other.name] for other in sharing]
        events.append(declared)
    else:
        weights = [o.on(start).fields.capacity if o.on(start).rules.allocation else None for o in sharing]
    known = [weight for weight in weights if weight is not None]
    if len(known) < len(weights):
        raise Hold(
            "overlapping_contracts",
            f"Contracts {', '.join(other.name for other in sharing)} overlap from {start} ({labels(events)}), and "
            "their volume cannot be shared by capacity. Send contract.ended for one, or allocation.declared.",
        )
    index = [other.name for other in sharing].index(contract.name)
    low, high = (ratio(sum(known[:count]), sum(known)) for count in (index, index + 1))
    return Share(start, end, low, high, tuple(events))
