"""Untidy histories through PostgreSQL, one event at a time."""

from tests.support.audit import Audit
from tests.support.events import bill, booked, held
from tests.support.untidy import Untidy


async def test_the_store_keeps_the_rules_between_bills_and_replays_in_silence(store):
    store.settings = store.settings.model_copy(update={"guard_bills": "off", "guard_zloty": "off"})
    population = Untidy(3, points=4)
    audits, documents = [Audit(population, point) for point in population.use], []
    for event in population.events:
        documents += (new := await store.bill(event))
        for audit in audits:
            audit.take(event, new)
    offline = bill(population.events, every=1)
    assert (booked(documents), held(documents)) == (booked(offline), held(offline))
    assert "No differences" in await store.command("replay")
