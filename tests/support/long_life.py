"""One seeded point over several years: mostly measurements and runs, as a checkpoint meets them, and some mishaps."""

from bisect import bisect
from datetime import UTC, date, datetime, time, timedelta
from random import Random

from events.bundled import FOLDER, read_tariff
from tests.support.events import event
from tests.support.population import month_after, six
from tests.support.untidy import SHARES

FIRST, MONTHS = date(2022, 1, 1), 46
LAST = month_after(FIRST, MONTHS)
PSG = read_tariff((FOLDER / "psg.toml").read_text("utf-8"))[1]
AUTO = {"distribution": {"tariff": "psg", "group": "auto"}, "region": "WA"}
SOLD = {"sale": {"tariff": "rcekoenergia", "group": "G-1"}}
# The contract's fields, the days between readings or 0 for a recorder, and the usual m³ a day.
KINDS = [
    ({"distribution": {"tariff": "psg", "group": "W-3.6_WA"}}, 30, 4),
    (AUTO | {"cycle": "readings", "annual_m3": 1100}, 61, 3),
    (AUTO | SOLD | {"cycle": "readings", "annual_m3": 1300}, 368, 3),
    (AUTO | {"capacity": 900, "hourly": True, "annual_m3": 400_000}, 0, 1100),
    (AUTO | SOLD | {"cycle": "readings", "annual_m3": 280}, 182, 1),
    (AUTO | {"capacity": 100, "hourly": True, "annual_m3": 30_000}, 0, 150),
    ({"distribution": {"tariff": "alchemia", "group": "G-1"}, "capacity": 450, "hourly": True}, 0, 500),
    ({"distribution": {"tariff": "psg", "group": "W-2.1_WA"}, "cycle": "readings"}, 365, 3),
    ({"distribution": {"tariff": "psg", "group": "W-4_WA"}, "capacity": 100, "hourly": True}, 0, 150),
    (AUTO | {"annual_m3": 1250}, 30, 3),
]
PLANS = [{}, {}, {"method": "fixed"}, {"every_months": 3}, {"every_days": 45}, {"annual_m3": 2500}]


class LongLife:
    def __init__(self, seed):
        self.chance, self._sent = Random(seed), []
        self.terms, self.every, daily = KINDS[seed % len(KINDS)]
        self.start = FIRST + timedelta(self.chance.choice([0, 0, 17, 75]))
        levels = [self.chance.uniform(0.7, 1.35) for _ in range(MONTHS + 1)]
        days = [FIRST + timedelta(n) for n in range((LAST - FIRST).days)]
        self.use = {day: round(daily * levels[(day - FIRST).days // 150] + self.chance.random() - 0.5) for day in days}
        self._shared()
        self._contracts()
        self._readings() if self.every else self._recordings()
        self._mishaps()
        self.events = [one for _, _, one in sorted(self._sent, key=lambda sent: sent[:2])]

    def _maybe(self, share):
        return self.chance.random() < share

    def _day(self):
        return self.start + timedelta(self.chance.randrange(1, (LAST - self.start).days))

    def _send(self, kind, stated, subject="P-1", **data):
        """It is stored on the day of its `time`, or now and then weeks later."""
        at = datetime.combine(stated, time(self.chance.choice([2, 12, 12])), UTC) + timedelta(seconds=len(self._sent))
        data = {name: str(value) if isinstance(value, date) else value for name, value in data.items()}
        one = event(kind, subject, at.isoformat(), f"e{len(self._sent)}", **data)
        delay = timedelta(self.chance.randint(1, 70) if stated > FIRST and self._maybe(0.03) else 0)
        self._sent.append((at + delay, len(self._sent), one))
        return one

    def _shared(self):
        for year in range(2022, 2026):
            rules = {"rules": PSG["rules"]} if year == 2022 or self._maybe(0.4) else {}
            self._send("tariff.published", FIRST, "psg", valid_from=f"{year}-01-01", groups=PSG["groups"], **rules)
        for number in range(MONTHS):
            month, after = month_after(FIRST, number), month_after(FIRST, number + 1)
            known = after + timedelta(self.chance.randint(0, 9))
            for stated in [known, *[known + timedelta(self.chance.choice([1, 20, 200]))] * self._maybe(0.05)]:
                value = "10.400" if self._maybe(0.02) else f"11.{self.chance.randrange(100, 400)}"
                self._send("calorific_value.published", stated, "A-1", month=f"{month:%Y-%m}", kwh_per_m3=value)
            for through in [after, *[after + timedelta(self.chance.randint(1, 27))] * self._maybe(0.6)]:
                self._send("billing.run", through + timedelta(self.chance.choice([0, 1, 3])), "all", through=through)
        for day in (self._day() for _ in range(2)):
            rates = {group: {"variable": f"4.{day.day} gr/kWh"} for group in PSG["groups"] if group.endswith("WA")}
            self._send(
                "tariff.amended", day + timedelta(self.chance.choice([-9, 9, 80])), "psg", valid_from=day, groups=rates
            )
        if self._maybe(0.25):
            groups = ["W-1.1", "W-2.1", "W-3.6"]
            self._send("profile.published", self._day(), "psg", valid_from=self._day(), groups=groups, shares=SHARES)

    def _contracts(self):
        terms = self.terms | {"customer": "K-1", "area": "A-1"}
        moved_in = {"billed_until": month_after(FIRST, 14)} if self._maybe(0.12) else {}
        self._send("contract.started", FIRST, contract="C-1", start=self.start, **terms, **moved_in)
        contracts, day = ["C-1"], self._day()
        if self._maybe(0.2):
            contracts.append("C-2")
            self._send("contract.ended", day, contract="C-1", on=day, reason="seller_switch")
            self._send("contract.started", day, contract="C-2", start=day, **terms)
        elif self._maybe(0.1):
            contracts.append("C-2")
            self._send("contract.started", day, contract="C-2", start=day, **terms | {"customer": "K-2"})
        elif self._maybe(0.3):
            changes = [{"customer": "K-2"}, {"cycle": "monthly" if "cycle" in terms else "readings"}, {"capacity": 105}]
            self._send(
                "contract.changed",
                self.chance.choice([FIRST, day]),
                contract="C-1",
                start=day,
                **self.chance.choice(changes),
            )
        for name in contracts if self._maybe(0.9 if self.every > 100 else 0.25) else ():
            for start in [self.start, *[self._day()] * self._maybe(0.4)]:
                self._send("advances.agreed", start, contract=name, start=start, **self.chance.choice(PLANS))
            if self._maybe(0.4):
                self._send("refund.requested", day := self._day(), contract=name, on=day)
        if self.every and self._maybe(0.2):
            group = self.chance.choice(["W-2.2_WA", "W-3.9_WA", "W-1.2_WA"])
            self._send("group.declared", day := self._day(), contract="C-1", on=day, group=group)

    def _gas(self, since, until):
        return sum(m3 for day, m3 in self.use.items() if since <= day < until)

    def _readings(self):
        swap, qualifies = self._day() if self._maybe(0.3) else LAST, self._maybe(0.15)
        if self._maybe(0.5):
            self._send("meter.installed", FIRST, meter="M-1", at=self.start, m3=500)
        if swap < LAST:
            self._send("meter.removed", swap, meter="M-1", at=swap, m3=500 + self._gas(self.start, swap))
            self._send("meter.installed", swap, meter="M-2", at=swap, m3=500)
        days, day = [], self.start
        while day < LAST:
            days += [(day, "operator")] * (day == self.start or self._maybe(0.92))
            day = month_after(day, 1) if self.every == 30 else day + timedelta(self.every + self.chance.randint(-9, 12))
        days += [
            (self._day(), self.chance.choice(["customer", "customer", "check"]))
            for _ in range(self.chance.choice([0, 6]))
        ]
        slow = sorted(self._day() for _ in range(self.chance.choice([0, 2, 4])))
        for at, by in days:
            meter, since = ("M-1", self.start) if at < swap else ("M-2", swap)
            data = {
                "meter": self.chance.choice([meter, meter.lower()]),
                "at": at,
                "by": by,
                "m3": 500 + self._gas(since, at),
            }
            data |= {"qualifying": True} if qualifies and by == "operator" and self._maybe(self.every / 365) else {}
            stated = at + timedelta(self.chance.choice([0, 0, 1, 1, 6]))
            if (spell := bisect(slow, at)) % 2:  # the meter is read too low for a while, and then all is put right
                self._send(
                    "meter.read", stated, **data | {"m3": data["m3"] - self._gas(max(since, slow[spell - 1]), at) // 4}
                )
                stated = max(stated, slow[spell]) + timedelta(self.chance.choice([0, 0, 4]))
            elif self._maybe(0.06 if self.every < 100 else 0.2):  # wrong at first
                wrong = self._send(
                    "meter.read", stated, **data | {"m3": data["m3"] + self.chance.choice([-60, -25, 25])}
                )
                stated += timedelta(self.chance.choice([1, 8, 45, 130, 400]))
                if self._maybe(0.15):
                    self._send("event.retracted", stated)["data"] = {"id": wrong["id"]}
            self._send("meter.read", stated, **data)

    def _recordings(self):
        days, is_read = [day for day in self.use if day >= self.start], self._maybe(0.3)
        for first in days[::20]:
            own, stated = [day for day in days if first <= day < first + timedelta(20)], first + timedelta(21)
            hours = [(six(day + timedelta(1)).timestamp() - six(day).timestamp()) // 3600 for day in own]
            m3 = [value for day, count in zip(own, hours, strict=True) for value in self._by_hour(day, int(count))]
            if self._maybe(0.06):
                self._send("meter.recorded", stated, meter="M-1", start=six(first).isoformat(), m3=[v // 2 for v in m3])
                stated += timedelta(self.chance.choice([1, 8, 45, 130]))
            if first == self.start or self._maybe(0.96):
                self._send("meter.recorded", stated, meter="M-1", start=six(first).isoformat(), m3=m3)
        for at in days[::90] if is_read else ():
            self._send("meter.read", at + timedelta(2), meter="M-1", at=at, m3=self._gas(self.start, at))

    def _by_hour(self, day, hours):
        """Over 18 hours, so that a small point is near its limit."""
        each, rest = divmod(self.use[day], 18)
        return [each + 1] * rest + [each] * (18 - rest) + [0] * (hours - 18)

    def _mishaps(self):
        if self._maybe(0.3):
            day = self._day()
            until = day + timedelta(self.chance.randint(5, 70))
            true = {"m3": self._gas(day, until) + 40} if self._maybe(0.3) else {}
            self._send("meter.faulted", until + timedelta(3), ref="F", meter="M-1", start=day, to=until, **true)
        if self._maybe(0.3):
            day = self._day()
            span = {"start": day, "to": day + timedelta(self.chance.choice([2, 40]))}
            self._send("restriction.imposed", day, ref="R", cause="repair", allowed=self.chance.choice([0, 50]), **span)
        if self._maybe(0.3):
            self._send(
                "service.performed", self._day(), ref="S", on=self._day(), tariff="psg", items=[{"service": "seal"}]
            )
