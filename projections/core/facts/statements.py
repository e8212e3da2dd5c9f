"""Which events hold: retractions first, then the latest statement of each key."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeVar

from events.envelope import AnyEvent, Event
from events.payloads.base import Payload
from events.payloads.operations import EventRetracted

Data = TypeVar("Data", bound=Payload)
Identity = tuple[str, str, str]


def identity(event: AnyEvent) -> Identity:
    return event.subject, event.source, event.id


def target(retraction: Event[EventRetracted]) -> Identity:
    return retraction.subject, retraction.data.source or retraction.source, retraction.data.id


def withdrawn(retractions: Sequence[Event[EventRetracted]]) -> set[Identity]:
    """The targets of the retractions that are not themselves retracted. A cycle withdraws nothing."""
    by_identity = {identity(event): event for event in retractions}
    undecided = Counter(target(event) for event in retractions)
    ready = [event for event in retractions if identity(event) not in undecided]
    gone: set[Identity] = set()
    while ready:
        event = ready.pop()
        aim = target(event)
        if identity(event) not in gone:
            gone.add(aim)
        undecided[aim] -= 1
        if not undecided[aim] and aim in by_identity:
            ready.append(by_identity[aim])
    return gone


class Folded:
    """The events that hold, by type."""

    def __init__(self, events: Iterable[AnyEvent]) -> None:
        by_type: dict[type, list[Any]] = defaultdict(list)
        for event in events:
            by_type[type(event.data)].append(event)
        self._by_type = dict(by_type)
        self._latest: dict[type, list[Any]] = {}
        if retractions := by_type.get(EventRetracted):
            gone = withdrawn(retractions)
            for kind in by_type.keys() - {EventRetracted}:
                self._by_type[kind] = [event for event in by_type[kind] if identity(event) not in gone]

    def has(self, kinds: frozenset[type]) -> bool:
        return not kinds.isdisjoint(self._by_type)

    def stated(self, kind: type[Data]) -> Sequence[Event[Data]]:
        """Every statement that is not retracted, in the order stored."""
        return self._by_type.get(kind, ())

    def latest(self, kind: type[Data]) -> Sequence[Event[Data]]:
        """The statements that nothing replaces, oldest `time` first."""
        stated = self._by_type.get(kind, ())
        if len(stated) < 2:
            return stated
        if kind not in self._latest:
            winners: dict[Hashable, Event[Data]] = {}
            for event in sorted(stated, key=Event.precedence):
                key = event.data.key()
                slot = event if key is None else (event.subject, key)
                winners.pop(slot, None)
                winners[slot] = event
            self._latest[kind] = list(winners.values())
        return self._latest[kind]
