"""Documents as plain text."""

import re
import sys
from collections.abc import Sequence
from datetime import datetime

from events.envelope import Json
from events.values import WARSAW

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_MOST_WARNINGS = 50


def safe(text: str) -> str:
    """A sender's text must not drive the terminal."""
    return _CONTROL.sub("\ufffd", text)


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings[:_MOST_WARNINGS]:
        print(f"gasbill: warning: {safe(warning)}", file=sys.stderr)
    if more := len(warnings[_MOST_WARNINGS:]):
        print(f"gasbill: and {more} more warnings", file=sys.stderr)


def period_text(period: Json) -> str:
    start, end = period["start"][:10], period["end"][:10]
    return str(start) if start == end else f"{start} to {end}"


def reference_text(reference: Json) -> str:
    return f"{reference['source']}/{reference['id']}"


def quantities_text(data: Json) -> str:
    if data["wk"] is None:
        return f"{data['m3']} m3, {data['basis']}" if data["m3"] != "0" else ""
    return f"{data['m3']} m3 × {data['wk']} kWh/m3 = {data['kwh']} kWh, {data['basis']}"


def document_text(document: Json) -> str:
    kind, data = document["type"], document["data"]
    if "notice" in data:
        heading = f"NOTICE  {document['subject']}  contract {data['contract']}  from {data['from']}"
        return safe(f"{heading}\n  {notice_text(document)}\n")
    parties = [f"{label} {data[label]}" for label in ("contract", "customer") if data[label]]
    heading = "  ".join([document["subject"], period_text(data["period"]), *parties])
    if kind == "bill.held":
        return safe(f"HELD  {heading}\n  {data['reason']}: {data['message']}\n")
    title = "CORRECTION" if kind == "bill.corrected" else "ADVANCE" if data["kind"] == "advance" else "BILL"
    text = [f"{title}  {heading}", f"  {data['bill']}, version {data['version']}"]
    text += [f"  {note}" for note in (quantities_text(data), *data.get("notes", ())) if note]
    for line in data["lines"]:
        formula = line["formula"].rpartition(" = ")[0]
        text.append(f"  {line['charge']:<22}{line['net']:>13}   {formula}  [{line['tariff']} {line['clause']}]")
    text.append(f"  {'net':<22}{data['net']:>13}")
    text += [f"  {'VAT ' + rate['percent'] + '%':<22}{rate['vat']:>13}" for rate in data["vat_rates"]]
    text.append(f"  {'gross':<22}{data['gross']:>13} zł")
    text += [f"  {name.replace('_', ' '):<22}{amount:>13} zł" for name, amount in data.get("settlement", {}).items()]
    if kind == "bill.corrected":
        causes = ", ".join(map(reference_text, data["causes"]))
        text.append(f"  {'change':<22}{data['delta']['gross']:>13} zł, because of {causes}")
    return safe("\n".join(text) + "\n")


def notice_text(document: Json) -> str:
    data = document["data"]
    if document["type"] == "contract.qualified":
        before = f", after {data['previous_group']}" if data["previous_group"] else ""
        return f"Qualified for group {data['group']} of tariff {data['tariff']}{before} ({data['clause']})."
    if document["type"] == "contract.flagged":
        return f"{data['flag']}: {data['message']}" + (f" ({data['clause']})" if data["clause"] else "")
    return f"{data['notice']} no longer applies."


def local_time(instant: str | datetime) -> str:
    moment = datetime.fromisoformat(instant) if isinstance(instant, str) else instant
    return f"{moment.astimezone(WARSAW):%Y-%m-%d %H:%M:%S}"
