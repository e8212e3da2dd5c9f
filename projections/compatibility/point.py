"""A point that is told by its arguments which measurements were left out."""

from collections.abc import Sequence
from datetime import date

from events.envelope import AnyEvent
from projections.core.calendar import EARLIEST
from projections.core.facts import point
from projections.core.facts.catalog import Catalog
from projections.core.facts.memory import Memory
from projections.core.facts.point import NOMINAL_KWH_PER_M3, Fault

__all__ = ["NOMINAL_KWH_PER_M3", "Fault", "Point"]


class Point(point.Point):
    def __init__(
        self,
        name: str,
        events: Sequence[AnyEvent],
        catalog: Catalog,
        known_since: int,
        known_from: date = EARLIEST,
        recorders: Sequence[str] = (),
        readings_from: date = EARLIEST,
    ) -> None:
        memory = Memory(readings_from=readings_from, recordings_from=known_from, recorders=recorders)
        super().__init__(name, events, catalog, known_since, memory)
        self.known_from, self.readings_from = known_from, readings_from
