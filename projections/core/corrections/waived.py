"""What is waived, kept by days rather than by bill, so that it outlasts a change of periods."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date

from events.envelope import AnyEvent
from events.values import Exact
from projections.core.drafts import Draft
from projections.core.exact import spread


def nets_by_vat(draft: Draft | None, tariff: str) -> Counter[Exact]:
    nets: Counter[Exact] = Counter()
    for line in draft.lines if draft else ():
        if line.tariff == tariff:
            nets[line.vat_percent] += line.net
    return nets


@dataclass(eq=False)
class Waiver:
    """In grosz by VAT rate, under one tariff, while that tariff's lines add up to `level`."""

    start: date
    end: date
    amounts: Counter[Exact] = field(default_factory=Counter)
    errors: list[AnyEvent] = field(default_factory=list)
    level: int | None = None

    def follow(self, level: int) -> None:
        """A decrease uses up the waiver before anything is refunded."""
        decrease, self.level = max(0, (self.amounts.total() if self.level is None else self.level) - level), level
        for percent, amount in self.amounts.items():
            self.amounts[percent] -= min(amount, decrease)
            decrease -= min(amount, decrease)

    def part(self, start: date, end: date) -> "Waiver":
        days = (start - self.start).days, (end - self.start).days, (self.end - self.start).days
        amounts = Counter({percent: int(spread(amount, *days)) for percent, amount in self.amounts.items()})
        return Waiver(start, end, amounts, list(self.errors))


class Waivers:
    def __init__(self) -> None:
        self._found: dict[tuple[str | None, str], list[Waiver]] = defaultdict(list)

    def of(self, draft: Draft, tariff: str) -> Waiver:
        """The waiver on the draft's days, after what its lines now use up."""
        found = self._found[draft.contract, tariff]
        own = next((one for one in found if (one.start, one.end) == (draft.start, draft.end)), None)
        if own is None:
            own = Waiver(draft.start, draft.end)
            for other in [one for one in found if one.start < draft.end and draft.start < one.end]:
                inside = other.part(max(other.start, draft.start), min(other.end, draft.end))
                own.amounts += inside.amounts
                own.errors += inside.errors
                found.remove(other)
                outside = (other.start, draft.start), (draft.end, other.end)
                found += [other.part(start, end) for start, end in outside if start < end]
            found.append(own)
        own.follow(nets_by_vat(draft, tariff).total())
        return own
