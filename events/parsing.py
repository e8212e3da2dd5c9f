"""Bytes from outside to a valid event, or to one plain reason why not."""

import difflib
from base64 import b64decode
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any, NoReturn, get_args

import orjson
from pydantic import BaseModel, ValidationError

from events import limits
from events.envelope import RESERVED_SOURCES, AnyEvent, Event
from events.payloads import PAYLOADS
from events.payloads.contracts import ContractStarted
from events.payloads.metering import MeterRecorded, RegisterState
from events.payloads.operations import BillingRun
from events.payloads.publications import VatRatePublished
from events.values import local_date, parse_instant, quoted

Headers = Sequence[tuple[str, bytes | None]]
_ATTRIBUTES = ("specversion", "id", "source", "type", "subject", "time")
_DATA_MEMBERS = ("data", "data_base64")
_SCHEMA_PREFIX_BYTES = 5  # Confluent's serializers write a zero and the schema's id before the JSON


class BadEvent(ValueError):
    """The message names the cause, in words meant for the sender."""


def parse_event(raw: bytes | None, today: date | None = None) -> tuple[AnyEvent, str]:
    """A structured CloudEvent and the text to store. With `today`, what lies far in the future is refused."""
    found, text = _decode(raw)
    if type(found) is not dict:
        raise BadEvent("an event must be a JSON object")
    if found.get("data_base64") is not None:
        return parse_event(_with_plain_data(found), today)
    if found.get("specversion") != "1.0":
        raise BadEvent(f'specversion must be "1.0", not {quoted(found.get("specversion"))}')
    event_id = _attribute(found, "id", limits.EVENT_ID_CHARACTERS)
    source = _attribute(found, "source", limits.EVENT_ID_CHARACTERS)
    subject = _attribute(found, "subject", limits.NAME_CHARACTERS)
    event_type = _attribute(found, "type", limits.NAME_CHARACTERS)
    if (model := PAYLOADS.get(event_type)) is None:
        raise BadEvent(f"unknown type {quoted(event_type)}{suggest(event_type, PAYLOADS)}")
    if source in RESERVED_SOURCES:
        raise BadEvent(f"the source {source!r} is reserved for gasbill's own events")
    try:
        time = parse_instant(_attribute(found, "time", 64))
    except BadEvent:
        raise
    except ValueError as error:
        raise BadEvent(f"time: {error}") from None
    if type(fields := found.get("data")) is not dict:
        raise BadEvent("data must be a JSON object")
    try:
        data = model.__pydantic_validator__.validate_python(fields)
    except ValidationError as error:
        raise BadEvent(f"{event_type}: {describe(error, model)}") from None
    if model is VatRatePublished and subject not in ("gas", "standard"):
        raise BadEvent(f'{event_type}: the subject must be "gas" or "standard", not {quoted(subject)}')
    event = Event(source, event_id, subject, time, data)
    if today and (fault := too_far_ahead(event, today)):
        raise BadEvent(f"{event_type}: {fault}")
    return event, text


def too_far_ahead(event: AnyEvent, today: date) -> str | None:
    """A mistyped year would spread a reading over decades, or let an event overrule all its corrections."""
    data, days = event.data, limits.RUN_DAYS_AHEAD
    limit = today + timedelta(days)
    if isinstance(data, RegisterState) and data.at > limit:
        found = f"at {data.at}"
    elif isinstance(data, MeterRecorded) and data.days()[1] > limit + timedelta(1):
        found = f"the end of the recording from {data.days()[0]}"
    elif isinstance(data, BillingRun) and data.through > limit:
        found = f"through {data.through}"
    elif event.time.date() >= limit and local_date(event.time) > limit:
        found = f"time {local_date(event.time)}"
    elif isinstance(data, ContractStarted) and ((data.billed_until or today) - today).days > limits.HANDOVER_DAYS_AHEAD:
        found, days = f"billed_until {data.billed_until}", limits.HANDOVER_DAYS_AHEAD
    else:
        return None
    return f"{found} is more than {days} days in the future"


def _with_plain_data(found: dict[str, Any]) -> bytes:
    if found.get("data") is not None:
        raise BadEvent("an event has either data or data_base64, not both")
    try:
        raw = b64decode(found["data_base64"], validate=True)
    except (ValueError, TypeError):
        raise BadEvent("data_base64 is not base64") from None
    try:
        _, text = _decode(_without_schema_id(raw))
    except BadEvent as error:
        raise BadEvent(f"data_base64: {error}") from None
    return _structured(found, text)


def _structured(attributes: dict[str, Any], data: str) -> bytes:
    """The data keeps the sender's spelling."""
    members = orjson.dumps({name: value for name, value in attributes.items() if name not in _DATA_MEMBERS})[1:-1]
    return b"{" + members + (b"," if members else b"") + b'"data":' + data.encode() + b"}"


def _without_schema_id(value: bytes | None) -> bytes | None:
    if value and value[0] == 0 and value[_SCHEMA_PREFIX_BYTES:].lstrip().startswith(b"{"):
        return value[_SCHEMA_PREFIX_BYTES:]
    return value


def parse_record(value: bytes | None, headers: Headers, today: date | None = None) -> tuple[AnyEvent, str]:
    """A Kafka record in structured or binary mode. Headers that are not CloudEvents attributes are ignored."""
    value = _without_schema_id(value)
    if not headers or not any(name == "ce_specversion" for name, _ in headers):
        return parse_event(value, today)
    attributes = {name[3:]: _header_text(name, content) for name, content in headers if name.startswith("ce_")}
    data, text = _decode(value)
    if type(data) is dict and "specversion" in data:
        return parse_event(value, today)  # structured, with the attributes repeated as headers
    return parse_event(_structured(attributes, text), today)


def _header_text(name: str, content: bytes | None) -> str | None:
    if name[3:] not in _ATTRIBUTES:  # an extension is never a reason to refuse an event
        return None if content is None else content.decode(errors="backslashreplace").replace("\0", "\\x00")
    if content is None:
        raise BadEvent(f"the header {name} is null")
    try:
        return content.decode()
    except UnicodeDecodeError:
        raise BadEvent(f"the header {name} is not UTF-8") from None


def _decode(raw: bytes | None) -> tuple[Any, str]:
    if not raw:
        raise BadEvent("the record is empty" if raw is not None else "the record is a tombstone: it has no value")
    if len(raw) > limits.EVENT_BYTES:
        raise BadEvent(f"the event is too large: {len(raw)} bytes, and the limit is {limits.EVENT_BYTES}")
    try:
        text = raw.decode().removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        raise BadEvent(f"not UTF-8: byte {error.start} is 0x{raw[error.start]:02x}") from None
    try:
        found = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        _refuse_json(text, error)
    if "\\u0000" in text and "\\u0000" in text.replace("\\\\", ""):
        raise BadEvent("a text in it contains a NUL character")
    if text.count("{") + text.count("[") > limits.NESTING_DEPTH:
        _check_depth(found, 1)
    return found, text.strip()


def _refuse_json(text: str, error: orjson.JSONDecodeError) -> NoReturn:
    near = text[max(0, error.pos - 1) : error.pos + 20]
    if "\0" in text:
        raise BadEvent("not JSON: it contains a NUL character") from None
    if "surrogate" in error.msg:
        raise BadEvent("not valid text: it contains a lone surrogate") from None
    if "infinity" in error.msg:
        raise BadEvent(f"a number is too large, near {quoted(near)}") from None
    if "depth" in error.msg or "recursion" in error.msg:
        raise BadEvent(f"nested more than {limits.NESTING_DEPTH} levels deep") from None
    raise BadEvent(f"not JSON: {error.msg} at character {error.pos + 1}, near {quoted(near)}") from None


def _check_depth(value: Any, depth: int) -> None:
    if depth > limits.NESTING_DEPTH:
        raise BadEvent(f"nested more than {limits.NESTING_DEPTH} levels deep")
    for item in value.values() if type(value) is dict else value if type(value) is list else ():
        if type(item) in (dict, list):
            _check_depth(item, depth + 1)


def _attribute(found: dict[str, Any], name: str, longest: int) -> str:
    value = found.get(name)
    if type(value) is str and 0 < len(value) <= longest:
        return value
    if value is None:
        raise BadEvent(f"{name} is missing")
    raise BadEvent(f"{name} must be a text of 1 to {longest} characters, not {quoted(value)}")


def suggest(word: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(word[: limits.NAME_CHARACTERS], [name for name in known if name != word], n=1)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


def describe(error: ValidationError, model: type[BaseModel]) -> str:
    """The first few faults, each with the path of its field."""
    faults = []
    for fault in error.errors(include_url=False, include_context=False)[:3]:
        path = ".".join(str(step)[:60] for step in fault["loc"])
        if fault["type"] == "extra_forbidden":
            faults.append(f"unknown field {path!r}{suggest(str(fault['loc'][-1]), _field_names(model))}")
        elif fault["type"] == "missing":
            faults.append(f"{path} is missing")
        elif fault["type"] == "value_error":
            faults.append((f"{path}: " if path else "") + fault["msg"].removeprefix("Value error, "))
        else:
            faults.append(f"{path}: {fault['msg']}, not {quoted(fault['input'])}")
    more = error.error_count() - len(faults)
    return "; ".join(faults) + (f"; and {more} more" if more else "")


def _field_names(annotation: Any) -> set[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        own = {field.alias or name for name, field in fields.items()}
        return own.union(*(_field_names(field.annotation) for field in fields.values()))
    return set().union(*map(_field_names, get_args(annotation)))
