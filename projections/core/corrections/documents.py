"""The output events, as JSON. events/outputs.py describes their shape."""

from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import blake2b

import orjson

from events.envelope import DOCUMENT_SOURCE, AnyEvent, Json, envelope
from projections.core.calendar import instant_text
from projections.core.corrections.ledger import CANCELLED, Entry
from projections.core.drafts import Draft, Line, Notice
from projections.core.exact import decimal, money
from projections.core.facts.recordings import Evidence
from projections.core.holds import Hold

HOLD_UPDATED = "hold.updated"
_GONE = "This bill no longer exists, so it is corrected to zero."


def references(events: Iterable[AnyEvent]) -> list[Json]:
    return [{"source": event.source, "id": event.id} for event in events]


def notice_digest(notice: Notice) -> str:
    return blake2b(orjson.dumps(notice.details), digest_size=10).hexdigest()


@dataclass(frozen=True, slots=True)
class Issuer:
    """Writes one point's documents, at one time and one position of the log."""

    point: str
    time: str
    position: int

    def _event(self, event_id: str, event_type: str, data: Json) -> Json:
        data["log_position"] = self.position
        return envelope(DOCUMENT_SOURCE, event_id, event_type, self.point, self.time, data)

    def bill(self, draft: Draft, digest: str, evidence: Evidence, causes: list[Json], previous: Entry | None) -> Json:
        version = previous.version + 1 if previous else 1
        rates = draft.vat_rates()
        net, vat = sum([net for _, net, _ in rates]), sum([vat for _, _, vat in rates])
        totals = _totals(net, vat)
        index = {event: number for number, event in enumerate(evidence)}
        data = {
            **_heading(draft),
            "version": version,
            "basis": "estimated" if draft.estimated else "actual",
            "m3": decimal(draft.m3),
            "kwh": None if draft.kwh is None else str(draft.kwh),
            "wk": None if draft.wk is None else _three_places(decimal(draft.wk)),
            "lines": [_line(line, index) for line in draft.lines],
            "vat_rates": [{"percent": decimal(rate), "net": money(net), "vat": money(vat)} for rate, net, vat in rates],
            **totals,
            "delta": _totals(net - previous.net, vat - previous.vat) if previous else totals,
            "causes": causes,
            "evidence": references(evidence),
            "digest": digest,
            **draft.particulars(),
        }
        if draft.notes:
            data["notes"] = draft.notes
        if draft.settlement:
            data["settlement"] = draft.settlement
        return self._event(f"{draft.bill}:v{version}", "bill.issued" if version == 1 else "bill.corrected", data)

    def cancellation(self, entry: Entry, causes: list[Json], note: str = _GONE) -> Json:
        draft = entry.blank()
        draft.notes = (note,)
        return self.bill(draft, CANCELLED, {}, causes, entry)

    def held(self, draft: Draft, hold: Hold, entry: Entry | None) -> Json:
        data = {**_heading(draft), "reason": hold.reason, "message": hold.message, "causes": references(draft.events)}
        return self._event(f"{draft.bill}:v{entry.version if entry else 0}:held:{hold.reason}", "bill.held", data)

    def hold_update(self, bill: str, hold: Hold | None) -> Json:
        """Kept in the log and not published: a hold changed or ended, and invoicing has nothing new to learn."""
        data = {"bill": bill, "reason": hold.reason if hold else None, "message": hold.message if hold else None}
        return self._event(f"{bill}:hold:{self.position}", HOLD_UPDATED, data)

    def notice(self, notice: Notice, entry: Entry | None) -> Json:
        version = entry.version + 1 if entry else 1
        data = {"notice": notice.key, "version": version, "contract": notice.contract, "from": notice.day.isoformat()}
        data |= {**notice.details, "causes": references(dict.fromkeys(notice.events)), "digest": notice_digest(notice)}
        return self._event(f"{notice.key}:v{version}", notice.event_type, data)

    def withdrawal(self, entry: Entry) -> Json:
        version = entry.version + 1
        data = {"notice": entry.bill, "version": version, "contract": entry.contract, "digest": CANCELLED}
        return self._event(f"{entry.bill}:v{version}", "notice.withdrawn", data | {"from": entry.starts_on.isoformat()})


def _heading(draft: Draft) -> Json:
    return {
        "bill": draft.bill,
        "kind": draft.kind,
        "contract": draft.contract,
        "customer": draft.customer,
        "period": {"start": instant_text(draft.begins), "end": instant_text(draft.ends)},
    }


def _totals(net: int, vat: int) -> Json:
    return {"net": money(net), "vat": money(vat), "gross": money(net + vat)}


def _three_places(number: str) -> str:
    whole, _, places = number.partition(".")
    return f"{whole}.{places:0<3}"


def _line(line: Line, index: dict[AnyEvent, int]) -> Json:
    net = money(line.net)
    return {
        "charge": line.charge,
        "net": net,
        "vat_percent": decimal(line.vat_percent),
        "tariff": line.tariff,
        "clause": line.clause,
        "from": instant_text(line.begins),
        "to": instant_text(line.ends),
        "quantity": decimal(line.quantity),
        "unit": line.unit,
        "rate": line.rate,
        "formula": f"{line.formula} = {net} zł",
        "evidence": sorted({index[event] for event in line.events}),
    }
