"""A seeded population under all five tariffs, with every type of event, and with corrections and retractions."""

import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

# First month, sale, distribution, capacity, and the other fields of the contract.
KINDS = [
    ("2025-01", None, ("psg", "W-3.6_WA"), None, {}),
    ("2025-05", ("rcekoenergia", "G-1"), ("psg", "W-2.1_TA"), None, {"annual_m3": 1000}),
    ("2025-05", None, ("psg", "auto"), None, {"region": "PO", "annual_m3": 900}),
    ("2025-01", ("rcekoenergia", "G-1"), ("psg", "W-2.1_GD"), None, {"cycle": "readings"}),
    ("2025-06", ("rcekoenergia", "G-2"), ("psg", "W-6A.1_TA"), 900, {"hourly": True, "resale_price": "0.3 zł/kWh"}),
    ("2025-06", None, ("psg", "auto"), 900, {"region": "ZA", "annual_m3": 300_000}),
    ("2025-02", None, ("psg", "auto"), None, {"region": "WA", "annual_m3": 9000, "hourly": True}),
    ("2025-02", None, ("psg", "W-0_WA"), None, {}),
    ("2021-11", ("rcekoenergia", "G-1"), None, None, {"annual_m3": 1500}),
    ("2021-09", None, ("alchemia", "G-1"), 450, {"hourly": True}),
    ("2021-09", None, ("alchemia", "G-1"), 300, {}),
    ("2024-03", ("anco", "S-2"), ("anco", "S-2"), None, {"cycle": "readings", "protected": True}),
    ("2024-03", ("anco", "auto"), ("anco", "auto"), None, {"excise": True, "annual_m3": 2000}),
    ("2024-03", None, ("anco", "G-3"), 600, {"hourly": True}),
    ("2011-10", ("arcelormittal", "WK"), ("arcelormittal", "WK"), 60, {}),
    ("2011-10", ("arcelormittal", "WF 3"), ("arcelormittal", "WF 3"), None, {"cycle": "readings"}),
]
MONTHS = 7
CAUSES = ["failure", "repair", "maintenance", "connection_works", "pressure_drop", "other", "customer"]


def month_after(day, months):
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, 1)


def six(day):
    return datetime(day.year, day.month, day.day, 6, tzinfo=ZoneInfo("Europe/Warsaw")).astimezone(UTC)


class Population:
    """`events` are in the order of their `time`, and end with a run that makes everything due."""

    def __init__(self, seed, points, kinds=KINDS):
        self.chance = random.Random(seed)
        self.events = []
        self._shared = set()
        for number in range(points):
            self._point(f"P-{number}", self.chance.choice(kinds))
        for one in list(self.events):
            if self.chance.random() < (0.01 if one["type"] == "contract.started" else 0.03):
                self._retract(one)
        self.events.sort(key=lambda one: one["time"])
        self.last_run = self._add("billing.run", "all", date(2026, 2, 1), through="2026-02-01")

    def disordered(self, seed, reach=None):
        """Some twice. With `reach`, none moves further than that many places."""
        chance = random.Random(seed)
        numbered = list(enumerate(self.events[:-1]))
        numbered += chance.sample(numbered, len(numbered) // 8)
        late = reach or 100 * len(numbered)
        numbered.sort(key=lambda pair: pair[0] + (chance.random() * late if not reach or chance.random() < 0.2 else 0))
        return [one for _, one in numbered] + [self.last_run]

    def _add(self, kind, subject, day, **data):
        if "start" in data and kind != "meter.recorded":
            data["from"] = data.pop("start")
        data = {name: value.isoformat() if isinstance(value, date) else value for name, value in data.items()}
        time = six(day) + timedelta(seconds=self.chance.randrange(50_000))
        head = {"specversion": "1.0", "id": f"g{len(self.events)}", "source": "generated", "type": kind}
        self.events.append(head | {"subject": subject, "time": time.isoformat(), "data": data})
        return self.events[-1]

    def _retract(self, one):
        day = date.fromisoformat(one["time"][:10]) + timedelta(self.chance.randrange(1, 70))
        return self._add("event.retracted", one["subject"], day, id=one["id"])

    def _maybe(self, probability):
        return self.chance.random() < probability

    def _publications(self, first, area, choices):
        chance = self.chance
        for offset in range(-1, MONTHS + 1):
            month, after = month_after(first, offset), month_after(first, offset + 1)
            for subject in sorted({area, "all", *(tariff for tariff, _ in choices)}):
                if (subject, month) in self._shared:
                    continue
                self._shared.add((subject, month))
                if subject == area:
                    for delay in (0, 40)[: 1 + self._maybe(0.1)]:
                        value = f"{chance.randint(10_900, 11_500) / 1000:.3f}"
                        day = after + timedelta(delay + chance.choice([0, 0, 9]))
                        self._add("calorific_value.published", area, day, month=f"{month:%Y-%m}", kwh_per_m3=value)
                elif subject != "all":
                    price = f"{chance.randint(18, 30)}.5 gr/kWh"
                    self._add("reference_price.published", subject, month, month=f"{month:%Y-%m}", price=price)
                else:
                    self._add("billing.run", "all", after + timedelta(4), through=after)
        for tariff, group in choices:
            if group != "auto" and (tariff, group) not in self._shared:
                self._shared.add((tariff, group))
                valid = first + timedelta(chance.randrange(20, 150))
                rate = f"0.{chance.randint(20, 50)} zł/{'m3' if tariff == 'arcelormittal' else 'kWh'}"
                rates = {group: {"gas_price" if tariff == "rcekoenergia" else "variable": rate}}
                self._add(
                    "tariff.amended", tariff, valid + timedelta(chance.randint(-9, 50)), valid_from=valid, groups=rates
                )

    def _point(self, point, kind):
        chance = self.chance
        month, sale, distribution, capacity, more = kind
        first = date.fromisoformat(month + "-01")
        start, end = first + timedelta(chance.choice([0, 0, 0, 11])), month_after(first, MONTHS)
        area = f"A-{month[:4]}-{chance.randrange(2)}"
        self._publications(first, area, [choice for choice in (sale, distribution) if choice])
        terms = {"customer": f"K-{point}", "area": area, **more} | ({"capacity": capacity} if capacity else {})
        for side, choice in (("sale", sale), ("distribution", distribution)):
            terms |= {side: {"tariff": choice[0], "group": choice[1]}} if choice else {}
        self._add("contract.started", point, start, contract="C-1", start=start, **terms)

        def day():
            return start + timedelta(chance.randrange(1, (end - start).days))

        on, reason = (day(), "terminated") if self._maybe(0.1) else (end, "expired")
        self._add("contract.ended", point, on + timedelta(chance.randrange(40)), contract="C-1", on=on, reason=reason)
        if self._maybe(0.15) and (capacity or on < end):
            other = day() if capacity else on
            self._add("contract.started", point, other, contract="C-2", start=other, **terms | {"customer": "K-next"})
            self._add("contract.ended", point, end, contract="C-2", on=end, reason="expired")
            if self._maybe(0.5):
                self._add("allocation.declared", point, day(), start=day(), shares={"C-1": 30, "C-2": 70})
        if capacity and self._maybe(0.3):
            self._add("contract.changed", point, day(), contract="C-1", start=day(), capacity=capacity - 20)
        if self._maybe(0.2):
            for through in sorted(day() for _ in range(3)):
                self._add("billing.run", point, through, through=through)
        self._metering(point, start, end, capacity, more.get("hourly"), day)
        self._incidents(point, (distribution or sale)[0], capacity, day)

    def _metering(self, point, start, end, capacity, hourly, day):
        chance = self.chance
        per_hour = capacity // 13 if capacity else 9 if hourly else 0.3
        days = sorted(
            {start, *(month_after(start, n) + timedelta(chance.choice([0, 0, 0, 6])) for n in range(1, MONTHS + 1))}
        )
        meter, register = "M-1", chance.randrange(5000)
        for index, at in enumerate(days):
            if index and not self._maybe(0.9):
                register += int(per_hour * 1.3 * 24 * (at - days[index - 1]).days)
                continue
            register += int(per_hour * chance.uniform(1.2, 1.5) * 24 * (at - days[index - 1]).days) if index else 0
            by = {"by": chance.choice(["customer", "check"])} if index and self._maybe(0.15) else {}
            if not hourly or self._maybe(0.3):
                self._add(
                    "meter.read",
                    point,
                    at + timedelta(chance.choice([0, 0, 12])),
                    meter=meter,
                    at=at,
                    m3=register,
                    **by,
                )
            if self._maybe(0.12):
                stated = at + timedelta(chance.randrange(13, 100))
                self._add(
                    "meter.read", point, stated, meter=meter, at=at, m3=max(0, register + chance.randint(-40, 60))
                )
            if meter == "M-1" and not hourly and index and self._maybe(0.04):
                self._add("meter.removed", point, at, meter=meter, at=at + timedelta(2), m3=register + 70)
                meter, register = "M-2", 5
                self._add("meter.installed", point, at, meter=meter, at=at + timedelta(2), m3=5, digits=7)
        for at in (start + timedelta(n) for n in range(0, (end - start).days, 16)) if hourly else ():
            hours = int((six(at + timedelta(16)) - six(at)).total_seconds()) // 3600
            if self._maybe(0.1):
                self._add(
                    "meter.recorded",
                    point,
                    at + timedelta(16),
                    meter="M-1",
                    start=at,
                    step="day",
                    m3=[per_hour * 24] * 16,
                )
            elif self._maybe(0.95):
                values = [per_hour + (chance.randint(1, per_hour) if self._maybe(0.004) else 0) for _ in range(hours)]
                self._add("meter.recorded", point, at + timedelta(16), meter="M-1", start=six(at), m3=values)
            if self._maybe(0.08):
                stated, begins = (
                    at + timedelta(chance.randrange(17, 90)),
                    six(at) + timedelta(hours=chance.randrange(380)),
                )
                self._add("meter.recorded", point, stated, meter="M-1", start=begins, m3=[f"{per_hour + 2}.5"] * 9)
        at = day()
        span, late = {"start": at, "to": at + timedelta(chance.randint(3, 45))}, at + timedelta(chance.randint(45, 99))
        if self._maybe(0.12):
            true = {"m3": int(per_hour * 900)} if self._maybe(0.5) else {}
            self._add("meter.faulted", point, late, ref="F", meter="M-1", **span, **true)
        elif self._maybe(0.04):
            self._add("meter.verification_expired", point, late, ref="X", meter="M-1", start=at)
        elif self._maybe(0.08):
            self._add("calorific_value.measured", point, late, kwh_per_m3="11.05", **span)
        elif self._maybe(0.04):
            self._add("volume.confirmed", point, late, ref="V", **span)

    def _incidents(self, point, tariff, capacity, day):
        chance = self.chance

        def add(probability, kind, subject=point, **data):
            at = day()
            begins = six(at) + timedelta(minutes=30 * chance.randrange(48))
            dated = {"from": begins, "to": begins + timedelta(hours=chance.choice([5, 30, 300])), "on": at}
            data = {name: dated.get(name, value) for name, value in data.items()}
            if self._maybe(probability):
                self._add(kind, subject, at + timedelta(chance.randrange(50)), **data)

        span = {"from": None, "to": None}
        for ref in ("R-1", "R-2", "R-1"):
            allowed = chance.choice([0, capacity // 2, capacity - 10]) if capacity else 0
            add(0.2, "restriction.imposed", ref=ref, allowed=allowed, cause=chance.choice(CAUSES), **span)
        listed = [point, f"P-{chance.randrange(int(point[2:]) + 1)}"]
        outage = f"outage-{int(point[2:]) // 8}"
        add(0.08, "restriction.imposed", outage, ref="O", allowed=0, cause="failure", points=listed, **span)
        add(0.15, "overrun.excused", ref="E", cause=chance.choice(["consent", "force_majeure"]), **span)
        parameter, value = chance.choice([("h2s", "8.1"), ("dew_point", "279.15"), ("calorific_value", "10.1")])
        add(0.15, "quality.measured", ref="Q", parameter=parameter, value=value, **span)
        add(0.1, "standard.missed", ref="S", on=None, tariff=tariff, standard="tariff_info_refused")
        for _ in range(2):
            add(0.08, "service.performed", ref="V", on=None, tariff=tariff, items=[{"service": "other", "invoice": 80}])
        add(0.03, "illegal_offtake.found", ref="N", on=None, tariff=tariff, installed_kw=24)
        if tariff == "anco":
            add(
                0.1,
                "connection.agreed",
                ref="U",
                on=None,
                tariff=tariff,
                connection_group="B",
                capacity_m3h=99,
                length_m=21,
            )
        add(0.1, "group.declared", contract="C-1", on=None, group=chance.choice(["W-2.2", "G-2"]))
        add(0.15, "prepayment.made", ref="T", on=None)
        if self._maybe(0.1):
            at = day()
            self._add("advances.agreed", point, at, contract="C-1", start=at, **chance.choice([{}, {"every_days": 14}]))
            add(0.5, "refund.requested", contract="C-1", on=None)
        if self._maybe(0.1) and capacity:
            self._add("resale.declared", point, day(), contract="C-1", month=f"{day():%Y-%m}", percent=25)
