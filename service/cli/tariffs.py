"""`gasbill tariffs`."""

import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import uuid4

import orjson

from events import bundled
from events.envelope import Json, envelope, load_event
from events.parsing import parse_event, suggest
from events.tariff import RATE_NAMES
from events.values import parse_day
from projections.core.checks.typos import Doubt, doubts_about, predecessors
from projections.core.checks.uses import Uses
from projections.core.facts.catalog import Catalog, SharedFacts
from projections.core.facts.tariffs import Stage
from service import clock
from service.cli import DIFFERENCES
from service.cli.terminal import print_json, print_table, say
from service.errors import Refused, Unreachable
from service.files.text import as_text, open_bytes
from service.operations import tariffs
from service.printing import warn

_CHANGES_SHOWN = 30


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


def _stored() -> tuple[Catalog, Uses] | None:
    """None with no database, or one that cannot be read: these commands also serve before there is one."""
    if not os.environ.get("GASBILL_DATABASE"):
        return None
    from projections.findings import in_use
    from projections.shared import SharedCache
    from service.cli.connected import Call, run_connected

    found: list[tuple[Catalog, Uses]] = []

    async def load(call: Call) -> None:
        found.append((await SharedCache().catalog(call.connection), await in_use(call.connection)))

    try:
        run_connected(load, Namespace())
    except (Refused, Unreachable) as error:
        warn([f"these are the bundled tariffs, as {error}"])
    return found[0] if found else None


def _known() -> tuple[Catalog, Uses]:
    return _stored() or (SharedFacts().with_added(0, bundled.bundled_events()).at(len(bundled.bundled_events())), {})


def _with(catalog: Catalog, event: Json) -> Stage:
    """The version as it would be in force."""
    later = tariffs.supposing(catalog, load_event(orjson.dumps(event), 0))
    return tariffs.stage_on(later, event["subject"], parse_day(event["data"]["valid_from"]))


def _summary(event: Json) -> Json:
    data = event["data"]
    unreadable = [
        f"{group} {name}"
        for group, rates in tariffs.rows_in(data)
        for name in RATE_NAMES
        if rates.get(name) == "unreadable"
    ]
    heading = {name: data.get(name) for name in ("title", "valid_from", "valid_to")}
    return {"tariff": event["subject"], **heading, "rows": len(list(tariffs.rows_in(data))), "unreadable": unreadable}


def _list_stored(arguments: Namespace, catalog: Catalog) -> None:
    found = tariffs.versions(catalog, clock.today())
    rows = [
        [t.tariff, t.valid_from, t.valid_to, "yes" * t.in_force, ", ".join(map(str, t.amended_on)), t.event, t.title]
        for t in found
    ]
    headings = ["tariff", "from", "until", "in force", "amended from", "event", "title"]
    return print_json(found) if arguments.json else print_table(headings, rows)


def listing(arguments: Namespace) -> int:
    if stored := _stored():
        _list_stored(arguments, stored[0])
        return 0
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
    name, is_file = arguments.tariff, arguments.tariff == "-" or Path(arguments.tariff).is_file()
    if known := None if is_file else _known() if arguments.on else _stored():
        stage = tariffs.stage_on(known[0], name, arguments.on or clock.today(), or_nearest=not arguments.on)
        event = {"subject": name, "data": tariffs.document(stage)}
    else:
        event = _event(name)
    data = event["data"]
    if arguments.json:
        print_json({"id": event["subject"], **data})
        return 0
    until = data.get("valid_to", "further notice")
    say(f"{data.get('title', event['subject'])}: from {data['valid_from']} until {until}\n")
    rows = [(group, rates) for group, rates in tariffs.rows_in(data) if (arguments.group or "") in group]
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


def _print_changes(changes: Sequence[tariffs.TariffChange], most: int | None = None) -> None:
    print_table(["what", "old", "new"], [[c.what, c.old, c.new] for c in changes[:most]], "Nothing differs.")
    if most and len(changes) > most:
        say(f"… and {len(changes) - most} more; `gasbill tariffs diff` lists them all.")


def diff(arguments: Namespace) -> int:
    catalog, _ = _known()

    def stage(text: str) -> Stage:
        if Path(text).is_file():
            return _with(catalog, _event(text))
        try:
            return tariffs.stage_on(catalog, arguments.tariff, parse_day(text))
        except ValueError as error:
            raise Refused(f"{error}, or name a tariff file") from None

    changes = tariffs.changes(stage(arguments.old), stage(arguments.new))
    print_json(changes) if arguments.json else _print_changes(changes)
    return 0


def _doubts(event: Json, catalog: Catalog, uses: Uses) -> list[Doubt]:
    return next(iter(doubts_about([load_event(orjson.dumps(event), 0)], catalog, uses).values()), [])


def check(arguments: Namespace) -> int:
    event, (catalog, uses) = _event(arguments.tariff), _known()
    found, doubts = _summary(event), _doubts(event, catalog, uses)
    rules = "its own rules" if "rules" in event["data"] else "the previous version's rules"
    verdict = "is well formed, but looks mistyped" if doubts else "is valid"
    say(f"{found['tariff']} {verdict}: {found['rows']} rows of rates from {found['valid_from']}, with {rules}.")
    if found["unreadable"]:
        say(f"Bills that need these rates are held: {', '.join(found['unreadable'])}.")
    if doubts:
        print_table(["what", ">old", ">new", "why"], [[d.what, d.old, d.new, d.why] for d in doubts])
        say("If it is published, the guard keeps it for approval.")
    elif before := predecessors(catalog, event["subject"], parse_day(found["valid_from"])):
        say(f"\nAgainst the version in force on {before[0].start}:")
        _print_changes(tariffs.changes(before[0], _with(catalog, event)), _CHANGES_SHOWN)
    return DIFFERENCES if doubts else 0


def event(arguments: Namespace) -> int:
    print_json(found := _event(arguments.tariff))
    warn([f"a typo? {doubt.text}" for doubt in _doubts(found, *_known())])
    return 0
