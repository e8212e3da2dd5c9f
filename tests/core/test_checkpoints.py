"""A checkpoint saves time and changes nothing."""

import statistics
from datetime import date

import pytest

from benchmarks import customers
from events.bundled import bundled_events
from events.parsing import parse_event
from events.routing import is_shared
from projections.core.attempt import Attempt
from projections.core.book import Book
from projections.core.corrections.checkpoints import FORMAT, Checkpoints
from projections.core.facts.catalog import SharedFacts
from tests.support.events import parsed
from tests.support.long_life import LongLife
from tests.support.seeds import every_seed


@pytest.fixture
def passes(monkeypatch):
    """Each attempt that was finished, with its point and outcome."""
    found, real = [], Attempt.finish

    def finish(attempt, point, *rest):
        found.append((attempt, point, real(attempt, point, *rest)))
        return found[-1][2]

    monkeypatch.setattr(Attempt, "finish", finish)
    return found


@every_seed(quick=3, wide=16)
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


def lived(kind, years):
    """One tidy customer, with a run on each 1st and on each day with an event."""
    start = date(2026 - years, 3, 1)
    customer, book = customers.Customer(20, kind, start, variety=6), Book()
    before, end = date(2026 - years, 2, 1), date(2026, 3, 15)
    sent = [*customers.calorific_values(before, end, areas=1), *customer.events(before, end)]
    runs = {day for day in customers.days_between(start, end) if day.day == 1} | (
        set() if kind == customers.PLANT else {day for day, _ in sent}
    )
    for _, body in customers.tariffs():
        book.add(parse_event(body)[0])
    for _, (subject, body) in sorted([*sent, *((day, customers.run(day)) for day in runs)], key=lambda one: one[0]):
        book.add(parse_event(body)[0])
        if subject == "all":
            book.settle()


@pytest.mark.parametrize("kind", customers.KINDS)
def test_the_work_of_a_year_does_not_grow_with_the_history(kind, passes):
    def work(years):
        passes.clear()
        lived(kind, years)
        last_year = [(point, outcome) for _, point, outcome in passes if point.through > date(2025, 3, 15)]
        assert all(point.memory.is_resumed for point, _ in last_year)
        return statistics.median(len(point.events) for point, _ in last_year), sum(o.checked for _, o in last_year)

    assert work(10) == pytest.approx(work(6), abs=1)  # reading days stray, so a year can hold one instalment more


def left_at_7(form=FORMAT, days=b"[]"):
    return b"[%d,7,%b,{},[],1,1,1,1]" % (form, days)


@pytest.mark.parametrize(
    "stored", [b"", b"\xff", b"{}", b"[%d,7]" % FORMAT, left_at_7(days=b"[[1]]"), left_at_7(FORMAT - 1)]
)
def test_checkpoints_that_cannot_be_read_are_done_without(stored):
    assert Checkpoints.read(left_at_7(), seen=7)
    assert Checkpoints.read(stored, seen=7) is None


def test_checkpoints_that_another_pass_left_are_not_trusted():
    assert Checkpoints.read(left_at_7(), seen=8) is None
