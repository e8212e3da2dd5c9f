"""The console's languages: their messages, numbers and dates."""

import io
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from gettext import GNUTranslations, NullTranslations
from pathlib import Path

from babel import dates, negotiate_locale, numbers
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from fastapi import Request

from events.envelope import Json
from events.values import WARSAW, local_date
from service.rendering.invoices import days_of

COOKIE = "gasbill_language"
CATALOG = Path(__file__).parent / "pl.po"
# Each one's locale, and its form of a date in a table.
LANGUAGES = {"en": ("en_GB", "d MMM y"), "pl": ("pl", "dd.MM.y")}


def N_(message: str) -> str:
    """Marks a message for the catalog; it is translated when it is shown."""
    return message


@dataclass(frozen=True)
class Language:
    code: str
    translations: NullTranslations

    @property
    def locale(self) -> str:
        return LANGUAGES[self.code][0]

    def say(self, message: str, **values: object) -> str:
        text = self.translations.gettext(message)
        return text % values if values else text

    def number(self, value: object) -> str:
        """With as many decimals as it was given."""
        if value is None or value == "":
            return ""
        exact = Decimal(str(value))
        places = len(format(exact, "f").partition(".")[2])
        return numbers.format_decimal(exact, "#,##0" + ("." + "0" * places) * bool(places), self.locale).replace(
            "-", "−"
        )

    def rate(self, text: str | None) -> str:
        amount, _, unit = (text or "").partition(" ")
        unit = unit.replace("/month", "/mies.") if self.code == "pl" else unit
        return f"{self.number(amount)} {unit}".strip() if amount.replace(".", "", 1).isdecimal() else text or ""

    def day(self, value: date | str, form: str = "") -> str:
        return dates.format_date(local_date(_moment(value)), form or LANGUAGES[self.code][1], self.locale)

    def long_day(self, value: date | str) -> str:
        moment = _moment(value)
        clock = f" {moment.astimezone(WARSAW):%H:%M}" if isinstance(moment, datetime) else ""
        return self.day(moment, "d MMMM y") + clock

    def month(self, value: date | str, form: str = "LLLL y") -> str:
        return self.day(f"{str(value)[:7]}-01", form)

    def time(self, value: datetime | str) -> str:
        moment = _moment(value)
        assert isinstance(moment, datetime)
        return f"{self.day(moment)} {moment.astimezone(WARSAW):%H:%M}"

    def period(self, period: Json) -> str:
        """From its first day to its last."""
        first, last = days_of(str(period["start"]), str(period["end"]))
        return self.day(first) if first == last else f"{self.day(first)} – {self.day(last)}"


def _moment(value: date | str) -> date:
    if not isinstance(value, str):
        return value
    found = date.fromisoformat(value) if len(value) == 10 else datetime.fromisoformat(value.upper())
    return found.replace(tzinfo=WARSAW) if isinstance(found, datetime) and not found.tzinfo else found


@cache
def language(code: str) -> Language:
    """The catalog is compiled here, so that no built file can be out of date."""
    if code == "en":
        return Language(code, NullTranslations())
    compiled = io.BytesIO()
    with CATALOG.open("rb") as file:
        write_mo(compiled, read_po(file))
    return Language(code, GNUTranslations(io.BytesIO(compiled.getvalue())))


def language_of(request: Request) -> Language:
    """By the switch, or else by the browser's preferences."""
    preferred = [one.partition(";")[0].strip()[:2] for one in request.headers.get("accept-language", "").split(",")]
    code = negotiate_locale([request.cookies.get(COOKIE, ""), *preferred], list(LANGUAGES), aliases={})
    return language(code.lower() if code and code.lower() in LANGUAGES else "en")
