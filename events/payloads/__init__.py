"""The `data` of every input event, by type."""

from events.payloads import contracts, incidents, metering, one_offs, operations, publications
from events.payloads.base import Payload

PAYLOADS: dict[str, type[Payload]] = {
    model.event_type: model
    for module in (contracts, metering, incidents, one_offs, publications, operations)
    for model in vars(module).values()
    if isinstance(model, type) and issubclass(model, Payload) and "event_type" in vars(model)
}
