"""One true series of hours, written as many systems write it, is read back as that series."""

from collections import defaultdict
from datetime import UTC, date, datetime, timedelta

import pytest

from events.values import WARSAW
from service.errors import Refused
from tests.support.tables import read, warnings, workbook

HOUR = timedelta(hours=1)
IDS = {"point": "P", "meter": "M"}
DAYS = {"ordinary": date(2025, 1, 30), "spring": date(2025, 3, 28), "autumn": date(2025, 10, 24)}


def series(first, starts_at):
    """Four days' hours, each with its day, its number in that day and a volume of its own."""
    start, end = (datetime(d.year, d.month, d.day, starts_at, tzinfo=WARSAW) for d in (first, first + timedelta(4)))
    instant, counts, found = start.astimezone(UTC), defaultdict(int), []
    while instant < end:
        day = (instant.astimezone(WARSAW).replace(tzinfo=None) - starts_at * HOUR).date()
        counts[day] += 1
        found.append((instant, day, counts[day], 4 * len(found) + 4))
        instant += HOUR
    return found


def hours_read(content):
    return {e.data.start + n * HOUR: m3 for e in read(content, **IDS) for n, m3 in enumerate(e.data.m3)}


def local(instant, form="%H:%M"):
    return instant.astimezone(WARSAW).strftime(form)


def clock_plus_one(instant):
    return f"{int(local(instant, '%H')) + 1:02d}:00"


def parts(count):
    step = HOUR / count
    return lambda t, day, n, m3: [f"{day};{local(t + i * step)};{m3 // count}" for i in range(count)]


FULL = "%d.%m.%Y %H:%M"
# The header, and the rows of one hour.
EITHER_DAY = {
    "clock": ("{};Godzina;Zużycie", lambda t, day, n, m3: [f"{day};{local(t)};{m3}"]),
    "numbered": ("{};Godzina;Zużycie", lambda t, day, n, m3: [f"{day};{n};{m3}"]),
    "range": ("{};Godzina;Zużycie", lambda t, day, n, m3: [f"{day};{local(t)}-{local(t + HOUR)};{m3}"]),
    "short range": (
        "{};Godziny;Zużycie",
        lambda t, day, n, m3: [f"{day};{local(t, '%-H')} – {clock_plus_one(t)[:2]};{m3}"],
    ),
    "from and to": ("{};Od;Do;Zużycie", lambda t, day, n, m3: [f"{day};{local(t)};{local(t + HOUR)};{m3}"]),
    "end": ("{};Godzina do;Zużycie", lambda t, day, n, m3: [f"{day};{local(t + HOUR)};{m3}"]),
    "end up to 24:00": ("{};Koniec godziny;Zużycie", lambda t, day, n, m3: [f"{day};{clock_plus_one(t)};{m3}"]),
    "unnamed end": ("{};Godzina;Zużycie", lambda t, day, n, m3: [f"{day};{clock_plus_one(t)};{m3}"]),
    "end's number": ("{};Godzina;Zużycie", lambda t, day, n, m3: [f"{day};{int(local(t, '%H')) + 1};{m3}"]),
    "start's number": ("{};Godzina;Zużycie", lambda t, day, n, m3: [f"{day};{local(t, '%-H')};{m3}"]),
    "halves": ("{};Czas;Zużycie", parts(2)),
    "quarters": ("{};Czas;Zużycie", parts(4)),
    "instants": ("Od;Do;Zużycie", lambda t, day, n, m3: [f"{local(t, FULL)};{local(t + HOUR, FULL)};{m3}"]),
    "ends alone": ("Koniec;Zużycie", lambda t, day, n, m3: [f"{local(t + HOUR, FULL)};{m3}"]),
    "instant beside its day": ("{};Data i godzina;Zużycie", lambda t, day, n, m3: [f"{day};{local(t, FULL)};{m3}"]),
    "UTC": ("Timestamp (UTC);Volume", lambda t, day, n, m3: [f"{t:%Y-%m-%d %H:%M};{m3}"]),
    "zone": ("Start;Time zone;m3", lambda t, day, n, m3: [f"{local(t, FULL)};{local(t, '%Z')};{m3}"]),
    "kWh beside": ("{};Godzina;Ilość;j.m.", lambda t, d, n, m3: [f"{d};{n};{m3};m³", f"{d};{n};{11 * m3};kWh"]),
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("season", DAYS)
@pytest.mark.parametrize(("heading", "starts_at"), [("Doba gazowa", 6), ("Data", 0)])
@pytest.mark.parametrize("form", EITHER_DAY)
def test_hours_are_read_in_every_form_and_across_both_clock_changes(form, heading, starts_at, season, order):
    header, rows_of = EITHER_DAY[form]
    true = series(DAYS[season], starts_at)
    rows = [row for hour in true for row in rows_of(*hour)][::order]
    if form == "instant beside its day":
        heading = "Doba gazowa"
    assert hours_read("\n".join([header.format(heading), *rows])) == {instant: m3 for instant, _, _, m3 in true}


def test_a_date_whose_hours_run_past_midnight_is_a_gas_day_whatever_its_heading():
    true = series(DAYS["ordinary"], 6)
    text = "\n".join(["Data;Godzina;Zużycie", *(f"{day};{local(t)};{m3}" for t, day, _, m3 in true)])
    assert hours_read(text) == {instant: m3 for instant, _, _, m3 in true}
    assert "read as a gas day" in warnings(text, **IDS)


CLOCK = [f"{hour % 24:02d}:00" for hour in range(6, 30)]


@pytest.mark.parametrize("season", DAYS)
@pytest.mark.parametrize("padding", ["", "0"])
@pytest.mark.parametrize(
    ("heading", "starts_at", "labels", "label_of"),
    [
        ("Doba gazowa", 6, [f"H{n}" for n in range(1, 26)], lambda t, n: f"H{n}"),
        ("Doba gazowa", 6, [*CLOCK[:21], "02:00a", *CLOCK[21:]],
         lambda t, n: local(t) + "a" * t.astimezone(WARSAW).fold),
        ("Data", 0, ["1", "2", "3", "3a", *map(str, range(4, 25))],
         lambda t, n: str(int(local(t, "%H")) + 1) + "a" * t.astimezone(WARSAW).fold),
    ],
)  # fmt: skip
def test_a_column_for_each_hour(heading, starts_at, labels, label_of, padding, season):
    true, days = series(DAYS[season], starts_at), defaultdict(dict)
    for instant, day, number, m3 in true:
        days[day][label_of(instant, number)] = m3
    rows = [[day, *(own.get(label, padding) for label in labels), sum(own.values())] for day, own in days.items()]
    expected = {instant: m3 for instant, _, _, m3 in true}
    assert hours_read("\n".join(";".join(map(str, row)) for row in [[heading, *labels, "Suma"], *rows])) == expected
    assert hours_read(workbook([heading, *labels, "Suma"], *rows)) == expected


def test_an_hour_that_lacks_a_quarter_is_a_gap_and_is_counted():
    text = "Data;Zużycie\n" + "".join(f"01.01.2025 {t};1,5\n" for t in ("6:00", "6:15", "6:30", "6:45", "7:00", "7:30"))
    assert list(hours_read(text).values()) == [6]
    assert "skipped 1 × an hour that lacks some of its 15-minute parts, from line 6" in warnings(text, **IDS)


@pytest.mark.parametrize(
    "text",
    [
        "Data od;Data do;Zużycie\n01.01.2025;02.01.2025;1500\n02.01.2025;03.01.2025;2",
        "Data od;Data do;Zużycie\n01.01.2025;01.01.2025;1500\n02.01.2025;02.01.2025;2",
        "Data;Zużycie\n01.01.2025 00:00;1 500 m³\n02.01.2025 00:00;2m3\n03.01.2025 00:00;b.d.\nSuma:;1502",
        "Doba;Zużycie [tys. m3];Energia [kWh]\n01.01.2025;1,5;16500\n02.01.2025;0,002;22\n;1,502;16522",
        "Data;Zużycie;Zużycie\n;[kWh];[m3]\n01.01.2025;16500;1500\n02.01.2025;22;2",
        "Data;Ilość;Jednostka;Energia;Jednostka\n01.01.2025;1500;Nm3;16500;kWh\n02.01.2025;2000;dm3;22;kWh",
        "Data;Wielkość;Ilość\n01.01.2025;Objętość;1500\n01.01.2025;Energia;16500\n02.01.2025;Objętość;2",
        "Data;Zużycie;Status\n01.01.2025;1500;OK\n02.01.2025;2;Zatwierdzony\n03.01.2025;9;Wartość zastępcza",
        "Doba gazowa;Stan początkowy;Stan końcowy;Zużycie\n01.01.2025;0;1500;1500\n02.01.2025;1500;1502;2",
    ],
)
def test_daily_volumes_as_they_come(text):
    (event,) = read(text, **IDS)
    assert (event.data.start, event.data.step, event.data.m3) == (date(2025, 1, 1), "day", [1500, 2])


def test_a_day_from_six_to_six_is_one_day():
    (event,) = read("Od;Do;m3\n29.03.2025 06:00;30.03.2025 06:00;7\n30.03.2025 06:00;31.03.2025 06:00;8", **IDS)
    assert (local(event.data.start, FULL), event.data.step, event.data.m3) == ("29.03.2025 06:00", "day", [7, 8])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Data;Zużycie;Jednostka\n01.01.2025;11;kWh", "line 2: Jednostka: the value is in kWh"),
        ("Data;Zużycie;Miara\n01.01.2025;11;MWh", "Miara: the value is in MWh"),
        ("Data;Zużycie\n01.01.2025;11 kWh", "Zużycie: the value is in kWh"),
        ("Data;Zużycie\n;kWh\n01.01.2025;11", "'Zużycie .kWh.' is in kWh"),
        ("Zużycie w kWh\nData;Zużycie\n01.01.2025;11", "the title says kWh"),
        ("Data;Zużycie;Jednostka\n01.01.2025;1;m3\n02.01.2025;11;kWh", "line 3: .*no row in m³ beside it"),
        ("Data;Zużycie [m3];Jednostka\n01.01.2025;1;dm3", "two units"),
        ("Data;Zużycie;Jednostka\n01.01.2025;1;kg", "Jednostka: 'kg' is no unit.*--column ignore='Jednostka'"),
        ("Data od;Data do;Zużycie\n01.01.2025;31.01.2025;620", "Data do: .*one volume for many days"),
        ("Miesiąc;Zużycie\n01.2025;620", "'Miesiąc' gives one volume for many days"),
        ("Punkt;styczeń 2025;luty 2025\nP;620;500", "'styczeń 2025' gives one volume for many days"),
        ("Data;Zużycie\n01.01.2025;620\n01.02.2025;500", "Data: the rows are weeks apart"),
        ("Data;Ważne;Zużycie\n01.01.2025;31.01.2025;620", "Ważne: '31.01.2025' may say when"),
        ("Data;Zużycie;Mnożna\n01.01.2025;62;10", "Mnożna: '10'"),
        ("Data;Zużycie;Status\n01.01.2025;62;Q7", "Status: 'Q7' is not one of"),
        ("Doba;Godzina;Zużycie\n01.01.2025;1;5", "Doba: hour 1 starts at 06:00 or at midnight; pass --column gas_day"),
        ("Doba gazowa;Godzina;Zużycie\n01.01.2025;0;5\n01.01.2025;1;5", "Godzina: these numbers may be times"),
        ("Data;Godzina;Zużycie\n01.01.2025;1;5\n01.01.2025;25;5", "2025-01-01 has 24 hours"),
        ("Data;Godzina;Zużycie\n" + "".join(f"26.10.2025;{n};5\n" for n in range(1, 25)), "has 25 hours"),
        ("Data;Godzina;Zużycie\n" + "".join(f"30.03.2025;{n};5\n" for n in range(1, 25)), "has 23 hours"),
        ("Data;Godzina;Zużycie\n01.01.2025;;5\n01.01.2025;2;5", "line 2: Godzina: the cell is empty"),
        ("Data;Godzina;Zużycie\n30.03.2025;02:00;5", "does not exist in Warsaw"),
        ("Data;Godzina;Zużycie\n01.01.2025;06:00-14:00;5", "Godzina: the intervals must all be one hour"),
        ("Data;Godzina;Zużycie\n01.01.2025;06:30;5\n01.01.2025;07:30;5", "no hour has all of its parts"),
    ],
    ids=lambda value: value[:50],
)
def test_a_column_that_changes_the_meaning_is_understood_or_named_in_a_refusal(text, message):
    with pytest.raises(Refused, match=message):
        read(text, **IDS)
