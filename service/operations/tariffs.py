"""A tariff's versions as they are in force, amendments included, and what differs between two."""

from collections.abc import Iterator
from datetime import date
from fractions import Fraction
from typing import Any

from pydantic import BaseModel, Field

from events.envelope import Json
from events.parsing import suggest
from events.payloads.publications import TariffPublished
from events.tariff import RATE_NAMES
from events.values import Rate
from projections.core.calendar import LATEST
from projections.core.checks.uses import row_name
from projections.core.exact import decimal
from projections.core.facts.catalog import Catalog
from projections.core.facts.tariffs import Stage
from service.errors import NotFound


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
