"""Each bad event gets one plain reason, and no input makes a parser raise anything else."""

import contextlib
import json
import random
from datetime import date
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from events import limits
from events.parsing import BadEvent, parse_event, parse_record
from projections.core.book import Book
from tests.support import scenarios
from tests.support.events import amendment, bill, event, household, parsed, reading, run

READING = reading("2025-02-01", 1250)
seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)


def with_data(one, **fields):
    return json.dumps(one | {"data": one["data"] | fields}).encode()


def with_m3(text):
    return json.dumps(READING).replace("1250}", text + "}").encode()


def encoded(one):
    return json.dumps(one).encode()


BAD = [
    (b"", "empty"),
    (None, "tombstone"),
    (b"{", "not JSON"),
    (b"[1]", "must be a JSON object"),
    (b"\xff\xfe{}", "not UTF-8"),
    (b'{"a":"\x00"}', "NUL"),
    (with_data(READING, meter="M\0"), "NUL"),
    (with_data(READING, meter="\ud800"), "lone surrogate"),
    (b"[" * 100_000, "nested"),
    (encoded(READING | {"extension": json.loads("[" * 20 + "]" * 20)}), "nested"),
    (b" " * (limits.EVENT_BYTES + 1), "too large"),
    (encoded(READING | {"specversion": "0.3"}), "specversion"),
    (encoded(READING | {"subject": None}), "subject is missing"),
    (encoded(READING | {"id": 7}), "id must be a text"),
    (encoded(READING | {"source": "gasbill"}), "reserved"),
    (encoded(READING | {"type": "meter.reed"}), "did you mean 'meter.read'"),
    (encoded(READING | {"time": "2025-10-26T02:30:00"}), "ambiguous"),
    (with_m3("-1"), "negative"),
    (with_m3("NaN"), "not JSON"),
    (with_m3('"NaN"'), "not a number"),
    (with_m3("true"), "not a number"),
    (with_m3("1e999999999"), "too large"),
    (with_m3('"1e999999999"'), "not a number in range"),
    (with_m3('"1e-999999999"'), "not a number in range"),
    (with_m3("1" + "0" * 30), "too large"),
    (with_data(READING, at="2025-02-30"), "impossible date"),
    (with_data(READING, at="0001-01-01"), "outside the years"),
    (with_data(READING, at=20250201), "not a date"),
    (with_data(READING, at="2025-03-30T02:30:00"), "does not exist"),
    (with_data(household(), capacty=500), "unknown field 'capacty' (did you mean 'capacity'?)"),
    (
        with_data(household(), distribution={"tariff": "psg", "group": "W-4_TA", "varient": "x"}),
        "did you mean 'variant'",
    ),
    (with_data(household(), distribution=None), "needs sale, distribution or both"),
    (with_data(household(), hourly="no"), "hourly"),
    (
        encoded(event("overrun.excused", ref="X", start="2025-02-02", to="2025-02-01", cause="consent")),
        "must end after",
    ),
    (encoded(amendment("4.250 zł/month")), "needs a number and the unit gr/kWh or zł/kWh or zł/m3"),
    (encoded(amendment("4.250")), "needs a number and the unit"),
    (encoded(event("calorific_value.published", month="2025-01", kwh_per_m3="39.5")), "outside 1 to 20"),
    (encoded(event("vat_rate.published", "gaz", valid_from="2025-01-01", percent=8)), '"gas" or "standard"'),
    (encoded(event("meter.recorded", meter="M", start="2025-01-01", m3=[1] * 9001)), "at most 9000"),
    (encoded(event("meter.recorded", meter="M", start="2025-01-01", m3=[1, None])), "not a number"),
    (encoded(event("meter.recorded", meter="M", start="2025-01-01T06:30:00Z", m3=[1])), "whole hour"),
    (encoded(run("2026-01-01")), "in the future"),
]


@pytest.mark.parametrize(("raw", "cause"), BAD, ids=[f"{n} {cause}" for n, (_, cause) in enumerate(BAD)])
def test_a_bad_event_is_refused_with_its_cause(raw, cause):
    with pytest.raises(BadEvent) as refused:
        parse_event(raw, today=date(2025, 6, 1))
    assert cause in str(refused.value)
    assert len(str(refused.value)) < 400


def test_numbers_are_the_decimals_they_spell():
    assert parse_event(with_m3("0.1"))[0].data.m3 == Fraction(1, 10)
    assert parse_event(with_m3('"1250.000000000000000000001"'))[0].data.m3 == 1250 + Fraction(1, 10**21)


def test_a_repeat_may_be_spelt_differently_and_a_conflict_is_refused():
    book = Book()
    assert book.add(parsed(READING))
    respelt = READING | {"time": "2025-02-01T13:00:00+01:00", "traceparent": "x"}
    assert not book.add(parse_event(with_data(respelt, m3="1250.0", by="operator"))[0])
    with pytest.raises(BadEvent, match="conflict"):
        book.add(parse_event(with_data(READING, m3=1251))[0])


@pytest.mark.parametrize(("value", "cause"), [(None, "ce_id is null"), (b"\xff", "ce_id is not UTF-8")])
def test_a_broken_attribute_header_is_named(value, cause):
    with pytest.raises(BadEvent, match=cause):
        parse_record(b"{}", [("ce_specversion", b"1.0"), ("ce_id", value)])


def test_too_many_bills_at_one_point_are_refused():
    plan = event("advances.agreed", contract="C-1", start="2015-01-01", every_days=1, annual_m3=900)
    with pytest.raises(BadEvent, match="more than 2000 bills"):
        bill([household(start="2015-01-01"), plan, run("2025-01-01")])


@seeded
@given(st.binary(max_size=60), st.integers(0, 170), st.integers(0, 5))
def test_damaged_bytes_are_accepted_or_refused_and_nothing_else(noise, place, length):
    raw = encoded(READING)
    try:
        found, body = parse_event(raw[:place] + noise + raw[place + length :])
    except BadEvent as error:
        assert str(error)
    else:
        assert parse_event(body.encode())[0].says_the_same(found)


ODD = [None, True, 0, 1, -1, 10**14, "0.0000001", 1e300, "", "auto", "psg", "anco", "M-1", "C-1", [], [0], {}]
ODD += ["1990-01-01", "2100-12-31", "2025-01-31T23:59:59Z", "2025-01-15", "2021-06-15T05:00:00+14:00"]
ODD += ["0 gr/kWh", "9 zł/m3", "1 zł/month"]


@pytest.mark.parametrize("path", scenarios.FILES, ids=lambda path: path.stem)
def test_odd_values_in_any_field_are_refused_billed_or_held(path):
    chance, accepted = random.Random(path.stem), 0
    for _ in range(6):
        book = Book()
        for one in scenarios.events_of(path):
            if one["type"] != "billing.run" and chance.random() < 0.3:
                one["data"][chance.choice(list(one["data"]))] = chance.choice(ODD)
            with contextlib.suppress(BadEvent):
                accepted += book.add(parsed(one))
                book.settle()
    assert accepted
