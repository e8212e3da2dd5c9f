"""Pages stay in Kafka for longer than a release lasts."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

from service.custody import journal
from service.custody.standing import Barred
from service.wire.batches import Record

PAGE = Path(__file__).with_name("journal-1.page").read_bytes()


def record(offset, value=PAGE):
    return Record("gasbill.journal", 0, offset, 0, b"page", value)


def test_a_page_of_format_1_opens():
    page = journal.page_of(record(4))
    assert (page.store, page.after, page.until, page.sent) == ("a1", 8, 9, [7])
    assert journal.entries_of(record(4)) == [(9, datetime(2025, 2, 1, tzinfo=UTC), '{"id":"ż"}', True)]


def test_a_page_at_another_offset_is_void_and_a_newer_one_is_refused():
    assert journal.page_of(record(5)) is None
    with pytest.raises(Barred, match="newer gasbill"):
        journal.page_of(record(4, PAGE.replace(b'"format":1', b'"format":99')))
