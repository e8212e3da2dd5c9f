"""Any event of the log in one line, for people."""

from typing import Any

from events.envelope import Json
from service.printing import notice_text, period_text

_LONGEST = 240


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + _fields(value) + ")"
    if isinstance(value, list):
        return ", ".join(map(_value, value[:5])) + (f" and {len(value) - 5} more" if len(value) > 5 else "")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _fields(data: Json) -> str:
    return ", ".join(f"{name} {_value(value)}" for name, value in data.items() if value is not None)


def describe_event(event: Json) -> str:
    kind, data = event["type"], event["data"]
    if "lines" in data:
        change = f", change {data['delta']['gross']} zł" if data["version"] > 1 else ""
        return f"{period_text(data['period'])}, version {data['version']}: {data['gross']} zł{change}"
    if kind == "bill.held":
        return f"{period_text(data['period'])}: {data['reason']}"
    if "notice" in data:
        return notice_text(event)
    if kind == "meter.read":
        return f"meter {data['meter']} showed {data['m3']} m3 on {data['at']} ({data.get('by', 'operator')})"
    if kind == "meter.recorded":
        return f"meter {data['meter']}: {len(data['m3'])} × one {data.get('step', 'hour')} from {data['start']}"
    if kind == "tariff.published":
        title = f" ({data['title']})" if data.get("title") else ""
        return f"tariff {event['subject']}, the version valid from {data['valid_from']}{title}"
    prefix = f"{event['subject']}: " if kind.endswith((".published", ".amended")) else ""
    text = prefix + _fields(data | {"preview": None})
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
