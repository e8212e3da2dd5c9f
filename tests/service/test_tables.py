"""Registers, calorific values, contracts and meters in the shapes that other systems export."""

import io
from datetime import date
from fractions import Fraction

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.errors import Refused
from tests.support.events import event, household, parsed
from tests.support.tables import files_of, read, warnings, workbook

IDS = {"point": "P", "meter": "M"}
TWO_MONTHS = [("read", "M", "01-01", 1000), ("read", "M", "02-01", 1310), ("read", "M", "03-01", 1590)]
SWAP = [
    ("read", "A", "01-01", 1000), ("removed", "A", "01-15", 1150), ("installed", "B", "01-15", 3),
    ("read", "B", "02-01", 163),
]  # fmt: skip


def registers(text, **conventions):
    found = [(e.type[6:], e.data.meter, f"{e.data.at:%m-%d}", e.data.m3) for e in read(text, **IDS | conventions)]
    return sorted(found, key=lambda one: (one[2], one[0] == "installed"))


PLAIN = "Data odczytu;Stan;{}\n01.01.2025;1000;\n15.01.2025;{};{}\n01.02.2025;1310;\n01.03.2025;1590;"
READINGS = [
    ("Data od;Data do;Stan poprzedni;Stan bieżący;Zużycie\n01.01.2025;31.01.2025;1000;1310;310\n"
     "01.02.2025;28.02.2025;1310;1590;280\nRazem;;;;590", "Data do is read as the span's last day"),
    ("Previous reading date;Previous reading;Current reading date;Current reading;Type\n"
     "2025-01-01;1000;2025-01-15;1200;E\n2025-01-15;1200;2025-02-01;1310;A\n2025-02-01;1310;2025-03-01;1590;A",
     "1 × another system's estimate (E)"),
    ("Data odczytu;Odczyt poprzedni;Odczyt bieżący\n01.01.2025;900;1000\n01.02.2025;1000;1310\n01.03.2025;1310;1590",
     "a previous register with no date"),
    ("Data;Godzina;Stan\n01.01.2025;07:00;1000\n01.02.2025;18:30;1315\n01.02.2025;08:00;1310\n28.02.2025;24:00;1590",
     "1 × a later reading of a day that has one, from line 3"),
    (PLAIN.format("Typ odczytu", 1200, "Odczyt szacowany"), "estimate (Odczyt szacowany), from line 3"),
    (PLAIN.format("Uwagi", 1200, "szacunek"), "estimate (szacunek)"),
    (PLAIN.format("Czy szacunkowy", 1200, "TAK"), "estimate (Czy szacunkowy)"),
    (PLAIN.format("Status", 1200, "anulowany"), "a cancelled row"),
    (PLAIN.format("Uwagi", "-", "brak dostępu"), "1 × an empty value"),
    ("Data;Stan\ndd.mm.rrrr;m3\n01.01.2025;1000\n01.02.2025;1310\n01.03.2025;1590\nWygenerowano 2.03.2025",
     "an empty value"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "warning"), READINGS, ids=lambda value: value[:40])
def test_readings_as_they_come(text, warning):
    assert registers(text) == TWO_MONTHS
    assert warning in warnings(text, **IDS)


SWAPPED = "Gazomierz;Data;Stan;Typ odczytu\nA;01.01.2025;1000;\nA;15.01.2025;1150;{}\n"
SWAPPED += "B;15.01.2025;3;{}\nB;01.02.2025;163;"
SWAPS = [
    SWAPPED.format("Demontaż", "Montaż"),
    SWAPPED.format("wymiana", "Wymiana gazomierza"),
    SWAPPED.format("", ""),
    "Gazomierz;Od;Do;Stan początkowy;Stan końcowy\nA;01.01.2025;15.01.2025;1000;1150\nB;15.01.2025;01.02.2025;3;163",
]


@pytest.mark.parametrize("text", SWAPS)
def test_a_swap_among_readings_removes_one_meter_and_installs_the_other(text):
    assert registers(text) == SWAP


def test_parallel_meters_are_no_swap():
    text = "Gazomierz;Data;Stan\nA;01.01.2025;1\nB;01.01.2025;5\nA;01.02.2025;2\nB;01.02.2025;6"
    assert {one[0] for one in registers(text)} == {"read"}


METERS = [
    "Data wymiany;Stary gazomierz;Stan końcowy;Nowy gazomierz;Stan początkowy\n15.01.2025;A;1150;B;3",
    "Gazomierz;Data montażu;Stan przy montażu;Data demontażu;Stan przy demontażu\n"
    "A;;;15.01.2025;1150\nB;15.01.2025;3;;",
    "meter,event,at,m3\nA,removed,2025-01-15,1150\nB,installed,2025-01-15,3",
]


@pytest.mark.parametrize("text", METERS)
def test_meters_come_from_a_table(text):
    assert registers(text) == SWAP[1:3]


def test_any_heading_can_be_mapped_or_left_out():
    text = "Kiedy;Liczydło;Stan;Uwagi\n01.01.2025;1000;sprawny;po szacunku z grudnia"
    columns = [("at", "kiedy"), ("register", "Liczydło"), ("ignore", "Uwagi")]
    assert registers(text, columns=columns) == TWO_MONTHS[:1]
    with pytest.raises(Refused, match="no table has a column 'Licznik'"):
        registers(text, columns=[*columns, ("meter", "Licznik")])


def test_the_summary_says_how_a_table_was_read():
    files = files_of(PLAIN.format("Adres", "", "ul. Polna"), **IDS)
    list(files.events())
    assert files.read["f"].lines() == [
        "f: readings, 4 rows, 2025-01-01 to 2025-03-01, 590 m3 in all",
        "  used: Data odczytu (at), Stan (m3)",
        "  left out: Adres",
    ]


def test_a_sheet_of_numbers_with_no_known_header_is_pointed_out():
    book = openpyxl.load_workbook(io.BytesIO(workbook(["point", "meter", "at", "m3"], ["P", "M", "2025-01-01", 1])))
    book.create_sheet("Luty").append(["P", "M", "2025-02-01", 2])
    book.save(content := io.BytesIO())
    assert "sheet 'Luty': the sheet is left out" in warnings(content.getvalue())


DAILY = "".join(f"A;{day}.01.2025;{'11,6' if day == 31 else '11,29'}\n" for day in range(1, 32))
DAILY += "".join(f"A;{day}.02.2025;11\n" for day in range(1, 29))
CALORIFIC = [
    "Obszar;Rok;Miesiąc;Wk\nA;2025;1;11,300\nA;2025;luty;11",
    "ORCS;Rok;I;II;III\nA;2025;11,300;11;",
    "Ciepło spalania 2025 r.\nObszar;Nazwa;Styczeń;Luty\nA;Łódź;11,300;11,000",
    "area,2025-01,2025-02\nA,40.68,39.6",
    "ORCS;Jednostka;sty-25;lut-25\nA;MJ/m³;40,68;39,6",
    "Obszar;Od;Do;Wartość [kWh/m3]\nA;01.01.2025;31.01.2025;11,3\nA;01.02.2025;28.02.2025;11",
    "Obszar;Doba gazowa;Ciepło spalania\n" + DAILY + "A;01.03.2025;12",  # (30 × 11.29 + 11.6) ÷ 31 = 11.3
    workbook(["ORCS", date(2025, 1, 1), date(2025, 2, 1)], ["A", 11.3, 11]),
]


@pytest.mark.parametrize("text", CALORIFIC, ids=range(len(CALORIFIC)))
def test_calorific_values_as_they_come(text):
    assert [(e.subject, e.data.month, e.data.in_kwh()) for e in read(text)] == [
        ("A", date(2025, 1, 1), Fraction("11.3")),
        ("A", date(2025, 2, 1), 11),
    ]


def test_a_points_own_values_by_day():
    (found,) = read("Punkt poboru;Data;Ciepło spalania [MJ/m3]\nP;31.01.2025;39,6")
    assert (found.data.start, found.data.to, found.data.kwh_per_m3) == (date(2025, 1, 31), date(2025, 2, 1), 11)


START = "Punkt poboru;Umowa;Odbiorca;Data od;Obszar;Taryfa dystrybucyjna;Grupa dystrybucyjna;{}\n"
START += "P-1;C-1;K-1;01.01.2025;A-1;PSG;W-3.6_WA;{}"
ENDED = event("contract.ended", contract="C-1", on="2025-04-01", reason="ended")
CHANGED = event("contract.changed", contract="C-1", start="2025-03-01", capacity=300)
CONTRACTS = [
    (START.format("Adres", "ul. Polna"), [household()]),
    (START.format("Rozliczono do;Data do", "31.01.2025;31.03.2025"), [household(billed_until="2025-02-01"), ENDED]),
    (START.format("billed_until", "2025-01-31"), [household(billed_until="2025-01-31")]),
    (START.format("Moc umowna [kWh/h];Rejestrator;Akcyza;Cykl;Stawka zmienna [gr/kWh]",
                  "1 200;tak;NIE;wg odczytów;3,919"),
     [household(capacity=1200, hourly=True, excise=False, cycle="readings", variable_rate="3.919 gr/kWh")]),
    ("point,contract,from,capacity\nP-1,C-1,2025-03-01,300", [CHANGED]),
    ("PPG;Nr umowy;Data zmiany;Odbiorca\nP-1;C-1;01.03.2025;K-2",
     [event("contract.changed", contract="C-1", start="2025-03-01", customer="K-2")]),
    ("PPG;Nr umowy;Ostatni dzień\nP-1;C-1;31.03.2025", [ENDED]),
    ("PPG;Umowa;Zdarzenie;Data;Moc\nP-1;C-1;zmiana;01.03.2025;300\nP-1;C-1;koniec;01.04.2025;", [ENDED, CHANGED]),
]  # fmt: skip


@pytest.mark.parametrize(("text", "expected"), CONTRACTS, ids=range(len(CONTRACTS)))
def test_contracts_come_from_a_table(text, expected):
    assert [(one.subject, one.data) for one in read(text)] == [("P-1", parsed(one).data) for one in expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Data;Stan\n01.01.2025;1", "no column for point, meter; give --point and --meter"),
        ("PPG;Licznik;Kiedy;Stan\nP;M;01.01.2025;1", "say what 'Kiedy' is with --column at=HEADER"),
        ("Gdzie;Kiedy;Ile\nP;01.01.2025;1", "among 'Gdzie', 'Kiedy', 'Ile'; name the columns with --column"),
        ("PPG;Licznik;Data;Stan;Uwagi\nP;M;01.01.2025;1;chyba szacunek", "Uwagi: 'chyba szacunek' may say"),
        ("PPG;Licznik;Data;Stan;Typ odczytu\nP;M;01.01.2025;1;wymiana", "a swap needs two rows"),
        ("PPG;Licznik;Data;Stan\nP;M;01.01.2025 8:00;9\nP;M;01.01.2025 9:00;1", "Stan: the register falls within"),
        (
            "PPG;Licznik;Od;Do;Stan od;Stan do;Zużycie\nP;M;01.01.2025;01.02.2025;1;4;30",
            "Zużycie: '30' is not the 3 m3",
        ),
        ("PPG;Licznik;Data;Stan poprzedni;Stan\nP;M;01.01.2025;1;4\nP;M;01.02.2025;0;9", "a reading or a swap is"),
        ("PPG;Licznik;Data;Stan\nP;M;01.01.2052;1", "2052-01-01 is more than 45 days"),
        ("Obszar;Styczeń;Luty\nA;11;11", "'Styczeń' has no year"),
        ("Obszar;Data;Wk\nA;01.01.2025;11\nA;02.01.2025;11", "no month has all of its days"),
        ("Obszar;Od;Do;Wk\nA;01.01.2025;31.03.2025;11", "Do: an area's value is for one month"),
        (START.format("Moc umowna [m3/h]", 30), "Moc umowna .m3/h.: the value is in m3/h, and this contract needs"),
        (START.format("Zużycie roczne [kWh]", 9000), "needs it in m3"),
        (START.format("Cena gazu", "0,38"), "Cena gazu: a rate needs its unit"),
        (START.format("Rabat", "5%"), "'Rabat' may bear on the bills"),
        (START.format("Rozlicono do", "01.02.2025"), "did you mean 'billed_to'"),
        (START.format("Status", "rozwiązana"), "Status: 'rozwiązana' says that the contract is over"),
        (START.format("Data do", "01.02.2024"), "Data do: the contract ends before it starts"),
        (
            START.format("Moc", "") + "\nP-1;C-1;K-1;01.03.2025;A-1;psg;W-3.6_WA;9",
            "a later row needs the action change",
        ),
        (START.replace("Obszar;", "Uwagi;").format("Moc", ""), "a new contract needs its area"),
    ],
    ids=lambda value: value[-40:],
)
def test_a_refusal_names_the_column_and_the_cause(text, message):
    with pytest.raises(Refused, match=message):
        read(text)


SAMPLES = [text for text, _ in READINGS + CONTRACTS] + SWAPS + METERS + CALORIFIC[:-1]
SAMPLES += [
    "Doba gazowa;Godzina;Zużycie;Jednostka\n25.10.2025;1;5;m3\n25.10.2025;25;6;m3\n25.10.2025;25;66;kWh",
    "Data;Od;Do;Zużycie;Strefa czasowa\n30.03.2025;01:00;03:00;5;CET\n30.03.2025;03:00;04:00;6;CEST",
    "Od;Do;Zużycie;Krok\n26.10.2025 02:00;26.10.2025 02:30;5;h\n26.10.2025 23:30;26.10.2025 24:00;6;h",
    "Data;" + ";".join(map(str, range(1, 26))) + "\n26.10.2025" + ";1" * 25,
]
CELLS = sorted({cell for text in SAMPLES for line in text.split("\n") for cell in line.split(";")})
CELLS += ["31.12.9999 24:00", "01.01.0001", "1" * 40, "0,0000000000000000000000000000001", "2025-01-01T00:00+23:59"]


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(SAMPLES), st.data())
def test_a_table_with_cells_mixed_up_is_read_or_refused_and_nothing_else(sample, data):
    rows = [line.replace(",", ";" if ";" not in sample else ",").split(";") for line in sample.split("\n")]
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(CELLS) | st.text(max_size=4))
    try:
        events = read("\n".join(map(";".join, rows)).encode(errors="replace"), **IDS)
    except Refused as error:
        assert str(error).startswith("f")
    else:
        assert all(one.subject for one in events)
