"""Why a bill was corrected, in words for its customer, in English and Polish."""

from collections.abc import Iterable

from events.envelope import AnyEvent, Json

Reason = tuple[str, str]
WRONG_CUSTOMER = "The bill named the wrong customer", "Rachunek wystawiono niewłaściwemu odbiorcy"
CANCELLED = "The bill is no longer due", "Rachunek został anulowany"
ESTIMATE_REPLACED = "A measurement has replaced the estimate", "Odczyt rzeczywisty zastąpił szacunek"
RECALCULATED = "The bill was calculated again", "Rachunek przeliczono ponownie"
_MEASUREMENT = "The metering data have changed", "Zmieniły się dane pomiarowe"
_INSTALMENTS = "The instalments or their balance have changed", "Zmieniły się prognozy lub ich saldo"
_ONE_OFF = "The details of the charge have changed", "Zmieniły się dane o usłudze lub opłacie"
_RESTRICTION = "A restriction or an excuse was taken into account", "Uwzględniono ograniczenie lub zgodę operatora"
_RATES = "The tariff's rates have changed", "Zmieniły się stawki taryfy"
# By an event's type, or else by the word before its dot.
_BY_TYPE: dict[str, Reason] = {
    "meter": _MEASUREMENT,
    "volume": _MEASUREMENT,
    "meter.faulted": ("The meter was found faulty", "Stwierdzono usterkę gazomierza"),
    "calorific_value": ("The calorific value has changed", "Zmieniło się ciepło spalania"),
    "tariff": _RATES,
    "reference_price": _RATES,
    "profile": ("The seasonal profile has changed", "Zmienił się profil zużycia"),
    "vat_rate": ("The VAT rate has changed", "Zmieniła się stawka VAT"),
    "contract.ended": ("The contract has ended", "Umowa została zakończona"),
    "advances": _INSTALMENTS,
    "refund": _INSTALMENTS,
    "restriction": _RESTRICTION,
    "overrun": _RESTRICTION,
    "quality": ("The quality of the gas was taken into account", "Uwzględniono jakość gazu"),
    "standard": ("A missed service standard was taken into account", "Uwzględniono niedotrzymanie standardu obsługi"),
    "service": _ONE_OFF,
    "illegal_offtake": _ONE_OFF,
    "connection": _ONE_OFF,
    "event": ("A mistaken entry was withdrawn", "Wycofano błędny wpis"),
    "billing": RECALCULATED,
}
_TERMS = "The contract's terms have changed", "Zmieniły się warunki umowy"
_MOST = 3


def reasons_for(causes: Iterable[AnyEvent], first: Reason | None = None) -> Json:
    found = [_BY_TYPE.get(event.type) or _BY_TYPE.get(event.type.partition(".")[0], _TERMS) for event in causes]
    if first:
        found = [first, *(one for one in found if first == CANCELLED or one not in (_MEASUREMENT, _TERMS))]
    return worded(list(dict.fromkeys(found))[:_MOST] or [RECALCULATED])


def worded(reasons: list[Reason]) -> Json:
    return {name: " ".join(f"{one[side]}." for one in reasons) for side, name in enumerate(("reason", "reason_pl"))}
