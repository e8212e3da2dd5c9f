"""The shared facts, kept in memory and topped up from the log."""

import asyncio

from events.envelope import load_event
from events.store import Connection
from projections.core.facts.catalog import Catalog, SharedFacts


class SharedCache:
    def __init__(self) -> None:
        self.facts = SharedFacts()
        self.passes_know = 0  # no pass under way has a catalog older than this position
        self._loaded = 0
        self._tenure: str | None = None
        self._lock = asyncio.Lock()

    async def catalog(self, connection: Connection) -> Catalog:
        """At the watermark, as this transaction now sees it."""
        row = await connection.fetchrow(
            """SELECT reached, (SELECT max(effective) FROM shared_facts WHERE effective <= reached) AS latest,
                concat(fingerprint(), (tenure()).token) AS tenure
            FROM watermark() reached"""
        )
        assert row
        if row["latest"] > self._loaded or row["tenure"] != self._tenure:
            async with self._lock:
                if row["tenure"] != self._tenure:  # the database may have gone back, and used its positions again
                    self.facts, self.passes_know, self._loaded, self._tenure = SharedFacts(), 0, 0, row["tenure"]
                rows = await connection.fetch(
                    """SELECT position, effective, (
                        SELECT body FROM events WHERE position = fact.position AND type <> 'restriction.imposed'
                    ) FROM shared_facts fact WHERE effective > $1 AND effective <= $2 ORDER BY effective, position""",
                    self._loaded,
                    row["latest"],
                )
                # Restrictions only pass through the guard; their points read them.
                for event, effective in [(load_event(body, at), effective) for at, effective, body in rows if body]:
                    self.facts.add(event, effective)
                self._loaded = max(self._loaded, row["latest"])
        return self.facts.at(row["reached"])
