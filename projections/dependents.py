"""The points that a shared fact can reach."""

from dataclasses import dataclass
from datetime import date

from events.envelope import AnyEvent
from events.payloads.operations import ALL_POINTS, BillingRun, EventRetracted
from events.payloads.publications import TariffAmended, TariffPublished
from events.store import Connection
from projections.core.calendar import EARLIEST, LATEST
from projections.core.facts.catalog import VAT_SUBJECTS, SharedFacts


@dataclass(frozen=True, slots=True)
class Dependents:
    """`subject` None means every point. With `reshapes`, the fact may also move the end of a long open period."""

    subject: str | None
    reach: date = LATEST
    through: date = EARLIEST
    reshapes: bool = False

    @classmethod
    def of(cls, event: AnyEvent, shared: SharedFacts) -> "Dependents":
        data = event.data
        if isinstance(data, BillingRun):
            return cls(None, through=data.through)
        reshapes = isinstance(data, TariffPublished | EventRetracted) or (
            isinstance(data, TariffAmended) and data.rules
        )
        subject = None if event.subject in (*VAT_SUBJECTS, ALL_POINTS) else event.subject
        return cls(subject, shared.reach(event), reshapes=bool(reshapes))

    async def page(self, connection: Connection, after: str, scanned: int) -> tuple[list[str], str | None]:
        """Those among the next `scanned` candidates, and where to go on from; None at the end."""
        candidates = (
            """SELECT found.*
            FROM (SELECT point FROM dependencies WHERE subject = $6 AND point > $1 ORDER BY point LIMIT $2) d,
            LATERAL (SELECT * FROM points WHERE point = d.point OFFSET 0) found"""
            if self.subject
            else "SELECT * FROM points WHERE point > $1 AND $6::text IS NULL ORDER BY point LIMIT $2"
        )
        row = await connection.fetchrow(
            f"""SELECT count(*), max(point), array_agg(point ORDER BY point) FILTER (
                WHERE billed_until > $3 OR next_due <= $4 OR parked IS NOT NULL
                OR ($5 AND next_due > billed_until + 31 AND next_due > $3 AND next_due < '{LATEST}')
            ) FROM ({candidates}) candidates""",
            after, scanned, self.reach, self.through, self.reshapes, self.subject,
        )  # fmt: skip
        assert row
        return row[2] or [], row[1] if row[0] == scanned else None
