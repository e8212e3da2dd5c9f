"""`gasbill tariffs`."""

from argparse import Namespace
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import uuid4

import orjson

from events import bundled
from events.envelope import Json, envelope
from events.parsing import parse_event, suggest
from events.tariff import RATE_NAMES
from service.cli.terminal import print_json, print_table, say
from service.errors import Refused
from service.files.text import as_text, open_bytes


def _bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled.FOLDER.glob("*.toml"))}


def _text(name: str) -> str:
    if name not in _bundled() and not Path(name).exists() and name != "-":
        raise Refused(f"{name!r} is neither a bundled tariff nor a file{suggest(name, _bundled())}")
    path = str(_bundled().get(name, name))
    with open_bytes(path) as file, as_text(file, path) as text:
        return text.read()


def _event(name: str) -> Json:
    """Checked exactly as the service would check it."""
    try:
        subject, data = bundled.read_tariff(_text(name))
        event_id = f"{subject}-{data.get('valid_from')}-{uuid4().hex[:8]}"
        event = envelope("tariff-file", event_id, "tariff.published", subject, datetime.now(UTC), data)
        parse_event(orjson.dumps(event))
    except (ValueError, TypeError, RecursionError) as error:
        raise Refused(f"{name}: {error}") from None
    return event


def _rows(data: Json) -> Iterator[tuple[str, Json]]:
    yield from data["groups"].items()
    for variant, groups in data.get("variants", {}).items():
        yield from ((f"{group} ({variant})", rates) for group, rates in groups.items())


def _summary(event: Json) -> Json:
    data = event["data"]
    unreadable = [
        f"{group} {name}" for group, rates in _rows(data) for name in RATE_NAMES if rates.get(name) == "unreadable"
    ]
    heading = {name: data.get(name) for name in ("title", "valid_from", "valid_to")}
    return {"tariff": event["subject"], **heading, "rows": len(list(_rows(data))), "unreadable": unreadable}


def listing(arguments: Namespace) -> int:
    found = [_summary(_event(name)) for name in _bundled()]
    if arguments.json:
        print_json(found)
    else:
        rows = [
            [t["tariff"], t["valid_from"], t["valid_to"], t["rows"], len(t["unreadable"]), t["title"]] for t in found
        ]
        print_table(["tariff", "from", "until", ">rows", ">unreadable", "title"], rows)
    return 0


def show(arguments: Namespace) -> int:
    if arguments.source:
        print(_text(arguments.tariff), end="")
        return 0
    event = _event(arguments.tariff)
    data = event["data"]
    if arguments.json:
        print_json({"id": event["subject"], **data})
        return 0
    until = data.get("valid_to", "further notice")
    say(f"{data.get('title', event['subject'])}: from {data['valid_from']} until {until}\n")
    rows = [(group, rates) for group, rates in _rows(data) if (arguments.group or "") in group]
    names = [name for name in (*RATE_NAMES, "sale_clause", "distribution_clause") if any(name in r for _, r in rows)]
    print_table(["group", *names], ([group, *map(rates.get, names)] for group, rates in rows), "No such group.")
    if not arguments.group:
        say()
        print_table(["rule", "parameters"], _flattened("", data.get("rules", {})))
        for assumption in data.get("assumptions", ()):
            say(f"Assumed: {assumption}")
    return 0


def _flattened(path: str, value: Any) -> Iterator[tuple[str, str]]:
    """A row for each table of plain values."""
    entries = dict(enumerate(value, 1)) if isinstance(value, list) else value
    nested = {k: v for k, v in entries.items() if isinstance(v, dict) or (isinstance(v, list) and dict in map(type, v))}
    if path.count(".") >= 2:
        nested = {}
    if plain := [f"{key} {_spelled(item)}" for key, item in entries.items() if key not in nested]:
        yield path, ", ".join(plain)
    for key, item in nested.items():
        yield from _flattened(f"{path}.{key}".lstrip("."), item)


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key} {item}" for key, item in value.items())
    return "/".join(map(str, value)) or "unknown" if isinstance(value, list) else str(value)


def check(arguments: Namespace) -> int:
    event = _event(arguments.tariff)
    found = _summary(event)
    rules = "its own rules" if "rules" in event["data"] else "the previous version's rules"
    say(f"{found['tariff']} is valid: {found['rows']} rows of rates from {found['valid_from']}, with {rules}.")
    if found["unreadable"]:
        say(f"Bills that need these rates are held: {', '.join(found['unreadable'])}.")
    return 0


def event(arguments: Namespace) -> int:
    print_json(_event(arguments.tariff))
    return 0
