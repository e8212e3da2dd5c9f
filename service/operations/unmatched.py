"""The list of events that reach nothing."""

from dataclasses import asdict

from events.store import Connection
from projections import unmatched
from projections.shared import SharedCache
from service import clock
from service.operations.paging import Page, checked_limit, cursor_of, key_of


async def page(
    connection: Connection,
    cache: SharedCache,
    after: str | None = None,
    limit: int = 100,
    reason: str | None = None,
    subject: str | None = None,
) -> Page:
    """Publications first, then the points' events."""
    shown, last_subject, last_number = key_of(after, 0, "", 0)
    published = await unmatched.of_publications(connection, await cache.catalog(connection), clock.today())
    published = [one for one in published if reason in (None, one.reason) and subject in (None, one.subject)]
    first = published[shown : shown + checked_limit(limit)]
    own = await unmatched.of_points(connection, (last_subject, last_number), limit - len(first), reason, subject)
    found = [*first, *await unmatched.explained(connection, [one for _, one in own])]
    last = (own[-1][1].subject, own[-1][0]) if own else (last_subject, last_number)
    following = cursor_of(shown + len(first), *last) if len(found) == limit else None
    return Page(items=[asdict(one) for one in found if one], next=following)
