"""Short ways to write events, bill them in memory and look at the documents."""

import json
from collections import defaultdict
from decimal import Decimal
from itertools import count

from events.parsing import parse_event
from projections.core.book import Book
from tests.support.soundness import assert_sound

_ids = count(1)


def event(kind, subject="P-1", time="2025-01-01T12:00:00Z", id=None, **data):
    """`start` stands for `from`, except in a recording."""
    if "start" in data and kind != "meter.recorded":
        data["from"] = data.pop("start")
    head = {"specversion": "1.0", "id": id or f"t{next(_ids)}", "source": "test", "type": kind, "subject": subject}
    return head | {"time": time, "data": data}


def household(point="P-1", start="2025-01-01", group="W-3.6_WA", **more):
    fields = {"contract": "C-1", "customer": "K-1", "area": "A-1", "distribution": {"tariff": "psg", "group": group}}
    return event("contract.started", point, start=start, **fields | more)


def reading(at, m3, point="P-1", time=None, meter="M-1", **more):
    return event("meter.read", point, time or f"{at}T12:00:00Z", meter=meter, at=at, m3=m3, **more)


def calorific(*months, value="11.300", area="A-1"):
    return [event("calorific_value.published", area, month=month, kwh_per_m3=value) for month in months]


def run(through, subject="all"):
    return event("billing.run", subject, f"{through}T20:00:00Z", through=through)


def retraction(target, time="2025-12-01T00:00:00Z"):
    return event("event.retracted", target["subject"], time) | {
        "data": {"id": target["id"], "source": target["source"]}
    }


def amendment(variable="4.250 gr/kWh", valid_from="2025-01-01", **more):
    return event("tariff.amended", "psg", valid_from=valid_from, groups={"W-3.6_WA": {"variable": variable}}, **more)


def january(point="P-1"):
    """250 m³ × 11.300 = 2,825 kWh × 3.919 gr = 110.71 zł, plus 64.92 zł fixed: 175.63 zł net, 216.02 zł gross."""
    return [household(point), reading("2025-01-01", 1000, point), reading("2025-02-01", 1250, point)]


def quarter():
    """Three months of 200 m³: 88.57 zł variable each. Every further 30 m³ adds 13.28 zł."""
    readings = [reading(f"2025-0{month}-01", 800 + 200 * month) for month in range(1, 5)]
    return [*calorific("2025-01", "2025-02", "2025-03", "2025-04"), household(), *readings, run("2025-04-01")]


LOWER = reading("2025-02-01", 1200, time="2025-02-09T10:00:00Z", id="lower")  # corrects january()


def write(path, *events):
    path.write_text("".join(json.dumps(one) + "\n" for one in events))
    return path


def parsed(one):
    return parse_event(json.dumps(one).encode())[0]


def bill(events, shortcuts=True, every=None):
    """Settles after each run, at the end, and after every so many events."""
    book, documents = Book(shortcuts), []
    for number, one in enumerate(events, 1):
        book.add(parsed(one))
        if one["type"] == "billing.run" or (every and number % every == 0):
            documents += book.settle()
    documents = json.loads(json.dumps(documents + book.settle()))
    assert_sound(documents, events)
    return documents


def charges(document):
    sums = defaultdict(Decimal)
    for line in document["data"].get("lines", ()):
        sums[line["charge"]] += Decimal(line["net"])
    return {charge: str(net) for charge, net in sums.items() if net}


def versions(documents):
    found = defaultdict(list)
    for document in documents:
        if document["type"] in ("bill.issued", "bill.corrected"):
            found[document["data"]["bill"]].append(document)
    return found


def standing(documents):
    """The `data` of each bill's latest version, unless it is cancelled."""
    return [found[-1]["data"] for found in versions(documents).values() if found[-1]["data"]["digest"]]


def booked(documents):
    """What invoicing has booked to each customer, gross."""
    sums = defaultdict(Decimal)
    for document in documents:
        if "delta" in document["data"]:
            sums[document["data"]["customer"]] += Decimal(document["data"]["delta"]["gross"])
    return sums


def held(documents):
    """The bills that are held after these documents."""
    reasons = {}
    for document in documents:
        if "bill" in document["data"]:
            reasons[document["data"]["bill"]] = document["data"].get("reason")
    return {name: reason for name, reason in reasons.items() if reason}


def own_holds(holds):
    """Which bills wait for a held one depends on which of its versions stands, and so on the order of events."""
    return {name: reason for name, reason in holds.items() if reason != "waits_for_held_bill"}


def final(documents, without=()):
    """What each bill says in the end, the waiver aside. Cancelled bills are left out."""
    latest = {name: found[-1] for name, found in versions(documents).items() if name not in without}
    return {
        name: (
            {charge: net for charge, net in charges(document).items() if charge != "correction_limit"},
            *(document["data"][field] for field in ("period", "basis", "m3", "kwh", "wk", "customer")),
        )
        for name, document in latest.items()
        if document["data"]["lines"]
    }


def assert_deltas_add_up(documents):
    for name, found in versions(documents).items():
        for data in (document["data"] for document in found if "correction" in document["data"]):
            for parts, total in (("by_vat_rate", "net"), ("by_vat_rate", "vat"), ("by_charge", "net")):
                assert sum(Decimal(part[total]) for part in data["correction"][parts]) == Decimal(data["delta"][total])
        assert [document["data"]["version"] for document in found] == list(range(1, len(found) + 1)), name
        for total in ("net", "vat", "gross"):
            assert sum(Decimal(d["data"]["delta"][total]) for d in found) == Decimal(found[-1]["data"][total]), name
