"""The audit trail: every action of an operator is an event in the log."""

from uuid import uuid4

from events import store
from events.envelope import Json
from events.store import Connection

ACTIONS = "actions"


async def log_action(connection: Connection, event_type: str, by: str, details: Json) -> int:
    """Returns its position."""
    appended = await store.append(connection, [store.record(str(uuid4()), event_type, ACTIONS, {"by": by, **details})])
    assert appended.head
    return appended.head
