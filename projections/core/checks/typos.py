"""Shared facts that look mistyped beside their predecessors, however few bills they touch."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from events.envelope import AnyEvent, Event
from events.payloads.publications import (
    CalorificValuePublished,
    ReferencePricePublished,
    TariffAmended,
    TariffPublished,
    VatRatePublished,
)
from events.tariff import RATE_NAMES, Rules
from events.values import Exact, Rate
from projections.core.checks.uses import Uses, rows_of
from projections.core.exact import decimal, zloty
from projections.core.facts.catalog import Catalog, to_wk
from projections.core.facts.tariffs import Stage

RATE_FACTOR, CALORIFIC_FACTOR = 5, 2
Values = dict[str, Rate]


@dataclass(frozen=True, slots=True)
class Doubt:
    event: str
    what: str
    old: str
    new: str
    why: str

    @property
    def text(self) -> str:
        return f"{self.event}: {self.what} was {self.old} and is now {self.new}: {self.why}."


def doubts_about(events: Iterable[AnyEvent], catalog: Catalog, uses: Uses) -> dict[AnyEvent, list[Doubt]]:
    """`events` are not in the catalog yet. Each is compared with it, and with those before it that look right."""
    found: dict[AnyEvent, list[Doubt]] = {}
    series: dict[tuple[str, str], dict[date, Rate]] = {}
    for event in events:
        data = event.data
        if isinstance(data, TariffPublished | TariffAmended):
            doubts = list(_in_tariff(event, data, catalog, uses))
            if not doubts:
                supposed = Event(event.source, event.id, event.subject, event.time, data, catalog.position)
                catalog = catalog.shared.with_added(catalog.position, [supposed]).at(catalog.position)
        elif dated := _dated_value(event):
            what, day, value = dated
            if (event.subject, what) not in series:
                series[event.subject, what] = _series(event, what, catalog)
            values = series[event.subject, what]
            factor = CALORIFIC_FACTOR if isinstance(data, CalorificValuePublished) else RATE_FACTOR
            label = f"{event.subject}'s {what} from {day}"
            doubts = list(_compared(event, label, _neighbours(values, day), value, factor))
            values |= {} if doubts else {day: value}
        else:
            continue
        if doubts:
            found[event] = doubts
    return found


def beside_predecessor(event: AnyEvent, catalog: Catalog) -> Iterator[tuple[str, str | None, str]]:
    """What a calorific value, a reference price or a VAT rate is, its old value and its new."""
    if dated := _dated_value(event):
        what, day, value = dated
        olds = _neighbours(_series(event, what, catalog), day)
        yield f"{event.subject}'s {what} from {day}", olds[0].text if olds else None, value.text


def _series(event: AnyEvent, what: str, catalog: Catalog) -> dict[date, Rate]:
    known = map(_dated_value, catalog.facts(event.subject).latest(type(event.data)))
    return {one[1]: one[2] for one in known if one and one[0] == what}


def _dated_value(event: AnyEvent) -> tuple[str, date, Rate] | None:
    data = event.data
    if isinstance(data, CalorificValuePublished):
        return "calorific value", data.month, Rate(data.in_kwh(), "m3", f"{decimal(to_wk(data.in_kwh()))} kWh/m3")
    if isinstance(data, ReferencePricePublished):
        return f"reference price {data.gas_type or ''}".strip(), data.month, data.price
    if isinstance(data, VatRatePublished) and data.percent:  # 0% has been the law
        return "VAT", data.valid_from, Rate(data.percent, "month", f"{decimal(data.percent)}%")
    return None


def _neighbours(values: dict[date, Rate], day: date) -> list[Rate]:
    """The value that it replaces and the last before it; with neither, the first after it."""
    before = max((other for other in values if other < day), default=None)
    found = [values[other] for other in (day, before) if other in values and other]
    return found or [values[other] for other in sorted(values)[:1]]


def _compared(event: AnyEvent, what: str, olds: Sequence[Rate], new: Rate, factor: int) -> Iterator[Doubt]:
    """A value close to either predecessor passes, so that the correction of a typo is no typo."""
    olds = [old for old in olds if old.grosz]
    if not olds or any(old.per == new.per and old.grosz < new.grosz * factor < old.grosz * factor**2 for old in olds):
        return
    old = olds[0]
    why = f"at least {factor} times {'higher' if new.grosz > old.grosz else 'lower'}"
    yield Doubt(event.label, what, old.text, new.text, why if old.per == new.per else "another unit")


def predecessors(catalog: Catalog, tariff: str, day: date) -> list[Stage]:
    stages = [stage for stage in catalog.tariff(tariff).stages if stage.version]
    current = [stage for stage in stages if stage.start <= day < stage.end]
    return current + [stage for stage in stages if stage.start < day][-1:] or stages[:1]


def _in_tariff(event: AnyEvent, data: TariffPublished | TariffAmended, catalog: Catalog, uses: Uses) -> Iterator[Doubt]:
    name, day = event.subject, data.valid_from
    if not (stages := predecessors(catalog, name, day)):
        return
    olds = [_stage_values(stage) for stage in stages]
    for what, value in (_rates(data) | _fees(data.rules)).items():
        known = [values[what] for values in olds if what in values]
        yield from _compared(event, f"{name}'s {what} from {day}", known, value, RATE_FACTOR)
    if isinstance(data, TariffPublished) and stages[0].start <= day:
        before, after = {row for one in _sources(stages[0]) for row in rows_of(one)}, rows_of(data)
        for row in sorted(before - after.keys()):
            if uses.get((name, row), day) > day:
                yield Doubt(event.label, f"{name}'s group {row} from {day}", "listed", "missing", "contracts use it")


def _sources(stage: Stage) -> list[TariffPublished | TariffAmended]:
    assert stage.version
    return [stage.version.data, *(event.data for event in stage.amendments)]


def _stage_values(stage: Stage) -> Values:
    return {what: value for data in _sources(stage) for what, value in _rates(data).items()} | _fees(stage.rules)


def _rates(data: TariffPublished | TariffAmended) -> Values:
    cells = ((row, name, getattr(rates, name)) for row, rates in rows_of(data).items() for name in RATE_NAMES)
    return {f"{row} {name}": cell for row, name, cell in cells if isinstance(cell, Rate)}


def _fees(rules: Rules | None) -> Values:
    if rules is None:
        return {}
    amounts: dict[str, Exact | None] = {f"service {name}": service.fee for name, service in rules.services.items()}
    amounts |= {f"standard {name}": standard.amount for name, standard in rules.standards.items()}
    values = {what: Rate(amount, "month", f"{zloty(amount)} zł") for what, amount in amounts.items() if amount}
    return values | ({"statutory gas price": rules.protection.gas_price} if rules.protection else {})
