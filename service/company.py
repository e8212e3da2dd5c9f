"""An invented gas company for the demo: 200 customers of every kind, two years of history, and a few mistakes."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from itertools import count
from random import Random
from typing import Any

from events.envelope import Json, envelope
from events.values import WARSAW
from projections.core.calendar import HOUR, add_months, day_start
from service.story import HEATING

MONTHS = 24
CUSTOMERS = 200
AREAS = ("NORTH", "SOUTH", "EAST")
NETWORK, SELLER = "demo-network", "demo-gas"
# Each group's variable and fixed rate, in thousandths and hundredths of their units.
_SMALL = {"W-1.1_WA": (6100, 520), "W-2.1_WA": (4700, 1480), "W-3.6_WA": (4100, 5900), "W-4_WA": (3900, 31000)}
_LARGE = {"W-5.1_WA": (3100, 820), "W-6A.1_WA": (2700, 760), "W-6B.1_WA": (2600, 740)}
_NEW_CUSTOMERS = range(190, 196)


def point_name(number: int) -> str:
    return f"PPG-{4100 + number}"


def _thousandths(value: int) -> str:
    return f"{value // 1000}.{value % 1000:03d}"


class Company:
    """Its history ends on `until`, the first of a month."""

    def __init__(self, until: date) -> None:
        self.until, self.first = until, add_months(until, -MONTHS)
        self._ids, self._chance = count(1), Random(7)
        self._registers: dict[int, int] = {}

    def _event(self, kind: str, subject: str, day: date, **data: Any) -> Json:
        time = min(datetime(day.year, day.month, day.day, 9, tzinfo=WARSAW), datetime.now(WARSAW))
        fields = {name.rstrip("_"): str(value) if isinstance(value, date) else value for name, value in data.items()}
        return envelope("company", f"e{next(self._ids)}", kind, subject, time, fields)

    def history(self) -> Iterator[Json]:
        """Ends with the run that bills it."""
        for point, contract in (("HOUSE-1", "C-1"), ("PLANT-1", "C-2")):  # the story's, whose tariff has run out
            yield self._event("contract.ended", point, self.until, contract=contract, on="2025-03-01", reason="other")
        yield from self._tariffs()
        for month in (add_months(self.first, n) for n in range(-1, MONTHS)):
            for area in AREAS:
                if (area, month) != ("EAST", add_months(self.until, -4)):
                    value = _thousandths(11_200 + self._chance.randrange(250))
                    known = add_months(month, 1)
                    yield self._event(
                        "calorific_value.published", area, known, month=f"{month:%Y-%m}", kwh_per_m3=value
                    )
        for number in range(CUSTOMERS):
            yield from self._plant(number) if number < 3 else self._household(number)
        yield from self._incidents()
        yield self._event("billing.run", "all", self.until, through=self.until)

    def mistakes(self) -> Iterator[Json]:
        """What comes after the run."""
        day = self.until
        yield self._event(
            "meter.read", point_name(10), day + timedelta(1), meter="G70010", at=day, m3=self._registers[10] - 9
        )
        yield self._event("meter.read", "PPG-4I23", day, meter="G70023", at=day, m3=self._registers[23])
        yield self._event(
            "tariff.amended", SELLER, day, valid_from=add_months(day, 1), groups={"H": {"gas_price": "24.80 zł/kWh"}}
        )

    def bad_records(self) -> Iterator[Json]:
        for number in range(30, 35):
            yield self._event(
                "meter.read",
                point_name(number),
                self.until,
                metter=f"G{70000 + number}",
                at=self.until,
                m3=self._registers[number],
            )

    def parties(self) -> str:
        rows = [
            f"K-{1000 + n},Odbiorca przykładowy {n + 1},,ul. Przykładowa {n + 1} 00-001 Warszawa"
            for n in range(CUSTOMERS)
        ]
        seller = "seller,Przykładowy Sprzedawca Gazu sp. z o.o.,9999999999,ul. Wzorcowa 1 00-001 Warszawa"
        return "\n".join(["customer,name,nip,address", seller, *rows])

    def _tariffs(self) -> Iterator[Json]:
        for year, percent in enumerate((100, 106)):
            day = add_months(self.first, 12 * year)
            span = {"valid_from": day, **({"valid_to": add_months(self.until, 7)} if year else {})}
            groups = {
                group: {
                    "variable": f"{_thousandths(variable * percent // 100)} gr/kWh",
                    "fixed": f"{fixed * percent // 10000}.{fixed * percent // 100 % 100:02d} zł/month"
                    if group in _SMALL
                    else f"{_thousandths(fixed * percent // 100)} gr/(kWh/h)/h",
                }
                for group, (variable, fixed) in (_SMALL | _LARGE).items()
            }
            yield self._event("tariff.published", NETWORK, day, title="Invented rates", groups=groups, **span)
            prices = {"H": {"gas_price": f"0.{2300 * percent // 100} zł/kWh", "subscription": "5.50 zł/month"}}
            yield self._event("tariff.published", SELLER, day, title="Invented prices", groups=prices, valid_from=day)
        yield self._event("profile.published", NETWORK, self.first, valid_from=self.first, **HEATING)

    def _contract(self, number: int, start: date, group: str, **terms: Any) -> Json:
        area = "WEST" if number in _NEW_CUSTOMERS else AREAS[number % 3]
        terms |= {"contract": f"U/{number + 1}/{start.year}", "customer": f"K-{1000 + number}", "area": area}
        terms |= {"distribution": {"tariff": NETWORK, "group": group}, "region": "WA"}
        return self._event("contract.started", point_name(number), start, from_=start, **terms)

    def _household(self, number: int) -> Iterator[Json]:
        """Read monthly, every two months, or once a year with instalments."""
        every = 1 if number < 110 or number >= 190 else 2 if number < 160 else 12
        annual, group = ((180, "W-1.1_WA"), (800, "W-2.1_WA"), (1900, "W-3.6_WA"), (2600, "W-3.6_WA"))[number % 4]
        start = add_months(self.until, -1) if number in _NEW_CUSTOMERS else self.first
        terms: Json = {"annual_m3": annual, "cycle": "monthly" if every == 1 else "readings"}
        terms |= {"sale": {"tariff": SELLER, "group": "H"}} if number % 5 else {}
        group = "W-1.1_WA" if number == 14 else group if every == 1 else "auto"
        yield (contract := self._contract(number, start, group, **terms))
        point, meter, register = point_name(number), f"G{70000 + number}", self._chance.randrange(9000)
        if every == 12:
            plan = {"contract": contract["data"]["contract"], "every_months": 2}
            yield self._event("advances.agreed", point, start, from_=start, **plan)
        day, months = start, 0
        while day <= self.until:
            is_last = day == self.until
            is_read = not months or months % every == (number % 12 if every == 12 else 0)
            if is_read and not (is_last and number % 23 == 0):
                slip = {40: -1000, 41: 90_000}.get(number, 0) * is_last
                yield self._event("meter.read", point, day, meter=meter, at=day, m3=max(1, register + slip))
            self._registers[number] = register
            share = int(HEATING["shares"][day.month - 1].replace(".", "")) if annual > 1000 else 83
            register += annual * share * self._chance.randrange(88, 112) // 100_000
            day, months = add_months(day, 1), months + 1

    def _plant(self, number: int) -> Iterator[Json]:
        capacity, group = ((600, "W-5.1_WA"), (1800, "W-6A.1_WA"), (2400, "W-6A.1_WA"))[number]
        yield self._contract(number, self.first, group, capacity=capacity, hourly=True)
        for month in (add_months(self.first, n) for n in range(MONTHS)):
            after = add_months(month, 1)
            hours = (day_start(after, True) - day_start(month, True)) // HOUR
            level = capacity * (45 + int(HEATING["shares"][month.month - 1].partition(".")[0]) * 2) // 1150
            volumes = [level * (10 if hour % 24 < 12 else 7) // 10 + self._chance.randrange(5) for hour in range(hours)]
            yield self._event(
                "meter.recorded", point_name(number), after, meter=f"R{500 + number}", start=month, m3=volumes
            )

    def _incidents(self) -> Iterator[Json]:
        day = add_months(self.until, -1) + timedelta(11)
        outage = {"from_": day, "to": day + timedelta(2), "allowed": 0, "cause": "failure"}
        yield self._event(
            "restriction.imposed", "outage-1", day, ref="O-1", points=list(map(point_name, (5, 6, 7))), **outage
        )
        yield self._event(
            "service.performed", point_name(8), day, ref="S-1", on=day, tariff=NETWORK, items=[{"service": "seal"}]
        )
