"""Facts that many points share."""

from collections.abc import Hashable
from datetime import date, timedelta
from fractions import Fraction
from typing import Literal, Self

from pydantic import Field, model_validator

from events import limits
from events.payloads.base import Payload, check_span
from events.tariff import GroupRates, Rules
from events.values import Day, EnergyPrice, Exact, GasType, KwhPerM3, MjPerM3, Month, MonthlyShares, Name, Percent, Text

KWH_PER_MJ = Fraction(10, 36)
_REQUIRED_RULES = {"periods", "estimates"}


class Publication(Payload):
    topic = "tariffs"


class TariffPublished(Publication):
    """A whole version of the tariff named by the subject. Without `rules` it keeps the previous version's."""

    event_type = "tariff.published"
    valid_from: Day
    valid_to: Day | None = None
    title: Text | None = None
    assumptions: tuple[Text, ...] = ()
    groups: dict[Name, GroupRates] = Field(max_length=limits.GROUPS_A_TARIFF)
    variants: dict[Name, dict[Name, GroupRates]] = Field(default_factory=dict)
    rules: Rules | None = None

    def key(self) -> Hashable:
        return self.valid_from

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        check_span(self.valid_from, self.valid_to)
        if self.rules and not (self.rules.periods and self.rules.estimates):
            raise ValueError("rules need periods and estimates; to change one section only, send tariff.amended")
        return self


class TariffAmended(Publication):
    """Only the rates or rule sections that change, until the version then in force ends."""

    event_type = "tariff.amended"
    valid_from: Day
    groups: dict[Name, GroupRates] = Field(default_factory=dict, max_length=limits.GROUPS_A_TARIFF)
    variants: dict[Name, dict[Name, GroupRates]] = Field(default_factory=dict)
    rules: Rules | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.groups or self.variants or self.rules):
            raise ValueError("give groups, variants or rules")
        if self.rules and any(getattr(self.rules, s) is None for s in self.rules.model_fields_set & _REQUIRED_RULES):
            raise ValueError("periods and estimates cannot be removed")
        return self


class ProfilePublished(Publication):
    """How the year's use of some groups of the tariff named by the subject falls on the months."""

    event_type = "profile.published"
    valid_from: Day
    groups: frozenset[Name] = Field(min_length=1, max_length=limits.GROUPS_A_TARIFF)
    shares: MonthlyShares = Field(description="January to December, on any scale")

    def key(self) -> Hashable:
        return self.valid_from, self.groups


class CalorificValuePublished(Publication):
    """A month's calorific value in the area named by the subject."""

    event_type = "calorific_value.published"
    month: Month
    kwh_per_m3: KwhPerM3 | None = None
    mj_per_m3: MjPerM3 | None = None
    published_on: Day | None = None

    def key(self) -> Hashable:
        return self.month

    def in_kwh(self) -> Exact:
        return self.kwh_per_m3 if self.kwh_per_m3 is not None else (self.mj_per_m3 or 0) * KWH_PER_MJ

    def known_on(self) -> date:
        return self.published_on or (self.month + timedelta(31)).replace(day=1)

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if (self.kwh_per_m3 is None) == (self.mj_per_m3 is None):
            raise ValueError("give either kwh_per_m3 or mj_per_m3")
        return self


class ReferencePricePublished(Publication):
    """A month's reference price under the tariff named by the subject, for one gas type or for all."""

    event_type = "reference_price.published"
    month: Month
    price: EnergyPrice
    gas_type: Literal[GasType, "L"] | None = Field(None, description="L covers Lw, Lm and Ls")

    def key(self) -> Hashable:
        return self.month, self.gas_type


class VatRatePublished(Publication):
    """The VAT rate named by the subject, `gas` or `standard`."""

    event_type = "vat_rate.published"
    valid_from: Day
    percent: Percent

    def key(self) -> Hashable:
        return self.valid_from
