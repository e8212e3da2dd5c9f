"""Ids, dates and numbers as people and spreadsheets write them. What has two readings is refused, never guessed."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from decimal import Decimal

from events.values import parse_moment, quoted
from service.files.columns import folded

_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+\d{1,3}|\d[.,]\d+[eE]\d{1,3}")
_CLOCK = r"(?:[T ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AaPp][Mm])? ?(Z|UTC|[+-]\d\d:?\d\d|[+-]\d\d)?)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-./](\d{1,2})[-./](\d{1,2})" + _CLOCK)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)" + _CLOCK)
_YEAR_LAST = re.compile(r"(\d{1,2})([-./]) ?(\d{1,2})\2 ?(\d{4})(?: ?r\.?)?" + _CLOCK)
_NAMED_MONTH = re.compile(r"(?:(\d{1,2})[-. ]+)?([^\W\d]{3,12})[-., ]+(?:(\d{1,2}),? )?(\d{4})(?: ?r\.?)?" + _CLOCK)
_MONTH = re.compile(r"(\d{4})[-./](\d{1,2})|(\d{1,2})[-./](\d{4})")
_MONTH_NAMES = {
    name: number % 12 + 1
    for number, name in enumerate(
        "jan feb mar apr may jun jul aug sep oct nov dec sty lut mar kwi maj cze lip sie wrz paz lis gru".split()  # noqa: SIM905
    )
}


def identifier(text: str) -> str:
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    if _SCIENTIFIC.fullmatch(text) or re.fullmatch(r"[1-9]\d{14}0{5,}", text):
        raise ValueError(
            f"{quoted(text)} is an id that a spreadsheet turned into a number, and its last digits are lost. "
            "Export it again from the source, with that column formatted as text"
        )
    return text


def decimal_mark(values: Iterable[str]) -> str | None:
    """The mark that a column proves it uses, if all its values agree."""
    proven = set()
    for value in values:
        marks = re.findall(r"[.,]", value)
        if marks and not _THOUSANDS.fullmatch(value):
            repeated = len(marks) > 1 and len(set(marks)) == 1
            proven.add(("," if marks[0] == "." else ".") if repeated else marks[-1])
    return proven.pop() if len(proven) == 1 else None


def number(text: str, mark: str | None, never_thousands: bool = False) -> str:
    plain = _GROUPING.sub("", text)
    if _SCIENTIFIC.fullmatch(plain):
        raise ValueError(f"{quoted(text)} was rounded by a spreadsheet; format the column as a plain number")
    if _THOUSANDS.fullmatch(plain) and not never_thousands:
        if mark is None:
            raise ValueError(
                f"{quoted(text)} is ambiguous: its mark can be decimal or separate thousands. Write it as "
                f"{re.sub('[.,]', '', plain)} or {plain}0, or pass --decimal comma or --decimal point"
            )
        plain = plain if mark in plain else re.sub("[.,]", "", plain)
    elif grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}((?:\1\d{3})*)((?!\1)[.,]\d+)?", plain):
        plain = plain.replace(grouped[1], "") if grouped[2] or grouped[3] else plain
    if not re.fullmatch(r"\+?([0-9]{1,40}([.,][0-9]{0,40})?|[.,][0-9]{1,40})", plain):
        raise ValueError(f"{quoted(text)} is {'negative' if text[:1] in '-−' else 'not a number'}")
    digits = format(Decimal(plain.replace(",", ".")), "f")
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def date_order(values: Iterable[str]) -> str | None:
    """The order that a column's dates with slashes prove, if they agree."""
    proven = set()
    for value in values:
        if (found := _YEAR_LAST.fullmatch(value)) and found[2] == "/":
            proven |= {order for order, part in (("dmy", found[1]), ("mdy", found[3])) if int(part) > 12}
    return proven.pop() if len(proven) == 1 else None


def moment(text: str, order: str | None) -> date:
    """A date, or a datetime that is naive if the text gives no offset."""
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        year, month, day = found.groups()[:3]
    elif found := _YEAR_LAST.fullmatch(text):
        day, separator, month, year = found.groups()[:4]
        if separator == "/" and order is None and int(day) != int(month) and max(int(day), int(month)) <= 12:
            raise ValueError(
                f"{quoted(text)} is ambiguous: the day or the month can come first. Write it like 2025-02-01 or "
                "01.02.2025, or pass --dates dmy or --dates mdy"
            )
        if separator == "/" and (order == "mdy" or (order is None and int(month) > 12)):
            day, month = month, day
    elif (found := _NAMED_MONTH.fullmatch(text)) and (found[1] or found[3]) and folded(found[2])[:3] in _MONTH_NAMES:
        day, month, year = found[1] or found[3], _MONTH_NAMES[folded(found[2])[:3]], found[4]
    else:
        hint = (
            " (a spreadsheet's day number? format the column as a date)"
            if re.fullmatch(r"\d{5}([.,]\d+)?", text)
            else ""
        )
        raise ValueError(
            f"{quoted(text)} is not a date{hint}; write it like 2025-02-01 or 01.02.2025, with the whole year"
        )
    when = parse_moment(f"{year}-{int(month):02d}-{int(day):02d}")
    hour, minute, second, half, offset = found.groups()[-5:]
    if hour is None:
        return when
    try:
        clock = time(int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour), int(minute), int(second or 0))
        return datetime.fromisoformat(f"{when}T{clock}{'Z' if offset == 'UTC' else offset or ''}")
    except ValueError:
        raise ValueError(f"{quoted(text)} has an impossible time; hours run from 00:00 to 23:59") from None


def month(text: str, order: str | None) -> str:
    if found := _MONTH.fullmatch(text):
        return f"{found[1] or found[4]}-{int(found[2] or found[3]):02d}"
    if (named := _NAMED_MONTH.fullmatch(text)) and not (named[1] or named[3]):
        text = f"1 {text}"
    # A spreadsheet turns 2025-01 into the month's first day, which also settles the order of 01/02/2025.
    if order is None and (slashed := _YEAR_LAST.fullmatch(text)):
        order = "dmy" if int(slashed[1]) == 1 else "mdy"
    try:
        first = moment(text, order)
    except ValueError:
        first = None
    if first is None or first.day != 1:
        raise ValueError(f"{quoted(text)} is not a month; write it like 2025-01 or 01.2025")
    return f"{first:%Y-%m}"
