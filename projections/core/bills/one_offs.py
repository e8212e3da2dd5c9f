"""Bills of their own: services, illegal offtake, connections, and bonuses that no period can carry."""

from collections.abc import Callable, Iterable
from typing import Any, cast

from events.envelope import Event
from events.payloads.incidents import StandardMissed
from events.payloads.one_offs import ConnectionAgreed, IllegalOfftakeFound, OneOff, ServicePerformed
from projections.core.calendar import DAY, day_start
from projections.core.charges.connections import connection
from projections.core.charges.illegal_offtake import illegal_offtake
from projections.core.charges.one_off import Occasion
from projections.core.charges.services import services
from projections.core.charges.standards import standard_bonus
from projections.core.drafts import Draft, Line, document_key
from projections.core.facts.conditions import in_force
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.holds import Hold

_CHARGES: dict[type[OneOff], Callable[[Occasion[Any]], Iterable[Line]]] = {
    ServicePerformed: services,
    IllegalOfftakeFound: illegal_offtake,
    ConnectionAgreed: connection,
}
_KINDS = frozenset[type]((*_CHARGES, StandardMissed))
OneOffEvent = Event[OneOff | StandardMissed]


def one_off_events(point: Point) -> list[OneOffEvent]:
    if not point.facts.has(_KINDS):
        return []
    events: list[OneOffEvent] = [event for kind in _CHARGES for event in point.facts.latest(kind)]
    return events + [event for event in point.facts.latest(StandardMissed) if not point.contracts_on(event.data.on)]


def one_off_draft(point: Point, event: OneOffEvent, contracts: list[Contract]) -> Draft:
    """`contracts` have their automatic groups filled in."""
    data = event.data
    stage = point.catalog.tariff(data.tariff).on(data.on)
    owner = point.contract_under(data.tariff, data.on)
    if isinstance(data, StandardMissed):  # it concerns whoever was the customer last
        begun = (contract for contract in reversed(point.contracts) if contract.start <= data.on)
        owner = max(begun, key=lambda contract: contract.end, default=None)
    contract = next((c for c in contracts if owner and c.name == owner.name), None)
    conditions = contract.on(min(data.on, contract.end - DAY)) if contract else None
    instant = contract.day_start(data.on) if contract else day_start(data.on, stage.periods.gas_day == "always")
    customer = (data.customer if isinstance(data, OneOff) else None) or (
        conditions.fields.customer if conditions else None
    )
    # The date is part of the key, so a bill never moves: a corrected date cancels it and issues another.
    bill = document_key(point.name, event.type.partition(".")[0], data.ref, data.on)
    draft = Draft(
        bill,
        "one_off",
        contract=contract.name if contract else None,
        customer=customer,
        start=data.on,
        end=data.on,
        begins=instant,
        ends=instant,
    )
    draft.events = (event, *(conditions.terms.events if conditions else ()))
    try:
        if isinstance(data, StandardMissed):
            vat = point.catalog.vat("standard", data.on)
            draft.lines = [standard_bonus(cast(Event[StandardMissed], event), point.catalog, vat, instant)]
        else:
            occasion = Occasion(point, cast(Event[OneOff], event), in_force(stage, data.on), conditions, instant)
            draft.lines = list(_CHARGES[type(data)](occasion))
    except Hold as hold:
        draft.hold = hold
    return draft
