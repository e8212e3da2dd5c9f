"""How a point's contracts follow and accompany each other."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from events.envelope import AnyEvent
from projections.core.calendar import DAY
from projections.core.facts.contracts import Contract

SIDES = ("distribution", "sale")


def sides_on(contract: Contract, day: date) -> set[str]:
    fields = contract.terms_on(day).fields
    return {side for side in SIDES if getattr(fields, side)}


def sides_of(contract: Contract) -> set[str]:
    return {side for side in SIDES for terms in contract.terms if getattr(terms.fields, side)}


def linked(contracts: Sequence[Contract]) -> list[Contract]:
    """Copies that know their fellows and the contract before them. `contracts` are in the order of their starts."""
    if len(contracts) < 2:
        return list(contracts)
    copies = [contract.with_terms(contract.terms) for contract in contracts]
    combined = any(len(sides_of(contract)) > 1 for contract in copies)
    for index, contract in enumerate(copies):
        contract.fellows = [other for other in copies if combined or sides_of(other) == sides_of(contract)]
        contract.previous = _previous(contract)
        _inherit(contract, copies[:index])
    return copies


def _previous(contract: Contract) -> Contract | None:
    eve, sides = contract.start - DAY, sides_on(contract, contract.start)
    customer = contract.terms_on(contract.start).fields.customer

    def likeness(other: Contract) -> tuple[bool, ...]:
        same_customer = other.terms_on(eve).fields.customer == customer
        return "distribution" in sides & sides_on(other, eve), other.end == contract.start, same_customer

    before = (other for other in contract.fellows if other.start <= eve < other.end and sides & sides_on(other, eve))
    return max(before, key=likeness, default=None)


def _inherit(contract: Contract, earlier: Sequence[Contract]) -> None:
    """What a new contract leaves unsaid: the point's gas type, and the same customer's declared use."""
    first, eve = contract.on(contract.start), contract.start - DAY
    inherited: dict[str, tuple[object, tuple[AnyEvent, ...]]] = {}
    known = (other.on(min(contract.start, other.end - DAY)) for other in reversed(earlier))
    if not first.stated_gas_type and (source := next((one for one in known if one.stated_gas_type), None)):
        inherited["gas_type"] = source.stated_gas_type, source.terms.events
    if first.fields.annual_m3 is None and contract.previous and contract.previous.end == contract.start:
        last = contract.previous.terms_on(eve)
        if last.fields.customer == first.fields.customer and last.fields.annual_m3 is not None:
            inherited["annual_m3"] = last.fields.annual_m3, last.events
    for name, (value, events) in inherited.items():
        contract.restate(
            [
                replace(terms, fields=terms.fields.model_copy(update={name: value}), events=(*terms.events, *events))
                if getattr(terms.fields, name) is None
                else terms
                for terms in contract.terms
            ]
        )


def succession(contract: Contract) -> list[Contract]:
    """The contracts that follow each other with no day between, this one among them, in order."""
    chain = [contract]
    while (previous := chain[0].previous) and previous.end == chain[0].start:
        chain.insert(0, previous)
    for other in contract.fellows:
        if other.previous and other.previous.name == chain[-1].name and other.start == chain[-1].end:
            chain.append(other)
    return chain


def supply_span(contract: Contract) -> tuple[int, int]:
    """The instants between which this contract and those before and after it supply the point without a break."""
    chain = succession(contract)
    return chain[0].day_start(chain[0].start), chain[-1].day_start(chain[-1].end)


def with_history(contract: Contract) -> Contract:
    """As if it had begun with the point's supply: the earlier days have the terms of the contracts before it."""
    terms, first = contract.terms, contract
    while previous := first.previous:
        before = [replace(one, end=min(one.end, first.start)) for one in previous.terms if one.start < first.start]
        terms = before + [replace(one, start=max(one.start, first.start)) for one in terms if one.end > first.start]
        first = previous
    return replace(contract.with_terms(terms), start=first.start, previous=None) if contract.previous else contract
