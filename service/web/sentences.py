"""Events and holds as sentences, with no ids in them."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from events.envelope import Json
from service.web.language import N_, Language
from service.web.words import word

_EVENTS = {
    "meter.read": N_("Reading of %(at)s: meter %(meter)s showed %(m3)s m³"),
    "meter.installed": N_("Meter %(meter)s was installed on %(at)s at %(m3)s m³"),
    "meter.removed": N_("Meter %(meter)s was removed on %(at)s at %(m3)s m³"),
    "meter.recorded": N_("Recording of meter %(meter)s from %(start)s"),
    "meter.faulted": N_("Meter %(meter)s was faulty from %(from)s to %(to)s"),
    "volume.confirmed": N_("The volume from %(from)s to %(to)s is confirmed"),
    "contract.started": N_("Contract %(contract)s with %(customer)s starts on %(from)s"),
    "contract.changed": N_("Contract %(contract)s changes on %(from)s: %(changes)s"),
    "contract.ended": N_("Contract %(contract)s ends as %(on)s begins (%(reason)s)"),
    "restriction.imposed": N_("Offtake is limited to %(allowed)s from %(from)s to %(to)s (%(cause)s)"),
    "overrun.excused": N_("An overrun from %(from)s to %(to)s is excused (%(cause)s)"),
    "service.performed": N_("Service of %(on)s: %(items)s"),
    "tariff.published": N_("Tariff %(subject)s, the version valid from %(valid_from)s"),
    "tariff.amended": N_("Amendment of tariff %(subject)s from %(valid_from)s"),
    "calorific_value.published": N_("Calorific value of area %(subject)s for %(month)s: %(value)s"),
    "reference_price.published": N_("Reference price of tariff %(subject)s for %(month)s: %(price)s"),
    "vat_rate.published": N_("VAT of %(percent)s from %(valid_from)s"),
    "billing.run": N_("Billing run through %(through)s"),
    "bill.issued": N_("Bill for %(period)s: %(gross)s zł"),
    "bill.corrected": N_("Correction for %(period)s: %(delta)s zł"),
    "bill.held": N_("The bill for %(period)s is held: %(reason)s"),
    "contract.qualified": N_("Qualified for group %(group)s from %(from)s"),
    "contract.flagged": N_("Flag from %(from)s: %(flag)s"),
}
_DAYS = ("at", "start", "from", "to", "on", "valid_from", "through")
_HOLDS = {
    "no_tariff": N_("Tariff %(tariff)s has no version in force on %(day)s."),
    "no_group": N_("No group of the tariff fits this contract. State its group, or its annual use."),
    "no_rate": N_("Tariff %(tariff)s has no rate that this bill needs."),
    "no_capacity": N_("The contract's group is charged by capacity, and the contract gives none."),
    "no_reading": N_("A reading is missing, and there is nothing to estimate it from."),
    "reading_decreased": N_("Meter %(meter)s fell to %(m3)s m³ on %(day)s. Correct the reading, or record a swap."),
    "reading_after_removal": N_("Meter %(meter)s was read on %(day)s, after it was removed."),
    "reading_before_installation": N_("Meter %(meter)s was read on %(day)s, before it was installed."),
    "recordings_exceed_register": N_("Meter %(meter)s recorded more than its register shows."),
    "unknown_meter": N_("Meter %(meter)s was never installed here. Record the swap, or retract its readings."),
    "overlapping_contracts": N_("Two contracts bill the same gas. End one of them."),
    "implausible_volume": N_("More gas was measured than the connection can carry. Correct it, or confirm it."),
    "no_calorific_value": N_("Area %(area)s has no calorific value for %(month)s."),
    "no_reference_price": N_("Tariff %(tariff)s has no reference price for %(month)s."),
    "incomplete_event": N_("A missed standard is paid by the day, and its report gives no days."),
    "waits_for_held_bill": N_("It waits for another held bill of this point, and follows it by itself."),
}
_IN_A_HOLD = {
    "tariff": r"Tariff (.+?) (?:\(variant|has)",
    "area": r"Area (.+) has no",
    "meter": r"[Mm]eter (?!is known)(.+?)(?:,| has| is| was| fell| gives| recorded)",
    "month": r" for (\d{4}-\d\d)\b",
    "day": r".* (?:on|before|to|since) (\d{4}-\d\d-\d\d)",
    "m3": r".* ([\d.]+) m3 on",
    "group": r"(?:rate for|no group) '?(.+?)'? on \d",
    "rate": r"no known (\w+) rate",
}


def event_sentence(language: Language, event: Json) -> str:
    if event["type"] not in _EVENTS:
        return word(language, event["type"])
    return language.say(_EVENTS[event["type"]]) % _Values(language, event)


def origin_of(language: Language, event: Json) -> str:
    """Empty for what came through Kafka, which its source names."""
    signed = event if "by" in event else event["data"] if event["source"] == "gasbill/operator" else {}
    if isinstance(event.get("file"), str):
        return language.say("from %(file)s", file=event["file"])
    return ": ".join(str(signed[name]) for name in ("by", "reason") if signed.get(name))


class _Values(dict[str, str]):
    def __init__(self, language: Language, event: Json) -> None:
        self.language, self.data = language, event["data"] | {"subject": event["subject"]}

    def __missing__(self, name: str) -> str:
        language, data = self.language, self.data
        made: dict[str, Callable[[], str]] = {
            "changes": self._changes,
            "items": lambda: ", ".join(word(language, item["service"]) for item in data["items"]),
            "month": lambda: language.month(data["month"]),
            "percent": lambda: f"{language.number(data['percent'])}%",
            "period": lambda: language.period(data["period"]),
            "price": lambda: language.rate(data["price"]),
            "delta": lambda: language.number(data["delta"]["gross"]),
            "value": lambda: (
                language.number(data.get("kwh_per_m3") or data["mj_per_m3"])
                + (" kWh/m³" if data.get("kwh_per_m3") else " MJ/m³")
            ),
        }
        if name in made:
            return made[name]()
        if name in ("m3", "allowed", "gross"):
            return language.number(data[name])
        if name in _DAYS:
            return language.long_day(data[name])
        return word(language, data[name]) if name in ("reason", "cause", "flag") else str(data[name])

    def _changes(self) -> str:
        def told(value: Any) -> str:
            if isinstance(value, bool | None):
                return word(self.language, "yes" if value else "no")
            return " ".join(map(str, filter(None, value.values()))) if isinstance(value, dict) else str(value)

        changes = {name: value for name, value in self.data.items() if name not in ("contract", "from", "subject")}
        return ", ".join(f"{word(self.language, name)} {told(value)}" for name, value in changes.items())


def named_in(message: str) -> dict[str, str]:
    """What a hold's message names. Issued holds keep their text, so it is read rather than stored apart."""
    return {name: found[1] for name, form in _IN_A_HOLD.items() if (found := re.search(form, message))}


def hold_sentence(language: Language, hold: Json) -> str:
    values = named_in(hold["message"])
    spelling: dict[str, Callable[[str], str]] = {
        "day": language.long_day,
        "month": language.month,
        "m3": language.number,
    }
    with suppress(KeyError, ValueError, ArithmeticError):
        return language.say(_HOLDS[hold["reason"]]) % {n: spelling.get(n, str)(value) for n, value in values.items()}
    return word(language, hold["reason"]) + "."
