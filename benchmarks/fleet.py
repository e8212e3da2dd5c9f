"""The benchmark's points, and their bills worked out apart from gasbill's own arithmetic."""

from collections.abc import Iterator
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import cache

import orjson

from events.bundled import FOLDER, read_tariff
from tests.support.population import month_after, six

FIRST = date(2025, 1, 1)
HISTORY_MONTHS = 12
PLANT_EVERY = 200
AREAS = 20
# Group, variable rate in gr/kWh and fixed rate, as printed in psg 6.1.
HOUSEHOLDS = [("W-1.1_GD", "8.531", "6.21"), ("W-2.1_PO", "5.682", "15.49"), ("W-3.6_WA", "3.919", "64.92")]
PLANT = ("W-6A.1_TA", "3.852", "0.750")
CAPACITY = 1500


def encoded(kind: str, subject: str, name: str, day: date, **data: object) -> tuple[str, bytes]:
    head = {"specversion": "1.0", "id": f"{subject}-{name}", "source": "bench", "type": kind, "subject": subject}
    return subject, orjson.dumps(head | {"time": f"{day}T08:00:00Z", "data": data}, default=str)


def point_name(number: int) -> str:
    return f"8018590365500{number:09d}"


def is_plant(number: int) -> bool:
    return number % PLANT_EVERY == PLANT_EVERY - 1


def is_sold(number: int) -> bool:
    """Half of the households also buy their gas here."""
    return number % 2 == 0


def register(number: int, month: int) -> int:
    return month * (8 + 70 * (number % 3)) + (number * 7 + month * 3) % 5


def wk(number: int, month: int) -> Decimal:
    return Decimal(11_100 + number % AREAS * 7 + month * 13) / 1000


@cache
def hours_in(first: date, last: date) -> int:
    return int((six(last) - six(first)).total_seconds()) // 3600


def volumes(number: int, day: date) -> list[int]:
    return [60 + (number + day.day + hour) % 40 for hour in range(hours_in(day, day + timedelta(1)))]


def days_of(month: int) -> list[date]:
    first = month_after(FIRST, month)
    return [first + timedelta(n) for n in range((month_after(FIRST, month + 1) - first).days)]


def opening(points: int) -> Iterator[tuple[str, bytes]]:
    rates = read_tariff((FOLDER / "psg.toml").read_text("utf-8"))[1]["groups"]
    yield encoded("tariff.published", "psg", "2026", FIRST, valid_from="2026-01-01", groups=rates)
    for number in range(points):
        group = PLANT[0] if is_plant(number) else HOUSEHOLDS[number % 3][0]
        terms: dict[str, object] = {"from": FIRST, "distribution": {"tariff": "psg", "group": group}}
        terms |= {"capacity": CAPACITY, "hourly": True} if is_plant(number) else {}
        terms |= {"sale": {"tariff": "rcekoenergia", "group": "G-1"}} if is_sold(number) else {}
        parties = {"contract": f"C{number}", "customer": f"K{number}", "area": f"A{number % AREAS}"}
        yield encoded("contract.started", point_name(number), "c", FIRST, **parties, **terms)
        if not is_plant(number):
            yield reading(number, 0)


def reading(number: int, month: int) -> tuple[str, bytes]:
    day = month_after(FIRST, month)
    return encoded("meter.read", point_name(number), f"r{month}", day, meter="M1", at=day, m3=register(number, month))


def month_of_events(points: int, month: int) -> Iterator[tuple[str, bytes]]:
    """A household is read once a month; a plant reports its hours every day."""
    first, after = month_after(FIRST, month), month_after(FIRST, month + 1)
    for area in range(AREAS):
        value = {"month": f"{first:%Y-%m}", "kwh_per_m3": wk(area, month)}
        yield encoded("calorific_value.published", f"A{area}", f"v{month}", after, **value)
    for day in days_of(month):
        for number in range(PLANT_EVERY - 1, points, PLANT_EVERY):
            hours = {"meter": "M1", "start": six(day).isoformat(), "m3": volumes(number, day)}
            yield encoded("meter.recorded", point_name(number), f"h{day}", day + timedelta(1), **hours)
    yield from (reading(number, month + 1) for number in range(points) if not is_plant(number))


def run(month: int) -> tuple[str, bytes]:
    after = month_after(FIRST, month + 1)
    return encoded("billing.run", "all", f"run{month}", after, through=after)


def expected_gross(number: int, month: int, variable_rate: str | None = None) -> Decimal:
    """By psg 5.3.2 and 5.3.4, and rcekoenergia 5.3."""

    def to(places: str, value: Decimal) -> Decimal:
        return value.quantize(Decimal(places), ROUND_HALF_UP)

    if is_plant(number):
        m3, variable = sum(sum(volumes(number, day)) for day in days_of(month)), PLANT[1]
        hours = hours_in(month_after(FIRST, month), month_after(FIRST, month + 1))
        fixed = to("0.01", Decimal(PLANT[2]) * CAPACITY * hours / 100)
    else:
        m3, variable = register(number, month + 1) - register(number, month), HOUSEHOLDS[number % 3][1]
        fixed = Decimal(HOUSEHOLDS[number % 3][2])
    kwh = to("1", m3 * wk(number, month))
    net = to("0.01", kwh * Decimal(variable_rate or variable) / 100) + fixed
    net += to("0.01", kwh * Decimal("0.38")) + Decimal("3.32") if is_sold(number) else 0
    return net + to("0.01", net * Decimal("0.23"))
