"""A seeded population whose true use is known, reported as untidily as people do.

Contracts follow and accompany each other, meters are swapped, and facts are mistyped and put right. A *slip* is put
right within minutes, and the ids of its events are in `slips`; an *error* stands for weeks.
"""

from collections import defaultdict
from datetime import date, datetime, timedelta
from itertools import pairwise

from tests.support.population import MONTHS, Population, month_after, six

# First month, sale, distribution, capacity, and the other fields of the contract.
KINDS = [
    ("2025-01", None, ("psg", "W-3.6_WA"), None, {"annual_m3": 2000}),
    ("2025-01", ("rcekoenergia", "G-1"), ("psg", "W-2.1_GD"), None, {"cycle": "readings"}),
    ("2025-05", ("rcekoenergia", "G-1"), ("psg", "auto"), None, {"region": "PO", "annual_m3": 900}),
    ("2025-05", None, ("psg", "auto"), 900, {"region": "ZA", "annual_m3": 300_000}),
    ("2025-01", ("rcekoenergia", "G-2"), ("psg", "W-6A.1_TA"), 900, {"hourly": True, "resale_price": "0.3 zł/kWh"}),
    ("2021-09", None, ("alchemia", "G-1"), 450, {"hourly": True}),
    ("2021-09", ("rcekoenergia", "G-1"), ("alchemia", "G-1"), 100, {}),
    ("2024-03", ("anco", "S-2"), ("anco", "S-2"), None, {"cycle": "readings", "protected": True}),
    ("2024-03", ("anco", "G-3"), ("anco", "G-3"), 600, {"gas_price": "25 gr/kWh"}),
    ("2011-10", ("arcelormittal", "WF 3"), ("arcelormittal", "WF 3"), None, {"annual_m3": 1500}),
]
SHARES = [17.2, 14.8, 13.1, 7.3, 3.6, 1.9, 1.5, 1.6, 3.5, 7.9, 11.9, 15.9]


class Untidy(Population):
    """By point: `use` has each day's true m³, `sure` the ids and days of the readings that are never wrong, and
    `unsure` the spans whose reported gas differs from the truth for a while, or for good."""

    def __init__(self, seed, points, kinds=KINDS):
        self.use, self.sure, self.unsure, self.slips = {}, defaultdict(dict), defaultdict(list), set()
        self._recorded, self._openings = set(), []
        super().__init__(seed, points, kinds)
        self.events.pop()
        self._shared_changes()
        for one in [one for one in self.events if self._maybe(0.06) and not one["id"].startswith("fix")]:
            self._mistype(one)
        for one in [one for one in self._openings if self._maybe(0.4)]:
            self._send_late_after_a_slip(one)
        self.events.sort(key=lambda one: one["time"])
        self.last_run = self._add("billing.run", "all", date(2026, 2, 1), through="2026-02-01") | {"id": "last-run"}
        self.events[-1] = self.last_run

    def _retract(self, one):
        """Only incidents vanish for good, so that the true use stays what the bills must add up to."""
        if one["type"] in ("restriction.imposed", "quality.measured", "advances.agreed", "service.performed"):
            super()._retract(one)

    def _copy(self, one, after, **changes):
        time = datetime.fromisoformat(one["time"]) + after
        self.events.append(
            one | {"id": f"fix{len(self.events)}", "time": time.isoformat(), "data": one["data"] | changes}
        )
        return self.events[-1]

    def _withdraw(self, one, after):
        found = self._copy(one, after)
        found |= {"type": "event.retracted", "data": {"id": one["id"]}}
        return found

    def _mistype(self, one):
        """A wrong restatement of a fact, retracted or stated right again."""
        chance, data, point = self.chance, one["data"], one["subject"]
        if one["type"] == "meter.read":
            typo = {
                "m3": chance.choice([data["m3"] // 10, data["m3"] * 10, max(0, data["m3"] + chance.randint(-90, 90))])
            }
        elif one["type"] == "meter.recorded":
            typo = {"m3": [value * chance.choice([0, 2]) for value in data["m3"]]}
        elif one["type"] == "contract.started":
            later = (date.fromisoformat(data["from"]) + timedelta(3)).isoformat()
            typo = chance.choice([{"customer": "K-wrong"}, {"from": later}, {"area": "nowhere"}])
        elif one["type"] == "calorific_value.published":
            typo = {"kwh_per_m3": "13.100"}
        elif one["type"] == "advances.agreed":
            typo = {"annual_m3": 9999}
        else:
            return
        wrong = self._copy(one, timedelta(days=chance.randint(4, 70), seconds=7), **typo)
        is_slip = self._maybe(0.6)
        delay = timedelta(seconds=1) if is_slip else timedelta(chance.randint(5, 50))
        fix = self._withdraw(wrong, delay) if self._maybe(0.5) else self._copy(wrong, delay)
        if fix["type"] == one["type"]:
            fix["data"] = data
        self.slips |= {wrong["id"], *([fix["id"]] if fix["type"] != one["type"] else [])} if is_slip else set()
        self.sure[point].pop(one["id"], None)
        if one["type"] == "meter.read" and point in self._recorded:  # recorded days do not follow the register
            at = date.fromisoformat(data["at"])
            self.unsure[point].append((at - timedelta(1), at + timedelta(1)))
        if one["type"] == "meter.recorded":
            start = date.fromisoformat(data["start"][:10])
            self.unsure[point].append((start, start + timedelta(16)))

    def _send_late_after_a_slip(self, one):
        """So that the first bills rest on the slip, and putting it right raises them."""
        if any(other["data"].get("at") == one["data"]["at"] for other in self.events if other["id"].startswith("fix")):
            return
        one["time"] = (datetime.fromisoformat(one["time"]) + timedelta(100)).isoformat()
        self.slips.add(self._copy(one, timedelta(seconds=-1), m3=one["data"]["m3"] + 9)["id"])

    def _shared_changes(self):
        day = date(2025, 3, 20)
        self._add("profile.published", "psg", day, valid_from="2025-02-01", groups=["W-3.6", "W-2.1"], shares=SHARES)
        self._add(
            "vat_rate.published", self.chance.choice(["gas", "standard"]), day, valid_from="2025-03-11", percent=8
        )
        groups = {f"G-{n}": {"gas_price": "0.41 zł/kWh", "subscription": f"{n}.50 zł/month"} for n in (1, 2)}
        self._add("tariff.published", "rcekoenergia", date(2025, 6, 9), valid_from="2025-05-21", groups=groups)

    def _point(self, point, kind):
        month, sale, distribution, capacity, more = kind
        first = date.fromisoformat(month + "-01")
        start, end = first + timedelta(self.chance.choice([0, 0, 11])), month_after(first, MONTHS)
        areas = [f"A-{month[:4]}-{number}" for number in range(2)]
        for area in areas:
            self._publications(first, area, [choice for choice in (sale, distribution) if choice])
        terms = {"customer": f"K-{point}", "area": areas[0], **more} | ({"capacity": capacity} if capacity else {})
        for side, choice in (("sale", sale), ("distribution", distribution)):
            terms |= {side: {"tariff": choice[0], "group": choice[1]}} if choice else {}

        def day():
            return start + timedelta(self.chance.randrange(1, (end - start).days))

        recorded = self._contracts(point, terms, start, end, areas[1], day)
        self._recorded |= {point} if recorded else set()
        self._meters(point, start, end, capacity, recorded, day)
        self._incidents(point, (distribution or sale)[0], capacity, day)
        if self._maybe(0.25):
            self._add("advances.agreed", point, day(), contract="C-1", start=start, annual_m3=1000)
        for number in range(self.chance.choice([0, 1, 2])):  # something that holds a bill that was issued
            on = day()
            unknown = {"ref": f"H{number}", "on": on, "tariff": (distribution or sale)[0], "standard": "unknown"}
            holding = self._add("standard.missed", point, on + timedelta(self.chance.randint(20, 40)), **unknown)
            self._withdraw(holding, timedelta(self.chance.randint(30, 100)))

    def _contracts(self, point, terms, start, end, other_area, day):
        """Returns whether any has a recorder."""
        chance = self.chance
        handovers = sorted({start, end, *(day() for _ in range(chance.choice([0, 1, 1, 2])))})
        recorded = terms.get("hourly", False)
        for number, (first, last) in enumerate(pairwise(handovers), 1):
            if number > 1 and self._maybe(0.5):
                terms = terms | {"customer": f"K-{point}-{number}"}
            if number > 1 and "capacity" in terms and self._maybe(0.4):
                terms, recorded = terms | {"hourly": not terms.get("hourly")}, True
            self._add(
                "contract.started",
                point,
                first + timedelta(chance.choice([0, 0, 40])),
                contract=f"C-{number}",
                start=first,
                **terms,
            )
            reason = chance.choice(["moved", "seller_switch", "seller_switch", "terminated"])
            self._add(
                "contract.ended",
                point,
                last + timedelta(chance.choice([0, 0, 40])),
                contract=f"C-{number}",
                on=last,
                reason=reason,
            )
        changes = [{"customer": "K-heir"}, {"area": other_area}, {"annual_m3": 3000}]
        changes += [{"hourly": not recorded}, {"capacity": terms["capacity"] + 20}] if "capacity" in terms else []
        for change in chance.sample(changes, chance.choice([0, 1, 2])):
            on, recorded = day(), recorded or "hourly" in change
            self._add(
                "contract.changed", point, on + timedelta(chance.choice([0, 45])), contract="C-1", start=on, **change
            )
        if terms["distribution"]["tariff"] in ("psg", "anco") and "capacity" in terms and self._maybe(0.6):
            first = day()
            beside = (
                [terms]
                if "sale" not in terms or self._maybe(0.4)
                else [terms | {side: None} for side in ("sale", "distribution")]
            )
            for number, own in enumerate(beside):
                own = own | {"customer": f"K-beside-{number}", "capacity": chance.choice([200, 700])}
                self._add(
                    "contract.started",
                    point,
                    first + timedelta(chance.choice([0, 40])),
                    contract=f"B-{number}",
                    start=first,
                    **own,
                )
                self._add("contract.ended", point, first, contract=f"B-{number}", on=end, reason="expired")
            if self._maybe(0.5):
                self._add("allocation.declared", point, day(), start=day(), shares={"C-1": 30, "B-0": 70})
        return recorded

    def _meters(self, point, start, end, capacity, recorded, day):
        chance = self.chance
        days = [start + timedelta(n) for n in range((end - start).days)]
        use = self.use[point] = {at: chance.randint(0, capacity or 9) for at in days}
        swap = None if recorded else chance.choice([None, None, day()])
        away = swap and chance.choice([None, swap + timedelta(9)])
        opening = chance.randrange(1000, 9000)

        def gas(since, until):
            return sum(m3 for at, m3 in use.items() if since <= at < until)

        # Each stay's meter, its first day, and its register then.
        stays = [("007", start, opening)]
        stays += [(chance.choice(["007", "M-2"]), swap, 3)] if swap else []
        stays += [("007", away, opening + gas(start, swap) + 2)] if away and away < end else []
        for (old, since, register), (new, at, fresh) in pairwise(stays):
            out = self._add("meter.removed", point, at, meter=old, at=at, m3=register + gas(since, at))
            self._add("meter.installed", point, at, meter=new, at=at, m3=fresh, digits=7)["time"] = out["time"]
        read = {start, end, *(month_after(start, n) + timedelta(chance.choice([0, 0, 0, 6])) for n in range(1, MONTHS))}
        for at in sorted(read):
            meter, since, register = [stay for stay in stays if stay[1] <= at][-1]
            if at in (start, end) or self._maybe(0.85):
                by = chance.choice(["operator"] * 6 + ["customer"])
                spelt = chance.choice([meter, meter.lstrip("0").lower(), f" {meter}"])
                stated, m3 = at + timedelta(chance.choice([1, 1, 12])), register + gas(since, at)
                one = self._add("meter.read", point, stated, meter=spelt, at=at, m3=m3, by=by)
                self.sure[point][one["id"]] = at
                self._openings += [one] if at == start and not recorded else []
        for first in days[::16] if recorded else ():
            own, stated = [use[at] for at in days if first <= at < first + timedelta(16)], first + timedelta(17)
            if self._maybe(0.5):
                self._add("meter.recorded", point, stated, meter="7", start=first, step="day", m3=own)
            elif self._maybe(0.8):
                self._add("meter.recorded", point, stated, meter="7", start=first, m3=self._by_hour(first, own))
        self._mishaps(point, day(), gas)

    @staticmethod
    def _by_hour(first, daily):
        """All in the 18 hours that a calendar day and a gas day share, wherever the list starts."""
        values = []
        for number, m3 in enumerate(daily):
            hours = int((six(first + timedelta(number + 1)) - six(first + timedelta(number))).total_seconds()) // 3600
            values += [0] * 7 + [m3 // 10] * 9 + [m3 - m3 // 10 * 9] + [0] * (hours - 17)
        return values

    def _mishaps(self, point, at, gas):
        until, late = at + timedelta(self.chance.randint(3, 45)), at + timedelta(self.chance.randint(45, 99))
        span = {"start": at, "to": until}
        if self._maybe(0.2):
            stranger = self._add("meter.read", point, late, meter="M-99", at=at, m3=77)
            self._withdraw(stranger, timedelta(self.chance.randint(5, 40)))
        if self._maybe(0.15):
            true = {"m3": gas(at, until) + 50} if self._maybe(0.5) else {}
            self._add("meter.faulted", point, late, ref="F", meter="7", **span, **true)
            self.unsure[point].append((at, until))
        elif self._maybe(0.05):
            self._add("meter.verification_expired", point, late, ref="X", meter="7", **span)
            self.unsure[point].append((at, until))
        elif self._maybe(0.08):
            self._add("calorific_value.measured", point, late, kwh_per_m3="11.05", **span)
        elif self._maybe(0.05):
            self._add("volume.confirmed", point, late, ref="V", **span)
