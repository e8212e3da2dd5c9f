"""The tariffs and VAT rates that ship with gasbill, as the events that an empty log starts with."""

import tomllib
from datetime import date, datetime, timedelta
from functools import cache
from pathlib import Path

import orjson

from events.envelope import BUNDLED_SOURCE, AnyEvent, Json, envelope, load_event

FOLDER = Path(__file__).parent / "tariffs"
# A tariff published with rates alone, and with no earlier version, takes this one's rules.
DEFAULT_RULES_TARIFF = "psg"
# Earlier than any sender's `time`, so that an own publication with the same key always wins.
_STATED = "1990-01-01T00:00:00+14:00"
# Raised whenever the bundled data change, so that a store can tell that its own are older.
REVISION = 3
_VAT = (
    ("standard", "1990-01-01", 23),
    ("gas", "1990-01-01", 23),
    ("gas", "2022-01-01", 8),
    ("gas", "2022-02-01", 0),
    ("gas", "2023-01-01", 23),
)


def read_tariff(text: str) -> tuple[str, Json]:
    """A tariff file's id and the `data` of its `tariff.published` event."""
    data: Json = orjson.loads(orjson.dumps(tomllib.loads(text, parse_float=str), default=date.isoformat))
    if not isinstance(name := data.pop("id", None), str):
        raise ValueError('the file needs the name of its tariff on top: id = "..."')
    return name, data


@cache
def bundled_bodies() -> tuple[str, ...]:
    published = [("tariff.published", *read_tariff(path.read_text("utf-8"))) for path in sorted(FOLDER.glob("*.toml"))]
    published += [("vat_rate.published", kind, {"valid_from": day, "percent": percent}) for kind, day, percent in _VAT]
    events = (
        envelope(BUNDLED_SOURCE, f"{name}-{data['valid_from']}", kind, name, _STATED, data)
        for kind, name, data in published
    )
    return tuple(orjson.dumps(event | {"revision": REVISION}).decode() for event in events)


def as_revision(event: Json) -> Json:
    """For a store that has an older one: it replaces that, and still gives way to any sender's."""
    time = datetime.fromisoformat(_STATED) + timedelta(seconds=REVISION)
    return event | {"id": f"{event['id']}-r{REVISION}", "time": time.isoformat()}


@cache
def bundled_events() -> tuple[AnyEvent, ...]:
    return tuple(load_event(body, position) for position, body in enumerate(bundled_bodies(), 1))
