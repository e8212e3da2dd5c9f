"""Seeded properties over untidy histories, checked after every event."""

import json

from events.payloads import PAYLOADS
from projections.core.book import Book
from tests.support.audit import Audit
from tests.support.events import bill, final, held, own_holds, parsed
from tests.support.seeds import every_seed
from tests.support.untidy import Untidy


def settled(book, event):
    book.add(parsed(event))
    return json.loads(json.dumps(book.settle()))


@every_seed(quick=8, wide=24)
def test_the_rules_between_bills_hold_and_a_slip_leaves_no_trace(seed):
    population = Untidy(seed, points=1)
    book, audit = Book(), Audit(population, "P-0")
    book_without_slips, without_slips = Book(), Audit(population, "P-0")
    for event in population.events:
        audit.take(event, settled(book, event))
        if event["id"] not in population.slips:
            without_slips.take(event, settled(book_without_slips, event))
        slip_stands = event["id"] in population.slips and event["type"] != "event.retracted"
        if not (slip_stands or audit.holds or without_slips.holds):
            assert +audit.booked == +without_slips.booked, event


@every_seed(quick=8, wide=24)
def test_any_order_ends_in_the_from_scratch_result_by_shortcuts_as_in_full(seed):
    population = Untidy(seed, points=1)
    events = population.disordered(seed, reach=20)
    documents = bill(events, every=2)
    assert documents == bill(events, every=2, shortcuts=False)
    expected = bill([one for one in population.events if one["type"] != "billing.run"] + [population.last_run])
    assert own_holds(held(documents)) == held(expected)
    assert final(documents, without=held(documents)) == final(expected, without=held(documents))


def test_the_histories_have_every_type_of_event_and_most_of_their_gas_is_checked():
    population = Untidy(1, points=120)
    assert {one["type"] for one in population.events} == set(PAYLOADS)
    documents = bill([one for one in population.events if one["type"] != "billing.run"] + [population.last_run])
    checked = 0
    for point in population.use:
        audit = Audit(population, point)
        audit.events = {one["id"]: one for one in population.events if one["subject"] == point}
        audit.take(population.last_run, documents)
        checked += bool(audit.gas_is_conserved())
    assert checked > 90
