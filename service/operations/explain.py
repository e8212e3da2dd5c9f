"""Why a bill says what it says, and what changed between its versions."""

from collections import Counter
from datetime import datetime

from pydantic import BaseModel, Field

from events.envelope import DOCUMENT_SOURCE, Json
from events.packing import stored_json
from events.store import Connection
from projections.core.exact import grosz_of, money
from service.descriptions import describe_event
from service.errors import NotFound
from service.operations.history import END_OF_TIME


class Fact(BaseModel):
    source: str
    id: str
    type: str
    stored_at: datetime | None
    summary: str
    event: Json = Field(default={}, exclude=True)


class Change(BaseModel):
    what: str
    before: str | None
    after: str | None


class Version(BaseModel):
    document: Json
    issued_at: datetime
    changes: list[Change]
    causes: list[Fact]


class Explanation(BaseModel):
    """`evidence` is that of the last version, in its order, so a line's `evidence` indexes it."""

    bill: str
    point: str
    versions: list[Version]
    evidence: list[Fact]
    hold: Json | None


async def explain(
    connection: Connection, bill: str, as_of: datetime | None = None, version: int | None = None
) -> Explanation:
    """It reads the log alone, so it shows what was issued and not what today's code would calculate."""
    rows = await connection.fetch(
        """SELECT stored_at, body FROM events WHERE id > $1 || ':' AND id < $1 || ';' AND source = $2
        AND stored_at <= $3
        ORDER BY position""",
        bill.replace("\0", ""), DOCUMENT_SOURCE, as_of or END_OF_TIME,
    )  # fmt: skip
    issued: list[tuple[datetime, Json]] = []
    hold, point = None, None
    for stored_at, body in rows:
        document = stored_json(body)
        data = document["data"]
        if data.get("bill") != bill or (version and len(issued) == version):
            continue
        point = document["subject"]
        hold = {"reason": data["reason"], "message": data["message"]} if data.get("reason") else None
        if "lines" in data:
            issued.append((stored_at, document))
    if point is None or (version and len(issued) < version):
        what = f"version {version} of bill" if version else "bill"
        raise NotFound(f"no {what} {bill!r}{' at that time' if as_of else ''}; `gasbill bills POINT` lists them")
    evidence = issued[-1][1]["data"]["evidence"] if issued else []
    facts = await _facts(
        connection, evidence + [cause for _, document in issued for cause in document["data"]["causes"]]
    )
    versions = [
        Version(
            document=document,
            issued_at=stored_at,
            changes=_changes(issued[index - 1][1]["data"], document["data"]) if index else [],
            causes=[facts[cause["source"], cause["id"]] for cause in document["data"]["causes"]],
        )
        for index, (stored_at, document) in enumerate(issued)
    ]
    behind = [facts[reference["source"], reference["id"]] for reference in evidence]
    return Explanation(bill=bill, point=point, versions=versions, evidence=behind, hold=hold)


async def _facts(connection: Connection, references: list[Json]) -> dict[tuple[str, str], Fact]:
    wanted = list({(reference["source"], reference["id"]) for reference in references})
    rows = await connection.fetch(
        """SELECT wanted.source, wanted.id, stored_at, body FROM unnest($1::text[], $2::text[]) wanted (source, id),
        LATERAL (SELECT stored_at, body FROM events WHERE id = wanted.id AND source = wanted.source OFFSET 0) found""",
        [source for source, _ in wanted],
        [event_id for _, event_id in wanted],
    )
    facts = {}
    for source, event_id, stored_at, body in rows:
        event = stored_json(body)
        summary = describe_event(event)
        facts[source, event_id] = Fact(
            source=source, id=event_id, type=event["type"], stored_at=stored_at, summary=summary, event=event
        )
    return facts


def figures(data: Json) -> dict[str, str | None]:
    """A version's comparable figures, with its lines summed by charge."""
    charges: Counter[str] = Counter()
    for line in data["lines"]:
        charges[line["charge"]] += grosz_of(line["net"])
    return {
        "period end": data["period"]["end"][:10],
        **{name: data[name] for name in ("customer", "basis", "m3", "wk", "kwh")},
        **{charge: money(net) for charge, net in charges.items()},
        **{name: data[name] for name in ("net", "vat", "gross")},
        **data.get("settlement", {}),
    }


def _changes(before: Json, after: Json) -> list[Change]:
    old, new = figures(before), figures(after)
    return [
        Change(what=name, before=old.get(name), after=new.get(name))
        for name in new | old
        if old.get(name) != new.get(name)
    ]
