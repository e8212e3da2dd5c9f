"""What must hold of the documents whatever the engine does. It reads only events, documents and the true use."""

from collections import Counter, defaultdict
from datetime import date, datetime
from decimal import Decimal
from itertools import combinations, pairwise

SIDES = {"distribution": "distribution_variable", "sale": "gas"}
DAILY_FEES = ("distribution_fixed",)


def _day(text):
    return date.fromisoformat(text[:10])


def _hours(start, end):
    return datetime.fromisoformat(start), datetime.fromisoformat(end)


def _overlap(one, other):
    return max(one[0], other[0]) < min(one[1], other[1])


def _charges(data, *names):
    return [line for line in data["lines"] if line["charge"] in names]


class Audit:
    """One point's books, as invoicing would keep them."""

    def __init__(self, population, point):
        self.population, self.point = population, point
        self.events, self.standing, self.holds, self.booked = {}, {}, {}, Counter()

    def take(self, event, documents):
        if event["subject"] == self.point:
            self.events[event["id"]] = event
        reshaped = []
        for data in (d["data"] for d in documents if d["subject"] == self.point and "bill" in d["data"]):
            if data.get("reason"):
                self.holds[data["bill"]] = data if "period" in data else self.holds.get(data["bill"], {})
                continue
            self.holds.pop(data["bill"], None)
            if "delta" in data:
                self.booked[data["customer"]] += Decimal(data["delta"]["gross"])
                before = self.standing.pop(data["bill"], None)
                if data["digest"]:
                    self.standing[data["bill"]] = data
                    reshaped += [data] if not before or before["period"] != data["period"] else []
        self.money_is_booked_to_whoever_owes_it()
        self.every_set_off_has_its_instalment()
        self.no_hour_or_fee_is_billed_twice(reshaped)
        self.no_hour_is_skipped()
        self.gas_is_conserved()

    def periods(self, side):
        found = (data for data in self.standing.values() if data["kind"] == "period" and _charges(data, SIDES[side]))
        return sorted(found, key=lambda data: _hours(**data["period"]))

    def facts(self, kind):
        gone = {one["data"]["id"] for one in self.events.values() if one["type"] == "event.retracted"}
        found = (one for one in self.events.values() if one["type"] == kind and one["id"] not in gone)
        return [one["data"] for one in sorted(found, key=lambda one: one["time"])]

    def contracts(self):
        ends = {data["contract"]: _day(data["on"]) for data in self.facts("contract.ended")}
        return {
            d["contract"]: (_day(d["from"]), ends.get(d["contract"], date.max)) for d in self.facts("contract.started")
        }

    def customer(self, contract, day):
        changes = [d for d in self.facts("contract.changed") if "customer" in d and _day(d["from"]) <= day]
        return [data["customer"] for data in self.facts("contract.started") + changes if data["contract"] == contract][
            -1
        ]

    def money_is_booked_to_whoever_owes_it(self):
        owed, carried = Counter(), Counter()
        for data in sorted(self.standing.values(), key=lambda data: _hours(**data["period"])):
            owed[data["customer"]] += Decimal(data["gross"])
            if data["kind"] == "one_off" or data["bill"] in self.holds:
                continue
            start, end = map(_day, data["period"].values())
            days = start, end.fromordinal(end.toordinal() - 1)
            assert {self.customer(data["contract"], day) for day in days} == {data["customer"]}, data["bill"]
            for name, sign in (("brought_forward", -1), ("carried_forward", 1)):
                carried[data["contract"], data["customer"]] += sign * Decimal(data.get("settlement", {}).get(name, 0))
        assert +owed == +self.booked and -owed == -self.booked
        # Only a credit can be left over, and never more of it than the customer had.
        settled = not self.holds
        for (contract, customer), balance in carried.items() if settled else ():
            own = [d for d in self.standing.values() if (d["contract"], d["customer"]) == (contract, customer)]
            left = {Decimal(data.get("settlement", {}).get("carried_forward", 0)) for data in own}
            assert balance in left | {0}, (contract, customer)

    def every_set_off_has_its_instalment(self):
        set_off = defaultdict(Decimal)
        for line in (line for data in self.standing.values() for line in _charges(data, "advance_set_off")):
            set_off[line["formula"].split(" as ")[1].split(" = ")[0]] -= Decimal(line["net"])
        for name, net in set_off.items():
            assert name in self.standing and Decimal(self.standing[name]["net"]) == net, name
        for data in (data for data in self.standing.values() if data["kind"] == "advance" and data["lines"]):
            start = _hours(**data["period"])[0]
            periods = (p for p in self.standing.values() if (p["kind"], p["contract"]) == ("period", data["contract"]))
            if any(low <= start < high for low, high in (_hours(**period["period"]) for period in periods)):
                assert data["bill"] in set_off

    def no_hour_or_fee_is_billed_twice(self, reshaped):
        """Two bills share hours only if their contracts did when the later of them took its hours."""
        contracts = self.contracts()
        for side in SIDES:
            for one, other in combinations(self.periods(side), 2):
                names = one["contract"], other["contract"]
                parallel = len(set(names)) == 2 and _overlap(*(contracts.get(name, (date.max,) * 2) for name in names))
                if parallel or not (one in reshaped or other in reshaped):
                    continue
                assert not _overlap(_hours(**one["period"]), _hours(**other["period"])), (one["bill"], other["bill"])
                for first in _charges(one, *DAILY_FEES):
                    for second in _charges(other, *DAILY_FEES):
                        spans = ((_day(line["from"]), _day(line["to"])) for line in (first, second))
                        assert not _overlap(*spans), (one["bill"], other["bill"])

    def no_hour_is_skipped(self):
        """With nothing held, each bill begins where the one before it ends, also across a change of contract."""
        contracts = self.contracts()
        line = [data for data in self.periods("distribution") if data["contract"].startswith("C-")]
        for before, after in pairwise(line) if not self.holds else ():
            if before["contract"] == after["contract"] or contracts[before["contract"]][1] == contracts[
                after["contract"]
            ][0] == _day(after["period"]["start"]):
                assert before["period"]["end"] == after["period"]["start"], after["bill"]

    def gas_is_conserved(self):
        """Between two readings that are right, the standing bills add up to the true use, whatever lies between."""
        population, contracts = self.population, self.contracts()
        sure = sorted(day for name, day in population.sure[self.point].items() if name in self.events)
        checked = 0
        for side in SIDES:
            bills = [(*map(_day, data["period"].values()), data) for data in self.periods(side)]
            held = [
                tuple(map(_day, data["period"].values()))
                for data in self.holds.values()
                if data.get("kind") == "period"
            ]
            crossed = [(start, end) for start, end, _ in bills] + held
            ends = [day for day in sure if not any(start < day < end for start, end in crossed)]
            for first, last in pairwise(ends):
                inside = [one for one in bills if first <= one[0] < last]
                days = [day for day in population.use[self.point] if first <= day < last]
                billed = all(
                    any(a <= day < b and data["contract"] == name for a, b, data in self._all_periods())
                    for name, (start, end) in contracts.items()
                    for day in days
                    if start <= day < end
                ) and all(any(a <= day < b for a, b, _ in inside) for day in days)
                outer_held = any(data["bill"] in self.holds and {a, b} & {first, last} for a, b, data in inside)
                unsure = any(_overlap(span, (first, last)) for span in population.unsure[self.point])
                if billed and self._is_whole(side) and not (outer_held or unsure):
                    true = sum(population.use[self.point][day] for day in days)
                    assert sum(Decimal(data["m3"]) for _, _, data in inside) == true, (side, first, last)
                    checked += 1
        return checked

    def _all_periods(self):
        return [(*map(_day, d["period"].values()), d) for d in self.standing.values() if d["kind"] == "period"]

    def _is_whole(self, side):
        """False while a contract for the other side alone lacks its partner, whose share is then billed elsewhere."""
        started, contracts = {data["contract"]: data for data in self.facts("contract.started")}, self.contracts()
        alone = any(data.get(side, True) is None for data in started.values())
        return not alone or contracts.get("B-0") == contracts.get("B-1")
