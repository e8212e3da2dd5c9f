"""What holds for a contract over a span of days: its terms, its tariffs' stages, VAT, and so its rates."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Literal

from events.envelope import AnyEvent
from events.parsing import suggest
from events.payloads.contracts import ContractStarted, TariffChoice
from events.tariff import Criteria, Rules
from events.values import Exact, Rate
from projections.core.exact import decimal, ratio
from projections.core.facts.catalog import Catalog
from projections.core.facts.tariffs import Stage, quotes_of
from projections.core.holds import Hold, labels

RateName = Literal["gas_price", "subscription", "variable", "fixed"]
_AGREED = {"gas_price": "gas_price", "subscription": "subscription", "variable": "variable_rate", "fixed": "fixed_rate"}
AUTO = "auto"


@dataclass(slots=True)
class Terms:
    """A contract's fields between two changes. `unqualified` says why an automatic group could not be found."""

    start: date
    end: date
    fields: ContractStarted
    events: tuple[AnyEvent, ...]
    unqualified: str | None = None


@dataclass(slots=True)
class Price:
    rate: Rate
    tariff: str
    clause: str
    events: tuple[AnyEvent, ...]


def in_force(stage: Stage, day: date) -> Stage:
    if stage.version is None:
        raise Hold("no_tariff", f"Tariff {stage.tariff} has no version in force on {day}. Send tariff.published.")
    return stage


def _within(rate: Rate, ceiling: Rate) -> bool:
    return rate.per == ceiling.per and rate.grosz <= ceiling.grosz


class Conditions:
    __slots__ = (
        "_prices", "distribution", "end", "fields", "gas_day", "network", "sale", "small", "start", "terms", "vat",
    )  # fmt: skip

    def __init__(self, terms: Terms, catalog: Catalog, day: date) -> None:
        self.terms = terms
        self.fields = fields = terms.fields
        self.sale = catalog.tariff(fields.sale.tariff).on(day) if fields.sale else None
        self.distribution = catalog.tariff(fields.distribution.tariff).on(day) if fields.distribution else None
        self.network: Stage = self.distribution or self.sale or catalog.tariff("").on(day)
        self.vat = catalog.vat("gas" if fields.sale else "standard", day)
        sale = self.sale or self.network
        self.start: date = max(terms.start, sale.start, self.network.start, self.vat.start)
        self.end: date = min(terms.end, sale.end, self.network.end, self.vat.end)
        periods = self.network.periods
        if fields.capacity is None:
            row = self._criteria()
            self.small: bool = not (row and row.capacity and (row.capacity.above or 0) >= periods.small_up_to)
        else:
            self.small = fields.capacity <= periods.small_up_to
        self.gas_day: bool = periods.gas_day == "always" or (
            periods.gas_day == "large_with_recorder" and not self.small and bool(fields.hourly)
        )
        self._prices: dict[RateName, Price | None] | None = None

    @property
    def rules(self) -> Rules:
        return self.network.rules

    @property
    def stages(self) -> list[Stage]:
        return [stage for stage in (self.distribution, self.sale) if stage]

    @property
    def stated_gas_type(self) -> str | None:
        """By the contract or by its group."""
        row = self._criteria()
        return self.fields.gas_type or (row.gas_type if row else None)

    @property
    def gas_type(self) -> str:
        return self.stated_gas_type or "E"

    @property
    def prepaid(self) -> bool:
        row = self._criteria()
        return bool(self.fields.prepaid or (row and row.prepaid))

    @property
    def capacity(self) -> Exact:
        if self.fields.capacity is None:
            raise Hold(
                "no_capacity",
                f"The group of contract {self.fields.contract} is charged by capacity, and the contract gives none. "
                "Send contract.changed with capacity.",
            )
        return self.fields.capacity

    @property
    def capacity_in_m3(self) -> bool:
        fixed = self._prices.get("fixed") if self._prices else None
        if fixed and fixed.rate.per != "month":
            return fixed.rate.per == "m3/h"
        return self.network.periods.capacity_unit == "m3/h"

    def prices(self, day: date) -> dict[RateName, Price | None]:
        """The four recurring rates; None where there is no such charge."""
        if self._prices is None:
            fields = self.fields
            if not self.stages:
                raise Hold("no_tariff", f"Contract {fields.contract} has no tariff on {day}. Send contract.changed.")
            for stage in self.stages:
                in_force(stage, day)
            if self.terms.unqualified:
                raise Hold("no_group", self.terms.unqualified)
            prices: dict[RateName, Price | None] = dict.fromkeys(("gas_price", "subscription", "variable", "fixed"))
            if self.sale and fields.sale:
                clauses = self.sale.rules.clauses
                prices["gas_price"] = self._gas_price(self.sale, fields.sale, day)
                prices["subscription"] = self._price(self.sale, fields.sale, "subscription", clauses.subscription, day)
            if self.distribution and fields.distribution:
                clauses = self.distribution.rules.clauses
                fixed = self.distribution.quotes(fields.distribution.group, fields.distribution.variant).get("fixed")
                by_capacity = fixed.cell.per != "month" if fixed and isinstance(fixed.cell, Rate) else False
                clause = clauses.distribution_large if by_capacity else clauses.distribution_small
                prices["variable"] = self._price(self.distribution, fields.distribution, "variable", clause, day)
                prices["fixed"] = self._price(self.distribution, fields.distribution, "fixed", clause, day)
            self._prices = prices
        return self._prices

    def _criteria(self) -> Criteria | None:
        choice = self.fields.distribution or self.fields.sale
        return self.network.criteria(choice.group) if choice else None

    def _is_protected(self, stage: Stage) -> bool:
        return bool(self.fields.protected and stage.rules.protection and stage.start < stage.rules.protection.until)

    def listed_fixed_price(self, day: date) -> Price | None:
        """The fixed rate of the group, whatever was agreed."""
        choice = self.fields.distribution
        return self._listed(self.distribution, choice, "fixed", "", day) if self.distribution and choice else None

    def _price(self, stage: Stage, choice: TariffChoice, name: str, clause: str, day: date) -> Price | None:
        if not (name in _AGREED and (agreed := getattr(self.fields, _AGREED[name]))):
            return self._listed(stage, choice, name, clause, day)
        if name != "gas_price" and self._is_protected(stage):
            with suppress(Hold):  # the statutory rate is a ceiling, where it is known
                ceiling = self._listed(stage, choice, name, clause, day)
                if ceiling and not _within(agreed, ceiling.rate):
                    return ceiling
        return Price(agreed, stage.tariff, f"{clause}, as agreed", self.terms.events)

    def _listed(self, stage: Stage, choice: TariffChoice, name: str, clause: str, day: date) -> Price | None:
        quotes = stage.quotes(choice.group, choice.variant)
        if name in ("variable", "fixed") and quotes and self._is_protected(stage) and stage.rules.protection:
            frozen = stage.rules.protection.groups.get(choice.group)
            quotes = quotes_of(frozen, stage.rule_events[-1]) if frozen else {}
        quote = quotes.get(name)
        if quote and isinstance(quote.cell, Rate):
            clause = f"{clause}, {quote.clause}" if quote.clause else clause
            return Price(quote.cell, stage.tariff, clause, (*self.terms.events, quote.event))
        if quote is None and name in ("fixed", "subscription"):
            return None
        raise self._missing_rate(stage, choice, name, day)

    def _gas_price(self, stage: Stage, choice: TariffChoice, day: date) -> Price | None:
        clause = stage.rules.clauses.gas
        name = "gas_price_excise" if self.fields.excise and not self.fields.gas_price else "gas_price"
        price = self._price(stage, choice, name, clause, day)
        if not (price and self._is_protected(stage) and (protection := stage.rules.protection)):
            return price
        cap = protection.gas_price
        if self.fields.excise:
            grosz = cap.grosz + self._excise(stage, choice, day)
            text = f"{decimal(grosz)} gr/kWh" if cap.per == "kWh" else f"{decimal(ratio(grosz, 100))} zł/m3"
            cap = Rate(grosz, cap.per, text)
        if self.fields.gas_price and _within(price.rate, cap):
            return price  # the statutory price is a ceiling
        return Price(cap, stage.tariff, f"{clause}, {protection.clause}", (*price.events, *stage.rule_events))

    def _excise(self, stage: Stage, choice: TariffChoice, day: date) -> Exact:
        """The difference of the group's two prices. It goes by the gas, so a group with none takes its neighbours'."""
        rows = stage.rules.qualification.criteria if stage.rules.qualification else ()
        own = stage.criteria(choice.group)
        for groups in [choice.group], [row.group for row in rows if own and row.gas_type == own.gas_type]:
            differences = set()
            for quotes in (stage.quotes(group, choice.variant) for group in groups):
                plain, taxed = (quotes[n].cell if n in quotes else None for n in ("gas_price", "gas_price_excise"))
                if isinstance(plain, Rate) and isinstance(taxed, Rate):
                    differences.add(taxed.grosz - plain.grosz)
            if len(differences) == 1:
                return differences.pop()
        raise self._missing_rate(stage, choice, "gas_price_excise", day)

    def _missing_rate(self, stage: Stage, choice: TariffChoice, name: str, day: date) -> Hold:
        where = f"Tariff {stage.tariff}" + (f" (variant {choice.variant})" if choice.variant else "")
        if stage.quotes(choice.group, choice.variant):
            return Hold(
                "no_rate", f"{where} has no known {name} rate for {choice.group} on {day}. Send tariff.amended with it."
            )
        known = (group for table, _ in stage.tables(choice.variant) for group in table)
        return Hold(
            "no_rate",
            f"{where} has no group {choice.group!r} on {day}{suggest(choice.group, known)}. Correct the contract "
            f"({labels(self.terms.events)}), or send tariff.amended with the group's rates.",
        )
