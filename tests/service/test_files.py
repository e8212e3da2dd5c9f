"""Files as people save them."""

import io
import json
import zipfile
from datetime import date, datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.errors import Refused
from tests.support.events import january
from tests.support.tables import read, workbook

EXAMPLES = Path(__file__).parents[2] / "examples"
PLAIN = "point,meter,at,m3\nŁódź-1,M-1,2025-01-01,1000\nŁódź-1,M-1,2025-02-01,1087\n"
POLISH = "Punkt poboru;Gazomierz;Data odczytu;Stan\nŁódź-1;M-1;01.01.2025;1 000,0\nŁódź-1;M-1;01.02.2025;1\xa0087,0\n"
EXPECTED = [("Łódź-1", "M-1", date(2025, 1, 1), 1000), ("Łódź-1", "M-1", date(2025, 2, 1), 1087)]


def readings(content, **conventions):
    return [(e.subject, e.data.meter, e.data.at, e.data.m3) for e in read(content, **conventions)]


@pytest.mark.parametrize(("point", "encoding"), [("PÓŁNOC", "cp1250"), ("PÓŁNOC", "utf-8"), ("Львів", "utf-8")])
def test_text_that_is_valid_in_both_encodings_is_read_as_meant(point, encoding):
    assert {found[0] for found in readings(PLAIN.replace("Łódź-1", point).encode(encoding))} == {point}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1250"])
@pytest.mark.parametrize("text", [PLAIN, POLISH, POLISH.replace(";", "\t").replace("\n", "\r\n")])
def test_encodings_and_delimiters_give_the_same_events(text, encoding):
    assert readings(text.encode(encoding)) == EXPECTED
    assert [event.id for event in read(text.encode(encoding))] == [event.id for event in read(PLAIN)]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("point,meter,at,m3", " POINT , Meter,AT,M³"),
        "Odczyty gazomierzy, luty 2025\n\n;;;\n" + POLISH.replace("\n", "\n;;;\n\n"),
        "sep=;\n" + POLISH.replace("Stan", "Stan licznika [m3];Uwagi").replace("Gazomierz", "Nr gazomierza"),
        POLISH.replace("1 000,0", '"1.000,00"').replace("01.02.2025", "1 lutego 2025 r."),
        PLAIN.replace("1087", '"1,087.0"').replace("2025-02-01", "2025-01-31T23:00:00Z"),
        PLAIN.replace("\n", "\r") + "point,meter,at,m3",
    ],
)
def test_headers_titles_and_spellings_give_the_same_events(text):
    assert readings(text) == EXPECTED


def test_a_workbook_gives_the_same_events():
    rows = [["Łódź-1", "M-1", date(2025, 1, 1), 1000], [], ["Łódź-1", "M-1", "01.02.2025", 1087.0]]
    assert readings(workbook(["Raport"], ["Punkt poboru", "Gazomierz", "Data odczytu", "Stan"], *rows)) == EXPECTED
    assert readings(workbook(["point", "meter", "at", "m3"], [17, "M", date(2025, 1, 1), 1.087]))[0][::3] == (
        "17",
        pytest.approx(1.087),
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("2025-02-01", "01/02/2025"), "line 3: at: '01/02/2025' is ambiguous.*--dates dmy"),
        (PLAIN.replace("1087", '"1,087"'), "line 3: m3: '1,087' is ambiguous.*--decimal comma"),
        (PLAIN.replace("1087", "1,087"), "line 3: the row has more cells"),
        (PLAIN.replace("Łódź-1", "8.01859E+21"), "line 2: point: .*spreadsheet.*as text"),
        (
            workbook(["point", "meter", "at", "m3"], [8.01859e21, "M", date(2025, 1, 1), 1]),
            "Odczyty': line 2: .*as text",
        ),
        (PLAIN.replace("M-1,2025-02", ",2025-02"), "line 3: meter: the cell is empty"),
        (PLAIN.replace("1087", "-5"), "line 3: .*negative"),
        (PLAIN.replace("2025-02-01", "30.02.2025"), "line 3: .*impossible date"),
        (PLAIN.replace("2025-02-01", "2025-01-01"), "line 3: m3: line 2 gives another value"),
        (PLAIN.replace("meter", "metter"), "unknown column 'metter'; did you mean 'meter'"),
        (PLAIN.replace("m3", "Zużycie [kWh]"), "no column for m3"),
        ("hello\n", "no table header"),
        (PLAIN.encode() + PLAIN.encode("cp1250"), "line 5: not UTF-8"),
        (b"\xff title\n" + PLAIN.encode(), "line 1: not UTF-8"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04 cut short", "not a readable XLSX"),
        ('[{"specversion": "1.0"', "not closed"),
        ("\n" + json.dumps(january()[0]) + "\n{oops\n", "line 3: not JSON"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_what_is_ambiguous_or_broken_gets_its_line_cause_and_way_out(content, message):
    with pytest.raises(Refused, match=message):
        read(content)


def test_an_option_or_another_row_settles_what_is_ambiguous():
    slashes = PLAIN.replace("2025-02-01", "01/02/2025")
    assert readings(slashes, dates="dmy") == readings(slashes + "Łódź-1,M-1,13/02/2025,1100")[:2] == EXPECTED
    assert readings(slashes, dates="mdy")[1][2] == date(2025, 1, 2)
    assert readings(PLAIN.replace("1087", '"1,087"'), decimal="point") == EXPECTED


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_autumn_hour_is_told_apart_by_the_order_of_rows(order):
    rows = [f"P;M;26.10.2025 {hour}:00;{m3}\n" for m3, hour in enumerate(["01", "02", "02", "03"], 1)]
    (event,) = read("Punkt;Gazomierz;Data;Zużycie\n" + "".join(rows[::order]))
    assert (event.data.start, event.data.m3) == (datetime.fromisoformat("2025-10-26T01:00+02:00"), [1, 2, 3, 4])


def test_one_of_the_two_repeated_hours_alone_is_ambiguous_and_a_missing_row_is_a_gap():
    with pytest.raises(Refused, match=r"line 2: .*ambiguous.*\+02:00"):
        read("point,meter,start,m3\nP,M,2025-10-26 02:00,1\n")
    days = read("point,meter,start,m3\nP,M,2025-01-01,1\nP,M,2025-01-02,2\nP,M,2025-01-04,4\n")
    assert [(e.data.start.day, e.data.step, e.data.m3) for e in days] == [(1, "day", [1, 2]), (4, "day", [4])]


def test_a_calorific_value_with_three_decimals_is_not_thousands():
    (event,) = read("Obszar;Miesiąc;Ciepło spalania [MJ/m³]\nA-1;01.2025;39,600\n")
    assert (event.data.month, event.data.in_kwh()) == (date(2025, 1, 1), 11)


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_gives_the_same_events_as_json_lines(indent):
    events = [one | {"note": 'a "}" and a \\'} for one in january()]
    from_lines = read("\n\n".join(map(json.dumps, events)).encode("utf-16"))
    from_array = read(json.dumps(events, indent=indent))
    assert len(from_array) == 3
    assert all(a.says_the_same(b) for a, b in zip(from_array, from_lines, strict=True))


def test_a_workbook_that_unpacks_to_too_much_is_refused_unread():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 31_000_000)
    with pytest.raises(Refused, match="too large when unpacked"):
        read(content.getvalue())


SAMPLES = [
    POLISH.encode(),
    json.dumps(january(), indent=1).encode(),
    b"point,meter,start,hour,m3\nP,M,26.10.2025,02:00,1\nP,M,26.10.2025,02:00,2\n",
    (EXAMPLES / "calorific-values.csv").read_bytes(),
    workbook(["point", "meter", "at", "m3"], ["P", "M", date(2025, 1, 1), 1]),
]


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(SAMPLES), st.data())
def test_a_damaged_file_is_read_or_refused_and_nothing_else(sample, data):
    place = data.draw(st.integers(0, len(sample)))
    noise = data.draw(st.binary(max_size=6) | st.text('0123456789.,;:/-+ "TZ\n{}[]', max_size=8).map(str.encode))
    try:
        events = read(sample[:place] + noise + sample[place + data.draw(st.integers(0, 4)) :])
    except Refused as error:
        assert str(error).startswith("f")
    else:
        assert all(event.subject for event in events)
