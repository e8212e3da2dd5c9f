"""Where a contract's qualification stands, and how that is remembered from one pass to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from events.envelope import AnyEvent
from events.tariff import Criteria, Qualification
from events.values import Exact
from projections.core.calendar import DAY, EARLIEST, LATEST
from projections.core.exact import exact_of
from projections.core.facts.conditions import Terms
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.succession import SIDES


@dataclass
class Standing:
    """Of one side of a contract, sale or distribution."""

    row: Criteria | None = None
    group: str | None = None
    choice: str | None = None
    declared: Criteria | None = None
    declared_until: date = EARLIEST
    declared_in: date | None = None
    events: list[AnyEvent] = field(default_factory=list)


class Outgrown(NamedTuple):
    since: date
    rule: Qualification
    events: list[AnyEvent]


class Decision(NamedTuple):
    """What qualification changes in the stated terms from a day on. `groups` are by side."""

    start: date
    groups: dict[str, str]
    capacity: Exact | None
    problem: str | None
    events: Sequence[AnyEvent]

    def applied_to(self, stated: Terms) -> Terms:
        changes: dict[str, Any] = {"capacity": self.capacity} if self.capacity else {}
        for side, group in self.groups.items():
            changes[side] = getattr(stated.fields, side).model_copy(update={"group": group})
        events = tuple(dict.fromkeys([*stated.events, *self.events]))
        return Terms(self.start, LATEST, stated.fields.model_copy(update=changes), events, self.problem)


class Record:
    """One contract's decisions and standings in the point's memory. Each is written only when it changes."""

    def __init__(self, point: Point, contract: Contract) -> None:
        self._point, self._contract = point, contract
        self._decisions, self._standings = (f"{kind} {contract.name!r} " for kind in ("decision", "standing"))
        self._places: dict[
            tuple[str, int], list[int]
        ] = {}  # by side and row: a day of its tariff, and its number there
        self._last: list[Any] = next(reversed(point.memory.before(self._standings)), [])

    def decisions(self) -> list[Decision]:
        return [
            Decision(date.fromordinal(day), groups, capacity and exact_of(capacity), problem, self._point.cited(events))
            for day, groups, capacity, problem, events in self._point.memory.before(self._decisions)
        ]

    def note_decision(self, one: Decision) -> None:
        capacity = str(one.capacity) if one.capacity else None
        value = [one.start.toordinal(), one.groups, capacity, one.problem, self._point.citations(one.events)]
        self._point.memory.remember(f"{self._decisions}{one.start}", one.start + DAY, value)

    def standings(self) -> dict[str, Standing]:
        """On the eve of the checkpoint."""
        if not self._last:
            return {side: Standing() for side in SIDES}
        return {side: self._standing(side, *one) for side, one in zip(SIDES, self._last, strict=False)}

    def outgrown(self) -> Outgrown | None:
        if not (self._last and (outgrown := self._last[-1])):
            return None
        since = date.fromordinal(outgrown[0])
        rule = self._contract.on(since).rules.qualification
        assert rule
        return Outgrown(since, rule, self._point.cited(outgrown[1]))

    def note_standings(self, day: date, standings: dict[str, Standing], outgrown: Outgrown | None) -> None:
        cite = self._point.citations
        value: list[Any] = [
            [
                self._place(side, day, one.row), one.group, one.choice, self._place(side, day, one.declared),
                one.declared_until.toordinal(), one.declared_in and one.declared_in.toordinal(), cite(one.events),
            ]
            for side, one in standings.items()
        ]  # fmt: skip
        value.append(outgrown and [outgrown.since.toordinal(), cite(outgrown.events)])
        if value != self._last:
            self._point.memory.remember(f"{self._standings}{day}", day + DAY, value)
            self._last = value

    def _standing(self, side: str, *noted: Any) -> Standing:
        row, group, choice, declared, declared_until, declared_in, events = noted
        return Standing(
            row=self._row(side, row),
            group=group,
            choice=choice,
            declared=self._row(side, declared),
            declared_until=date.fromordinal(declared_until),
            declared_in=date.fromordinal(declared_in) if declared_in else None,
            events=self._point.cited(events),
        )

    def _rows(self, side: str, day: date) -> Sequence[Criteria]:
        rows: Sequence[Criteria] = getattr(self._contract.on(day), side).rules.qualification.criteria
        return rows

    def _place(self, side: str, day: date, row: Criteria | None) -> list[int] | None:
        if row is None:
            return None
        if (key := (side, id(row))) not in self._places:
            number = next(number for number, other in enumerate(self._rows(side, day)) if other is row)
            self._places[key] = [day.toordinal(), number]
        return self._places[key]

    def _row(self, side: str, place: list[int] | None) -> Criteria | None:
        if place is None:
            return None
        row = self._rows(side, date.fromordinal(place[0]))[place[1]]
        self._places[side, id(row)] = place
        return row
