"""A tariff's versions as they are in force, amendments included, and what differs between two."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from io import BytesIO
from typing import Any

import orjson
from pydantic import BaseModel, Field

from events.bundled import read_tariff
from events.envelope import AnyEvent, Json
from events.parsing import suggest
from events.payloads.publications import CalorificValuePublished, TariffAmended, TariffPublished
from events.tariff import RATE_NAMES
from events.values import Rate
from projections.core.calendar import LATEST
from projections.core.checks.typos import beside_predecessor, predecessors
from projections.core.checks.uses import AREA, Uses, row_name
from projections.core.exact import decimal
from projections.core.facts.catalog import Catalog
from projections.core.facts.tariffs import Stage
from service.errors import NotFound, Refused
from service.files.text import as_text


class TariffVersion(BaseModel):
    tariff: str
    title: str | None
    valid_from: date
    valid_to: date | None
    rows: int
    unreadable: list[str]
    event: str = Field(description="The publication, as source/id")
    amended_on: list[date]
    in_force: bool


class TariffChange(BaseModel):
    what: str
    old: str | None
    new: str | None


class AreaValues(BaseModel):
    area: str
    in_use: bool
    kwh_per_m3: dict[str, str | None] = Field(description="By month; null where it is missing")


def names(catalog: Catalog) -> list[str]:
    return [name for name in catalog.shared.subjects() if catalog.facts(name).stated(TariffPublished)]


def versions(catalog: Catalog, today: date) -> list[TariffVersion]:
    found = []
    for name in names(catalog):
        last_stages = {stage.version: stage for stage in catalog.tariff(name).stages}
        for version, stage in last_stages.items():
            if version:
                rows = dict(rows_in(document(stage)))
                found.append(
                    TariffVersion(
                        tariff=name,
                        title=version.data.title,
                        valid_from=version.data.valid_from,
                        valid_to=stage.end if stage.end < LATEST else None,
                        rows=len(rows),
                        unreadable=[f"{r} {n}" for r in rows for n in RATE_NAMES if rows[r].get(n) == "unreadable"],
                        event=version.label,
                        amended_on=sorted({event.data.valid_from for event in stage.amendments}),
                        in_force=version.data.valid_from <= today < stage.end,
                    )
                )
    return found


def stage_on(catalog: Catalog, name: str, day: date, or_nearest: bool = False) -> Stage:
    if not (stages := [stage for stage in catalog.tariff(name).stages if stage.version]):
        raise NotFound(f"no tariff {name!r} is known{suggest(name, names(catalog))}")
    stage = ([stage for stage in stages if stage.start <= day] or stages[:1])[-1]
    if not (or_nearest or stage.start <= day < stage.end):
        starts = dict.fromkeys(str(stage.version.data.valid_from) for stage in stages if stage.version)
        raise NotFound(f"tariff {name} has no version in force on {day}; its versions start on {', '.join(starts)}")
    return stage


def document(stage: Stage) -> Json:
    """In the shape of a tariff file."""
    assert stage.version
    data: Json = _plain(stage.version.data) | {"rules": _plain(stage.rules)}
    for amendment in (_plain(event.data) for event in stage.amendments):
        tables = [(data["groups"], amendment.get("groups", {}))]
        for variant, table in amendment.get("variants", {}).items():
            tables.append((data.setdefault("variants", {}).setdefault(variant, {}), table))
        for own, changed in tables:
            own |= {group: own.get(group, {}) | rates for group, rates in changed.items()}
    return data


def rows_in(data: Json) -> Iterator[tuple[str, Json]]:
    yield from data["groups"].items()
    for variant, groups in data.get("variants", {}).items():
        yield from ((row_name(group, variant), rates) for group, rates in groups.items())


def changes(old: Stage, new: Stage) -> list[TariffChange]:
    before, after = (dict(_leaves("", dict(rows_in(d)) | {"rules": d["rules"]})) for d in map(document, (old, new)))
    return [
        TariffChange(what=what, old=before.get(what), new=after.get(what))
        for what in after | before
        if before.get(what) != after.get(what)
    ]


def unchanged_rates(old: Stage, new: Stage) -> list[TariffChange]:
    before, after = (dict(_leaves("", dict(rows_in(document(stage))))) for stage in (old, new))
    same = (what for what in after if before.get(what) == after[what] and not what.endswith("_clause"))
    return [TariffChange(what=what, old=after[what], new=after[what]) for what in same]


def changes_by(catalog: Catalog, event: AnyEvent) -> list[TariffChange]:
    """What a shared fact that is not in effect would replace, beside its own values."""
    data = event.data
    if isinstance(data, TariffPublished | TariffAmended):
        before, after = predecessors(catalog, event.subject, data.valid_from), supposing(catalog, event)
        stage = after.tariff(event.subject).on(data.valid_from)
        return changes(before[0], stage) if before and stage.version else []
    return [TariffChange(what=what, old=old, new=new) for what, old, new in beside_predecessor(event, catalog)]


def supposing(catalog: Catalog, event: AnyEvent) -> Catalog:
    return catalog.shared.with_added(catalog.position, [replace(event, position=catalog.position)]).at(catalog.position)


def calorific_values(catalog: Catalog, uses: Uses, months: Sequence[date]) -> list[AreaValues]:
    used = {name for (name, row), until in uses.items() if row == AREA and until > months[0]}
    known = {name for name in catalog.shared.subjects() if catalog.facts(name).stated(CalorificValuePublished)}
    found = []
    for name in sorted(used | known, key=lambda name: (name not in used, name)):
        factors = {f"{month:%Y-%m}": catalog.area(name).of_month(month) for month in months}
        values = {month: f"{Decimal(decimal(one.value)):.3f}" if one else None for month, one in factors.items()}
        found.append(AreaValues(area=name, in_use=name in used, kwh_per_m3=values))
    return found


def rates_file(stage: Stage) -> str:
    """A tariff file with the rates alone, to start the next version from. It keeps the rules."""

    def spelled(value: object) -> str:
        return orjson.dumps(value).decode()

    data = document(stage)
    lines = [f"id = {spelled(stage.tariff)}", f"title = {spelled(data.get('title', stage.tariff))}"]
    lines.append(f"valid_from = {stage.end if stage.end < LATEST else data['valid_from']}")
    variants = {f"variants.{spelled(name)}": table for name, table in data.get("variants", {}).items()}
    for heading, table in {"groups": data["groups"], **variants}.items():
        lines.append(f"\n[{heading}]")
        for group, rates in table.items():
            lines.append(f"{spelled(group)} = {{ {', '.join(f'{n} = {spelled(v)}' for n, v in rates.items())} }}")
    return "\n".join(lines) + "\n"


def read_file(content: bytes, name: str) -> tuple[str, Json]:
    """A tariff file's id and data."""
    with as_text(BytesIO(content), name) as text:
        source = text.read()
    try:
        return read_tariff(source)
    except (ValueError, TypeError, RecursionError) as error:
        raise Refused(f"{name}: not a tariff file: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return {name: _plain(one) for name, one in value if name in value.model_fields_set and one is not None}
    if isinstance(value, dict):
        return {name: _plain(one) for name, one in value.items()}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, Rate | Fraction | date):
        return value.text if isinstance(value, Rate) else str(value) if isinstance(value, date) else decimal(value)
    return value


def _leaves(path: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) or (isinstance(value, list) and dict in map(type, value)):
        for name, one in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _leaves(f"{path} {name}".lstrip(), one)
    else:
        yield path, ", ".join(map(str, value)) if isinstance(value, list) else str(value)
