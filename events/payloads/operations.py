"""Runs and retractions."""

from events.payloads.base import Payload
from events.values import Day, EventName

ALL_POINTS = "all"


class BillingRun(Payload):
    """Makes due what ends on or before `through`, at one point or, with the subject `all`, at those now known."""

    event_type = "billing.run"
    topic = "operations"
    through: Day


class EventRetracted(Payload):
    """Withdraws one event with the same subject, also one that has not arrived yet."""

    event_type = "event.retracted"
    topic = "operations"
    id: EventName
    source: EventName | None = None
