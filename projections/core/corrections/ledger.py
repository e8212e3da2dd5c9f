"""Where each bill stands. An entry is a fold over the documents issued for it, and over nothing else."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from events.envelope import Json
from projections.core.drafts import Draft
from projections.core.exact import grosz_of, money

CANCELLED = ""
NOTICE = "notice"


class Version(NamedTuple):
    """What one version charged: its net in grosz, before any instalment was set off."""

    seen: int
    m3: Fraction
    charged: int
    basis: str  # actual, estimated or cancelled


@dataclass(slots=True)
class Entry:
    """Version 0 was never issued. `seen` and `first_seen` are the log positions that its versions knew."""

    bill: str
    kind: str
    starts_on: date
    ends_on: date
    version: int = 0
    digest: str = CANCELLED
    net: int = 0
    vat: int = 0
    first_seen: int = 0
    seen: int = 0
    contract: str | None = None
    customer: str | None = None
    begins: int = 0
    ends: int = 0
    hold: str | None = None
    hold_message: str | None = None
    announced: str = ""  # the reasons published since the last version, separated by spaces
    history: str = ""  # each version as seen/m3/charged/basis, separated by spaces

    @property
    def stands(self) -> bool:
        """A version is issued and not cancelled, whether or not the bill is held."""
        return self.digest != CANCELLED

    def blank(self) -> Draft:
        """The same bill with no lines."""
        return Draft(
            self.bill,
            self.kind,
            contract=self.contract,
            customer=self.customer,
            start=self.starts_on,
            end=self.ends_on,
            begins=self.begins,
            ends=self.ends,
        )

    def versions(self) -> list[Version]:
        parts = (version.split("/") for version in self.history.split())
        return [Version(int(seen), Fraction(m3), grosz_of(charged), basis) for seen, m3, charged, basis in parts]


Ledger = dict[str, Entry]


def key_of(document: Json) -> str:
    data = document["data"]
    return str(data.get("bill") or data["notice"])


def entry_after(entry: Entry | None, document: Json) -> Entry:
    data, kind = document["data"], document["type"]
    if "notice" in data:
        day = date.fromisoformat(data["from"])
        entry = Entry(data["notice"], NOTICE, day, day, data["version"], data["digest"])
        entry.contract = data["contract"]
        return entry
    if kind == "hold.updated":
        assert entry, "a hold is announced before it is updated"
        return replace(entry, hold=data["reason"], hold_message=data["message"])
    (starts_on, begins), (ends_on, ends) = _moment(data["period"]["start"]), _moment(data["period"]["end"])
    if kind == "bill.held":
        if entry is None or not entry.version:
            announced = entry.announced if entry else ""
            entry = Entry(data["bill"], data["kind"], starts_on, ends_on, begins=begins, ends=ends, announced=announced)
            entry.contract, entry.customer = data["contract"], data["customer"]
        announced = f"{entry.announced} {data['reason']}".strip()
        return replace(entry, hold=data["reason"], hold_message=data["message"], announced=announced)
    seen = data["log_position"]
    return Entry(
        data["bill"],
        data["kind"],
        starts_on,
        ends_on,
        version=data["version"],
        digest=data["digest"],
        net=grosz_of(data["net"]),
        vat=grosz_of(data["vat"]),
        first_seen=entry.first_seen if entry and entry.version else seen,
        seen=seen,
        contract=data["contract"],
        customer=data["customer"],
        begins=begins,
        ends=ends,
        history=f"{entry.history} {_version(data)}" if entry and entry.history else _version(data),
    )


def _version(data: Json) -> str:
    """Migration 2 writes the same text."""
    charged = data["net"]
    if "settlement" in data:
        charged = money(sum(grosz_of(line["net"]) for line in data["lines"] if line["charge"] != "advance_set_off"))
    return f"{data['log_position']}/{data['m3']}/{charged}/{data['basis'] if data['digest'] else 'cancelled'}"


@lru_cache(maxsize=4096)
def _moment(text: str) -> tuple[date, int]:
    instant = datetime.fromisoformat(text)
    return instant.date(), int(instant.timestamp())
