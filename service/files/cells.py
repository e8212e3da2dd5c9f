"""Ids, dates and numbers as people and spreadsheets write them. What has two readings is refused, never guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from events.values import parse_moment, quoted
from service.files.vocabulary import UNITS, folded

_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+\d{1,3}|\d[.,]\d+[eE]\d{1,3}")
_CLOCK = r"(?:[T ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AaPp][Mm])? ?(Z|UTC|[+-]\d\d:?\d\d|[+-]\d\d)?)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-./](\d{1,2})[-./](\d{1,2})" + _CLOCK)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)" + _CLOCK)
_YEAR_LAST = re.compile(r"(\d{1,2})([-./]) ?(\d{1,2})\2 ?(\d{4})(?: ?r\.?)?" + _CLOCK)
_NAMED_MONTH = re.compile(r"(?:(\d{1,2})[-. ]+)?([^\W\d]{3,12})[-., ]+(?:(\d{1,2}),? )?(\d{4})(?: ?r\.?)?" + _CLOCK)
_MIDNIGHT = re.compile(r"(.*[T ])24:00(?::00)?( ?(?:Z|UTC|[+-][\d:]+)?)")
_MONTH = re.compile(r"(\d{4})[-./](\d{1,2})|(\d{1,2})[-./](\d{4})")
_MONTH_NAMES = {
    name: number % 12 + 1
    for number, name in enumerate(
        "jan feb mar apr may jun jul aug sep oct nov dec sty lut mar kwi maj cze lip sie wrz paz lis gru".split()  # noqa: SIM905
    )
}
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_WHOLE_MONTH_NAME = re.compile(
    "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?|"
    "(sty|lut|mar|kwi|maj|cze|lip|sie|wrz|paz|lis|gru)(czen|y|zec|ecien|rwiec|iec|rpien|esien|dziernik|topad|dzien)?"
)
_TIME = r"(\d\d?)(?:[:.]([0-5]\d)(?::[0-5]\d)?)?"
_HOUR = re.compile(
    rf"(?:h|g|godz\.?|godzina|hour|he)? ?{_TIME} ?([ab*'])?(?: ?[-–—÷] ?{_TIME} ?([ab*'])?)?", re.IGNORECASE
)
_EMPTY = frozenset(("", "bd", "brak", "brakdanych", "brakodczytu", "na", "null", "none", "nan", "nd"))
_YES_OR_NO = dict.fromkeys(("tak", "t", "yes", "y", "true", "prawda", "1", "x"), True)
_YES_OR_NO |= dict.fromkeys(("nie", "n", "no", "false", "falsz", "0", ""), False)
DAY_MINUTES = 24 * 60


class Hour(NamedTuple):
    """An hour as written. `bare` is a number alone, which may count the hours; `repeated` is one like 2a."""

    minutes: int
    length: int | None = None
    bare: bool = False
    repeated: bool = False


@lru_cache(maxsize=4096)
def hour(text: str) -> Hour:
    found = _HOUR.fullmatch(text.removesuffix(".0"))
    if not found or int(found[1]) > (24 if found[2] or found[4] else 25):
        raise ValueError(f"{quoted(text)} is no hour; write 06:00, 06:00-07:00, or a number from 1 to 24")
    minutes, repeated = int(found[1]) * 60 + int(found[2] or 0), bool(found[3] or found[6])
    if found[4] is None:
        return Hour(minutes, None, found[2] is None, repeated)
    return Hour(
        minutes % DAY_MINUTES, (int(found[4]) * 60 + int(found[5] or 0) - minutes) % DAY_MINUTES, False, repeated
    )


def is_hour_heading(text: str) -> bool:
    return bool(_HOUR.fullmatch(text.rpartition(" [")[0] or text.removesuffix(".0")))


def month_number(text: str) -> int | None:
    word = folded(text)
    if _WHOLE_MONTH_NAME.fullmatch(word):
        return _MONTH_NAMES[word[:3]]
    if word in _ROMAN:
        return _ROMAN.index(word) + 1
    return int(text) if re.fullmatch(r"0?[1-9]|1[0-2]", text) else None


@lru_cache(maxsize=4096)
def month_heading(text: str) -> tuple[int | None, int] | None:
    """The year, if it has one, and the month."""
    text = text.rpartition(" [")[0] or text
    if number := month_number(text):
        return None, number
    short = re.fullmatch(r"([^\W\d]+)[-. /]+(\d{4}|\d\d)", text)  # "I 2025", or a spreadsheet's "sty-25"
    if short and (number := month_number(short[1])):
        return int(short[2]) + (2000 if len(short[2]) == 2 else 0), number
    with suppress(ValueError):
        year, _, digits = month(text, None).partition("-")
        return (int(year), int(digits)) if 1 <= int(digits) <= 12 else None
    return None


def is_empty(text: str) -> bool:
    return not text[:1].isdigit() and folded(text) in _EMPTY


def yes_or_no(text: str) -> bool:
    if (answer := _YES_OR_NO.get(folded(text))) is None:
        raise ValueError(f"{quoted(text)} is neither yes nor no")
    return answer


def with_unit(text: str) -> tuple[str, str | None]:
    """The number, and the unit that follows it in the cell."""
    found = None if text[-1:].isdigit() and text[-2:-1] not in "mM^" else re.fullmatch(r"(.*?\d) ?([^\W\d].*)", text)
    return (found[1], UNITS[folded(found[2])]) if found and folded(found[2]) in UNITS else (text, None)


def spelled(value: Decimal) -> str:
    digits = format(value, "f")
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def ends_at_midnight(text: str) -> bool:
    return bool(_MIDNIGHT.fullmatch(text))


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
    return spelled(Decimal(plain.replace(",", ".")))


def date_order(values: Iterable[str]) -> str | None:
    """The order that a column's dates with slashes prove, if they agree."""
    proven = set()
    for value in values:
        if (found := _YEAR_LAST.fullmatch(value)) and found[2] == "/":
            proven |= {order for order, part in (("dmy", found[1]), ("mdy", found[3])) if int(part) > 12}
    return proven.pop() if len(proven) == 1 else None


def moment(text: str, order: str | None) -> date:
    """A date, or a datetime that is naive if the text gives no offset. 24:00 is the next day's midnight."""
    if before_midnight := _MIDNIGHT.fullmatch(text):
        return moment(f"{before_midnight[1]}00:00{before_midnight[2]}", order) + timedelta(1)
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
