"""Who reads an event: one point, the points that it lists, or every point that depends on its subject."""

from datetime import date

from events.envelope import AnyEvent
from events.payloads.incidents import RestrictionImposed
from events.payloads.metering import MeterRead, MeterRecorded
from events.payloads.operations import ALL_POINTS, BillingRun, EventRetracted
from events.payloads.publications import Publication
from events.values import local_date

# What a point reads from the stream of a subject whose restriction lists it.
LISTABLE_TYPES = (RestrictionImposed.event_type, EventRetracted.event_type)


def is_shared(event: AnyEvent) -> bool:
    data = event.data
    return data.topic == Publication.topic or (event.subject == ALL_POINTS and type(data) is BillingRun)


def is_listable(event: AnyEvent) -> bool:
    return event.type in LISTABLE_TYPES


def relevant_until(event: AnyEvent) -> date | None:
    """A pass over later days may leave this reading or recording out. None for any other event.

    A recording's `time` counts too, as a late correction can put a waiver on periods after its own.
    """
    data = event.data
    if type(data) is MeterRead:
        return data.at
    return max(data.days()[1], local_date(event.time)) if type(data) is MeterRecorded else None
