"""Translates the messages that the commands also print, and that so are written in English where they arise.

One that is not listed here is shown as it is.
"""

import re
from functools import cache

from service.web.language import N_, Language

_MESSAGES = (
    # How a file was read.
    N_("skipped %(count)s × %(what)s, from line %(line)s"),
    N_("another system's estimate (%(text)s)"),
    N_("a cancelled row (%(text)s)"),
    N_("an empty value"),
    N_("a totals row"),
    N_("a row of units"),
    N_("a row in %(unit)s beside its row in m3"),
    N_("a later reading of a day that has one"),
    N_("meter %(new)s is read as replacing %(old)s at %(point)s on %(day)s"),
    N_("hour 1 is read as starting at %(time)s"),
    N_("a month's last day under %(column)s is read as included"),
    N_("%(column)s is read as the span's last day, so it ends as the next day starts"),
    N_("the sheet is left out, as it has no header that gasbill knows"),
    # Why a file or an entry is refused.
    N_("line %(line)s: %(what)s"),
    N_("the cell is empty; fill it in or remove the row"),
    N_("%(text)s is not a number"),
    N_("%(text)s is negative"),
    N_("%(text)s is not a date; write it like 2025-02-01 or 01.02.2025, with the whole year"),
    N_("%(text)s is outside %(low)s to %(high)s"),
    N_("line %(line)s gives another value for the same day; keep one, or give their times"),
    N_("the span must end after it starts, but runs from %(start)s to %(end)s"),
    N_("%(field)s is more than %(days)s days in the future"),
    N_("names no field to change"),
    N_("a contract needs sale, distribution or both"),
    N_("the header of this table (%(kind)s) has no column for %(names)s; %(hint)s"),
    N_("unknown field %(name)s (did you mean %(other)s?)"),
    N_("%(name)s is missing"),
    N_("still refused: %(what)s"),
    N_("no point %(name)s is known"),
    N_("this needs the operator token"),
    N_("the form has expired or came from another site; open its page again"),
    N_("%(text)s is no valid NIP: it needs ten digits, and the last checks the others"),
    # Warnings.
    N_(
        "%(bills)s first bills and %(holds)s holds follow by the next run, reaching back to %(day)s. "
        "If another system has billed that time, give the contracts billed_until"
    ),
    N_("tariff %(name)s is in use and has no version from %(day)s; bills from then are held until one is published"),
    N_("%(count)s shared facts, which make %(number)s corrections and move %(amount)s zł, over the guard's limits."),
    N_("at least %(factor)s times higher"),
    N_("at least %(factor)s times lower"),
    N_("another unit"),
    N_("contracts use it"),
    N_("listed"),
    N_("missing"),
    N_("%(name)s's calorific value from %(day)s"),
    N_("%(name)s's group %(group)s from %(day)s"),
    N_("%(name)s's %(rate)s from %(day)s"),
    # Why an event is unmatched.
    N_("point %(point)s has no contract."),
    N_("point %(point)s has no contract, so no %(contract)s."),
    N_("point %(point)s has no contract %(contract)s."),
    N_("contract %(contract)s has ended by then."),
    N_("contract %(contract)s cannot end on %(end)s, before its start on %(start)s. It goes on."),
    N_("contract %(contract)s at point %(point)s has no recorder on %(day)s. Set hourly, or send readings."),
    N_("gas was taken at point %(point)s after %(day)s, with no contract. Nobody is billed for it."),
    N_("%(point)s has no event %(event)s."),
    N_("no contract is in an area %(area)s."),
    N_("no contract uses a tariff %(tariff)s."),
    N_("there is no tariff %(tariff)s."),
    N_("tariff %(tariff)s has no version in force on %(day)s to amend."),
    N_("tariff %(tariff)s has no group %(group)s."),
    # A bill's notes.
    N_("Meter %(meter)s is estimated from %(what)s (%(clause)s)."),
    N_("The volume is forecast from %(what)s (%(clause)s)."),
    N_("the same dates a year earlier"),
    N_("the contract's annual volume"),
    N_("the customer's own forecast"),
    N_("the last period's daily mean"),
    N_("the mean use so far"),
    N_("This bill no longer exists, so it is corrected to zero."),
    N_("This bill is not this customer's, so it is corrected to zero."),
)
_LONGEST = 1_000


@cache
def _patterns() -> list[tuple[re.Pattern[str], str]]:
    return [(re.compile(re.sub(r"%\\\((\w+)\\\)s", r"(?P<\1>.+?)", re.escape(one))), one) for one in _MESSAGES]


def translated(language: Language, text: str) -> str:
    """What stands before a colon, such as a file's or a column's name, is kept."""
    if len(text) > _LONGEST:
        return text
    head, colon, rest = text.partition(": ")
    for pattern, message in _patterns():
        if (found := pattern.fullmatch(text)) and not (colon and message.startswith("%") and ": " not in message):
            return language.say(message) % {name: _part(language, name, one) for name, one in found.groupdict().items()}
    return f"{head}: {translated(language, rest)}" if colon else text


def _part(language: Language, name: str, text: str) -> str:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text) and name in ("day", "start", "end"):
        return language.long_day(text)
    return translated(language, text) if name == "what" else text
