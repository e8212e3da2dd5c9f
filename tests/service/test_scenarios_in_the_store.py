"""Every scenario through PostgreSQL, with the service's own steps."""

import pytest

from tests.support import scenarios
from tests.support.events import assert_deltas_add_up, bill, booked, final


@pytest.mark.parametrize("path", scenarios.FILES, ids=lambda path: path.stem)
async def test_a_scenario_ends_in_the_same_bills_as_offline(store, path):
    events, waiting = scenarios.events_of(path), []
    for one in events:
        waiting.append(one)
        if one["type"] == "billing.run" or one is events[-1]:
            await store.bill(*waiting)
            waiting = []
    documents, offline = await store.documents(), bill(events)
    assert (final(documents), booked(documents)) == (final(offline), booked(offline))
    assert_deltas_add_up(documents)
