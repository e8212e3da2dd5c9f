"""Customers like a Polish operator's, with years of history. The mix is an assumption, not a statistic."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property
from itertools import accumulate

from benchmarks import fleet
from events.bundled import FOLDER, read_tariff
from projections.core.calendar import add_months
from tests.support.population import six

KINDS = YEARLY, TWO_MONTHLY, MONTHLY, PLANT = "yearly", "two_monthly", "monthly", "plant"
MIX = [YEARLY] * 120 + [TWO_MONTHLY] * 60 + [MONTHLY] * 19 + [PLANT]
GROUPS = {"W-1.1_WA": 150, "W-2.1_WA": 700, "W-3.6_WA": 2000}  # with their usual m³ a year
PLANT_GROUP = "W-6B.1_WA"
RATES_SETTLE = date(2025, 1, 1)
VALUE_DAY = 3  # of the following month
_FIRST_YEAR = 2015
_SHARES = [0, *accumulate([172, 148, 131, 73, 36, 19, 15, 16, 35, 79, 119, 157])]  # of a year's use, in thousandths
DAY = timedelta(1)
Dated = tuple[date, tuple[str, bytes]]


@cache
def _use_until(day: date) -> int:
    """In millionths of a usual year's."""
    month = _SHARES[day.month] - _SHARES[day.month - 1]
    return 1000 * (1000 * (day.year - _FIRST_YEAR) + _SHARES[day.month - 1]) + 1000 * month * (day.day - 1) // 31


def calorific_value(area: int, month: date) -> int:
    """In thousandths of a kWh/m³."""
    return 11_100 + (area * 7 + month.year * 31 + month.month * 13) % 250


@dataclass
class Customer:
    """`variety` sets its use, and how far its reading days stray."""

    number: int
    kind: str
    start: date
    variety: int

    @property
    def area(self) -> int:
        return self.number % fleet.AREAS

    @property
    def group(self) -> str:
        """Today's. One household in ten grew into it in the first year of its contract."""
        return PLANT_GROUP if self.kind == PLANT else list(GROUPS)[self.number // 7 % 3]

    @property
    def is_sold(self) -> bool:
        return self.kind != PLANT and self.number // 3 % 2 == 0

    def register(self, day: date) -> int:
        used = _use_until(day) - _use_until(self.start)
        if self.number % 10 == 3 and self.kind != MONTHLY:
            used -= min(used, 1_000_000) * 3 // 4
        return 1000 + GROUPS[self.group] * (95 + self.number % 11) * used // 100_000_000

    @cached_property
    def reading_days(self) -> list[date]:
        """To the end of 2027."""
        months = {YEARLY: 12, TWO_MONTHLY: 2, MONTHLY: 1}[self.kind]
        count, strays = (2028 - self.start.year) * 12 // months, 0 if self.kind == MONTHLY else 1
        late = ((self.variety + 5 * n) % 13 - 4 if n else 0 for n in range(count))
        return [add_months(self.start, months * n) + DAY * days * strays for n, days in enumerate(late)]

    def events(self, since: date, until: date) -> Iterator[Dated]:
        """Each with the day on which it is sent."""
        name = fleet.point_name(self.number)
        if since <= self.start < until:
            yield from ((self.start, event) for event in self._contract(name))
        if self.kind == PLANT:
            for sent in days_between(max(since, self.start + DAY), until):
                hours = {"start": six(sent - DAY).isoformat(), "m3": fleet.volumes(self.number, sent - DAY)}
                yield sent, fleet.encoded("meter.recorded", name, f"h{sent - DAY}", sent, meter="M1", **hours)
            return
        for day in (day for day in self.reading_days if since <= day < until):
            yield day, fleet.encoded("meter.read", name, f"r{day}", day, meter="M1", at=day, m3=self.register(day))

    def _contract(self, name: str) -> Iterator[tuple[str, bytes]]:
        contract, group = f"C{self.number}", self.group if self.kind == MONTHLY else "auto"
        terms: dict[str, object] = {"from": self.start, "distribution": {"tariff": "network", "group": group}}
        terms |= {"sale": {"tariff": "seller", "group": "G-1"}} if self.is_sold else {}
        if self.kind == PLANT:
            terms |= {"capacity": fleet.CAPACITY, "hourly": True, "region": "WA", "annual_m3": 700_000}
        elif self.kind != MONTHLY:
            terms |= {"cycle": "readings", "region": "WA", "annual_m3": GROUPS[self.group]}
        parties = {"contract": contract, "customer": f"K{self.number}", "area": f"A{self.area}"}
        yield fleet.encoded("contract.started", name, "c", self.start, **parties, **terms)
        if self.kind == YEARLY:
            yield fleet.encoded("advances.agreed", name, "a", self.start, contract=contract, **{"from": self.start})


def days_between(since: date, until: date) -> list[date]:
    return [since + DAY * count for count in range((until - since).days)]


def mixed_fleet(points: int, now: date, years: int) -> list[Customer]:
    """Their contracts began on any day of the year, on average so many years ago."""
    found = []
    for number in range(points):
        kind, month = MIX[number * 77 % len(MIX)], add_months(now, -12 * years - 6 + number // 200 % 12)
        day = 1 if kind in (MONTHLY, PLANT) else 1 + number * 11 // 7 % 28
        found.append(Customer(number, kind, month.replace(day=day), variety=number))
    return found


def tariffs() -> Iterator[tuple[str, bytes]]:
    """Those of psg and rcekoenergia under other names. The network's rates change each year until 2025."""
    network, seller = (read_tariff((FOLDER / f"{name}.toml").read_text("utf-8"))[1] for name in ("psg", "rcekoenergia"))
    first = date(_FIRST_YEAR, 1, 1)
    yield fleet.encoded("tariff.published", "seller", "t", first, **seller | {"valid_from": first})
    for day in (date(year, 1, 1) for year in range(_FIRST_YEAR, 2028)):
        groups = {name: dict(network["groups"][name]) for name in (*GROUPS, "W-4_WA", "W-6A.1_WA", PLANT_GROUP)}
        for rates in groups.values() if day < RATES_SETTLE else ():
            rates["variable"] = f"{rates['variable'][:2]}{day.year % 100:03d} gr/kWh"
        rules = {"rules": network["rules"]} if day == first else {}
        yield fleet.encoded("tariff.published", "network", str(day), first, valid_from=day, groups=groups, **rules)


def calorific_values(since: date, until: date, areas: int = fleet.AREAS) -> Iterator[Dated]:
    for day in (day for day in days_between(since, until) if day.day == VALUE_DAY):
        month = add_months(day.replace(day=1), -1)
        for area in range(areas):
            value = "{}.{:03d}".format(*divmod(calorific_value(area, month), 1000))
            data = {"month": f"{month:%Y-%m}", "kwh_per_m3": value, "published_on": day}
            yield day, fleet.encoded("calorific_value.published", f"A{area}", f"v{month}", day, **data)


def run(day: date) -> tuple[str, bytes]:
    return fleet.encoded("billing.run", "all", f"run{day}", day, through=day)
