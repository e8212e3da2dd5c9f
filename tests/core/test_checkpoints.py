"""A checkpoint saves time and changes nothing. GASBILL_TEST_SEEDS widens the search."""

import os

import pytest

from events.bundled import bundled_events
from events.routing import is_shared
from projections.core.attempt import Attempt
from projections.core.book import Book
from projections.core.facts.catalog import SharedFacts
from tests.support.events import parsed
from tests.support.long_life import LongLife


@pytest.fixture
def passes(monkeypatch):
    """Each attempt that was finished, with its point and outcome."""
    found, real = [], Attempt.finish

    def finish(attempt, point, *rest):
        found.append((attempt, point, real(attempt, point, *rest)))
        return found[-1][2]

    monkeypatch.setattr(Attempt, "finish", finish)
    return found


@pytest.mark.parametrize("seed", range(int(os.environ.get("GASBILL_TEST_SEEDS", 10))))
def test_years_of_untidy_events_give_the_documents_of_the_full_calculation(seed, passes):
    quick, full, shared = Book(), Book(shortcuts=False), SharedFacts()
    for one in bundled_events():
        shared.add(one)
    last = None
    for one in map(parsed, LongLife(seed).events):
        quick.add(one)
        full.add(one)
        expected = full.settle()
        passes.clear()
        assert quick.settle() == expected, one
        if is_shared(one):
            reach = shared.reach_of(one)
            shared.add(one)
            if last and one.type == "calorific_value.published" and not last.horizon.is_within(reach):
                assert not expected, "the workers would not have woken this point"
        last = passes[-1][2] if passes else last
