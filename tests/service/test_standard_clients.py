"""The forms in which CloudEvents SDKs and Confluent's serializers send an event."""

import json
from base64 import b64encode

import pytest

from events.envelope import load_event
from events.parsing import BadEvent, parse_record
from tests.support.events import reading

EVENT = reading("2025-02-01", 1250)
ATTRIBUTES = {name: value for name, value in EVENT.items() if name != "data"}
HEADERS = [(f"ce_{name}", value.encode()) for name, value in ATTRIBUTES.items()]
DATA, SCHEMA_ID = json.dumps(EVENT["data"]).encode(), b"\0\0\0\1\xfe"


def encoded(data, **more):
    return json.dumps(ATTRIBUTES | {"data_base64": b64encode(data).decode()} | more).encode()


@pytest.mark.parametrize(
    ("value", "headers"),
    [
        (encoded(DATA), []),
        (encoded(SCHEMA_ID + DATA), []),
        (SCHEMA_ID + json.dumps(EVENT).encode(), []),
        (SCHEMA_ID + DATA, HEADERS),
    ],
)
def test_each_form_is_stored_as_the_plain_event(value, headers):
    event, text = parse_record(value, headers)
    assert json.loads(text) == EVENT
    assert event.says_the_same(load_event(json.dumps(EVENT), 0))


def test_binary_mode_keeps_extension_attributes_and_none_can_replace_the_data():
    more = [("ce_traceparent", b"00-4b"), ("ce_blob", b"\xff\0"), ("ce_data", b"{}"), ("ce_data_base64", b"e30=")]
    _, text = parse_record(DATA, [*HEADERS, *more, ("other", b"x")])
    assert json.loads(text) == EVENT | {"traceparent": "00-4b", "blob": "\\xff\\x00"}


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (encoded(DATA, data_base64="{not base64}"), "is not base64"),
        (encoded(DATA, data_base64=7), "is not base64"),
        (encoded(b"m3=7"), "data_base64: not JSON"),
        (json.dumps(EVENT | {"data_base64": "e30="}).encode(), "not both"),
        (b'{"data_base64":"e30="}', "specversion"),
        (b"\0\0\0\0\1\x06M-1", "not JSON"),
    ],
)
def test_a_wrong_form_is_refused_with_its_cause(value, cause):
    with pytest.raises(BadEvent, match=cause):
        parse_record(value, [])
