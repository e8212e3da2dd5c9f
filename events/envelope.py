"""The CloudEvents envelope, and events as the rest of the code sees them."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Generic, TypeVar

import orjson

from events.payloads import PAYLOADS
from events.payloads.base import Payload
from events.values import parse_instant

# Only gasbill itself writes events from these sources.
DOCUMENT_SOURCE = "gasbill"
BUNDLED_SOURCE = "gasbill/bundled"
OPERATOR_SOURCE = "gasbill/operator"
RESERVED_SOURCES = frozenset((DOCUMENT_SOURCE, BUNDLED_SOURCE, OPERATOR_SOURCE))

Data = TypeVar("Data", bound=Payload, covariant=True)
Json = dict[str, Any]


@dataclass(slots=True, eq=False)
class Event(Generic[Data]):
    """A valid input event. `position` is its place in the log, or 0 before it has one."""

    source: str
    id: str
    subject: str
    time: datetime
    data: Data
    position: int = 0

    @property
    def type(self) -> str:
        return self.data.event_type

    @property
    def label(self) -> str:
        return f"{self.source}/{self.id}"

    def precedence(self) -> tuple[datetime, str, str]:
        return self.time, self.source, self.id

    def says_the_same(self, other: "AnyEvent") -> bool:
        """Spelling, key order and extension attributes aside."""
        return self.subject == other.subject and self.time == other.time and self.data.means(other.data)


AnyEvent = Event[Payload]


def load_event(body: str | bytes, position: int) -> AnyEvent:
    """An event from the log, whose envelope was checked when it was stored."""
    found = orjson.loads(body)
    data = PAYLOADS[found["type"]].__pydantic_validator__.validate_python(found["data"])
    return Event(found["source"], found["id"], found["subject"], parse_instant(found["time"]), data, position)


def envelope(source: str, event_id: str, event_type: str, subject: str, time: date | str, data: Json) -> Json:
    return {
        "specversion": "1.0",
        "id": event_id,
        "source": source,
        "type": event_type,
        "subject": subject,
        "time": time if isinstance(time, str) else time.isoformat(),
        "data": data,
    }
