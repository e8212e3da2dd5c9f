"""The types of the API's answers that the operations give as plain JSON, and of its errors."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from events import outputs
from events.envelope import Json
from projections.core.checks.unmatched import Unmatched
from service.operations.explain import Change, Fact

_BYTES = {"type": "string", "format": "binary"}


class Problem(BaseModel):
    detail: str = Field(description="The cause, in plain words")


def problems(*codes: int) -> dict[int | str, dict[str, Any]]:
    meanings = {
        400: "Refused",
        401: "No valid token",
        403: "The token does not allow it, or the request came from another site",
        404: "Not found",
        413: "The body is too large",
        422: "A parameter or the body is malformed",
        503: "PostgreSQL or Kafka does not answer",
    }
    return {code: {"model": Problem, "description": meanings[code]} for code in codes or meanings}


def answers(model: Any, code: int = 200) -> dict[str, Any]:
    """Describes a route's answer, and leaves its body as the operation gave it."""
    return {"responses": {code: {"model": model}}}


def files(*media_types: str) -> dict[int | str, dict[str, Any]]:
    """The general type comes first, as client generators know no other for bytes."""
    content = {name: {"schema": _BYTES} for name in ("application/octet-stream", *media_types)}
    return {200: {"description": "A file", "content": content}}


class Envelope(BaseModel):
    specversion: str
    id: str
    source: str
    type: str
    subject: str
    time: str


class LoggedEvent(Envelope):
    data: Json


class BillEvent(Envelope):
    data: outputs.Bill


class FlagEvent(Envelope):
    data: outputs.Flagged


class LogItem(BaseModel):
    position: int
    stored_at: datetime
    event: LoggedEvent
    state: Literal["retracted", "overruled", "partly overruled", "waiting", "rejected"] | None = None
    because: str | None = Field(default=None, description="The event that retracts or overrules it")


class PointItem(BaseModel):
    point: str
    parked: str | None
    customer: str | None


class HeldBill(BaseModel):
    point: str
    bill: str
    kind: str
    contract: str | None
    starts_on: date
    ends_on: date
    standing_version: int
    reason: str
    message: str


class Letter(BaseModel):
    id: str
    position: int
    time: datetime
    state: Literal["open", "retried", "dismissed"]
    reason: str
    topic: str
    partition: int
    offset: int
    size: int
    text: str
    truncated: bool


class WholeLetter(Letter):
    raw_base64: str | None
    key_base64: str | None
    headers: list[outputs.Header]


class OpenPeriod(BaseModel):
    """A bill's fields, or a hold's `reason` and `message`."""

    bill: str
    contract: str
    customer: str
    period: outputs.Period
    basis: str | None = None
    m3: str | None = None
    kwh: str | None = None
    lines: list[outputs.Line] = []
    net: str | None = None
    vat: str | None = None
    gross: str | None = None
    reason: str | None = None
    message: str | None = None


class BillVersion(BaseModel):
    document: BillEvent
    issued_at: datetime
    changes: list[Change]
    causes: list[Fact]


class HoldCause(BaseModel):
    reason: str
    message: str


class ExplainedBill(BaseModel):
    bill: str
    point: str
    versions: list[BillVersion]
    evidence: list[Fact] = Field(description="The last version's, in its order")
    hold: HoldCause | None


class _Paged(BaseModel):
    next: str | None = Field(description="Give it as `after` to go on; null on the last page")


class PointPage(_Paged):
    items: list[PointItem]


class LogPage(_Paged):
    items: list[LogItem]


class BillPage(_Paged):
    items: list[BillEvent]


class HoldPage(_Paged):
    items: list[HeldBill]


class UnmatchedPage(_Paged):
    items: list[Unmatched]


class FlagPage(_Paged):
    items: list[FlagEvent]


class LetterPage(_Paged):
    items: list[Letter]


class StoredRun(BaseModel):
    id: str
    through: date


class Rebuilt(BaseModel):
    points: int


class Republished(BaseModel):
    documents: int


class Retracted(BaseModel):
    retracted: int


class Entered(BaseModel):
    events: list[str] = Field(description="As source/id")


class Alive(BaseModel):
    status: str


class Readiness(BaseModel):
    ready: bool
    troubles: dict[str, str]
