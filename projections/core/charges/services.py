"""Services done on one visit."""

from collections.abc import Iterator

from events.envelope import AnyEvent
from events.parsing import suggest
from events.payloads.metering import MeterFaulted
from events.payloads.one_offs import ServiceItem, Visit
from events.tariff import Service
from projections.core.charges.one_off import Occasion
from projections.core.drafts import Line
from projections.core.exact import zloty
from projections.core.facts.conditions import in_force
from projections.core.facts.tariffs import Stage


def services(visit: Occasion[Visit]) -> Iterator[Line]:
    """Each fee, plus an outside invoice and extra seals, less the travel already paid with the first service."""
    done: set[str] = set()
    travelled = False
    for item in visit.event.data.items:
        stage, service = _listed(visit, item)
        capacity = visit.event.data.capacity or (visit.conditions.fields.capacity if visit.conditions else None)
        large = stage.capacity(capacity) > stage.periods.small_up_to if capacity else _large_by_group(visit)
        fee, discounted = service.fee, service.discounted
        if large and service.fee_large is not None:
            fee = service.fee_large
        elif item.service in done and service.further_fee is not None:
            fee, discounted = service.further_fee, False  # that fee already leaves travel out
        discount = stage.rules.visit_discount if discounted and travelled else None
        done.add(item.service)
        travelled |= discounted
        if (proof := _proof_of_fault(visit, item, service)) is not None:
            formula = f"{item.service}: not charged, as the fault was confirmed"
            yield visit.line("service", service.clause, 0, formula, stage=stage, events=proof)
            continue
        amount, terms, clauses = fee, [f"{zloty(fee)} zł"] if fee else [], [service.clause]
        if service.plus_invoice:
            if item.invoice is None:
                raise visit.needs("invoice", f"The service {item.service}")
            amount += item.invoice
            terms.append(f"{zloty(item.invoice)} zł invoiced")
        if item.extra_seals and (seal := stage.rules.extra_seal):
            amount += item.extra_seals * seal.amount
            terms.append(f"{item.extra_seals} seal × {zloty(seal.amount)} zł")
            clauses.append(seal.clause)
        formula = f"{item.service}: {' + '.join(terms) or '0.00 zł'}"
        if discount:
            formula += f" − {zloty(min(amount, discount.amount))} zł for the shared visit"
            amount -= min(amount, discount.amount)
            clauses.append(discount.clause)
        events = visit.conditions.terms.events if visit.conditions else ()
        yield visit.line("service", ", ".join(clauses), amount, formula, stage=stage, events=events)


def _large_by_group(visit: Occasion[Visit]) -> bool:
    return bool(visit.conditions and not visit.conditions.small)


def _listed(visit: Occasion[Visit], item: ServiceItem) -> tuple[Stage, Service]:
    stage = visit.stage
    service = stage.rules.services.get(item.service)
    if service and service.operators_service:
        if not (visit.conditions and visit.conditions.distribution):
            raise visit.needs("the operator's tariff as tariff", f"With no distribution contract, {item.service}")
        day = visit.event.data.on
        stage = in_force(visit.point.catalog.tariff(visit.conditions.distribution.tariff).on(day), day)
        listed = stage.rules.services
        service = listed.get(service.operators_service) or listed.get(service.operators_fallback or "")
    if service is None or service.operators_service:
        raise visit.unpriced(f"the service {item.service!r}{suggest(item.service, stage.rules.services)}", "services")
    return stage, service


def _proof_of_fault(visit: Occasion[Visit], item: ServiceItem, service: Service) -> list[AnyEvent] | None:
    """The item says so itself, or a reported fault of the meter includes the day."""
    if service.waived_if is None or item.justified is False:
        return None
    if item.justified:
        return []
    day = visit.event.data.on
    faults = visit.point.facts.latest(MeterFaulted) if service.waived_if == "meter_faulty" else ()
    return [event for event in faults if event.data.start <= day <= event.data.to] or None
