"""The points that a shared fact can reach."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

from events.envelope import AnyEvent
from events.payloads.operations import ALL_POINTS, BillingRun, EventRetracted
from events.payloads.publications import TariffAmended, TariffPublished
from events.routing import is_listable
from events.store import Connection
from projections.core.calendar import EARLIEST, LATEST
from projections.core.facts.catalog import VAT_SUBJECTS, SharedFacts

_FEWEST_SCANNED = 200


@dataclass(frozen=True, slots=True)
class Dependents:
    """`subject` None means every point, and with `listed` it names a restriction's points. With `reshapes`, the fact
    may also move the end of a long open period. `reach` and the two after `listed` are those of a `Reach`."""

    subject: str | None
    reach: date = LATEST
    through: date = EARLIEST
    reshapes: bool = False
    listed: bool = False
    values_by_month: date = LATEST
    values_by_publication: date = LATEST

    @property
    def first_day(self) -> date:
        return min(self.reach, self.values_by_month, self.values_by_publication)

    def joined(self, other: "Dependents") -> "Dependents":
        return replace(
            self,
            reach=min(self.reach, other.reach),
            through=max(self.through, other.through),
            reshapes=self.reshapes or other.reshapes,
            values_by_month=min(self.values_by_month, other.values_by_month),
            values_by_publication=min(self.values_by_publication, other.values_by_publication),
        )

    @classmethod
    def of(cls, event: AnyEvent, shared: SharedFacts) -> "Dependents":
        data = event.data
        if isinstance(data, BillingRun):
            return cls(None, through=data.through)
        if is_listable(event) and not (isinstance(data, EventRetracted) and shared.has_publications(event.subject)):
            return cls(event.subject, listed=True)
        reshapes = isinstance(data, TariffPublished | EventRetracted) or (
            isinstance(data, TariffAmended) and data.rules
        )
        subject = None if event.subject in (*VAT_SUBJECTS, ALL_POINTS) else event.subject
        _, rates, by_month, by_publication, _ = shared.reach_of(event)
        return cls(
            subject, rates, reshapes=bool(reshapes), values_by_month=by_month, values_by_publication=by_publication
        )

    async def page(self, connection: Connection, after: str, scanned: int) -> tuple[list[str], str | None]:
        """Those among the next `scanned` candidates, and where to go on from; None at the end."""
        if self.listed:
            names = await connection.fetch(
                """SELECT point FROM (SELECT point FROM listings WHERE subject = $3 UNION SELECT $3) listed
                WHERE point > $1 ORDER BY point LIMIT $2""",
                after, scanned, self.subject,
            )  # fmt: skip
            return [row[0] for row in names], names[-1][0] if len(names) == scanned else None
        candidates = (
            """SELECT found.*
            FROM (SELECT point FROM dependencies WHERE subject = $6 AND point > $1 ORDER BY point LIMIT $2) d,
            LATERAL (SELECT * FROM points WHERE point = d.point OFFSET 0) found"""
            if self.subject
            else "SELECT * FROM points WHERE point > $1 AND $6::text IS NULL ORDER BY point LIMIT $2"
        )
        row = await connection.fetchrow(
            f"""SELECT count(*), max(point), array_agg(point ORDER BY point) FILTER (
                WHERE billed_until > $3 OR coalesce(values_by_month, billed_until) > $7
                OR coalesce(values_by_publication, billed_until) > $8 OR next_due <= $4 OR parked IS NOT NULL
                OR ($5 AND next_due > billed_until + 31 AND next_due > $3 AND next_due < '{LATEST}')
            ) FROM ({candidates}) candidates""",
            after, scanned, self.reach, self.through, self.reshapes, self.subject,
            self.values_by_month, self.values_by_publication,
        )  # fmt: skip
        assert row
        return row[2] or [], row[1] if row[0] == scanned else None


def merged(groups: Iterable[Dependents]) -> list[Dependents]:
    """One for each subject, so that a file of many months is one sweep."""
    found: dict[tuple[str | None, bool], Dependents] = {}
    for one in groups:
        found[one.subject, one.listed] = one.joined(found.get((one.subject, one.listed), one))
    return list(found.values())


async def sweep(
    connection: Connection, groups: Sequence[Dependents], after: str, scanned: int
) -> tuple[list[str], str | None]:
    """The next points of any of the groups, each once, and where to go on from; None at the end."""
    pages = [await group.page(connection, after, max(scanned // len(groups), _FEWEST_SCANNED)) for group in groups]
    until = min((cursor for _, cursor in pages if cursor), default=None)
    return sorted({name for page, _ in pages for name in page if until is None or name <= until}), until
