"""A document with all that it takes to print it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from hashlib import blake2b

from events.envelope import Json
from events.values import parse_day
from projections.core.corrections.differences import add_differences, gist_of
from service.errors import Refused
from service.rendering.parties import SELLER, InvoiceNumber, Party

_LONGEST_NUMBER = 256
_PERIODS_CHARTED = 13


@dataclass
class Invoice:
    """`use` is the customer's periods at the point up to this one, as they stood when it was issued."""

    document: Json
    seller: Party
    buyer: Party | None
    numbers: Mapping[str, InvoiceNumber]
    use: list[Json]

    @property
    def data(self) -> Json:
        data: Json = self.document["data"]
        return data

    @property
    def correction(self) -> Json | None:
        """None also for the first version that names the right customer, which is a new invoice."""
        found: Json | None = self.data.get("correction")
        return found if found and found["original"] else None

    def number_of(self, issued: Json) -> InvoiceNumber:
        """Of this document or of one that it corrects; by default from its id and its time."""
        name = issued["id"]
        if len(name) > _LONGEST_NUMBER:
            name = f"{name[:200]}~{blake2b(name.encode(), digest_size=8).hexdigest()}"
        given = self.numbers.get(issued["id"]) or InvoiceNumber(number=name)
        return given.model_copy(update={"issued_on": given.issued_on or parse_day(issued["time"])})


def days_of(start: str, end: str) -> tuple[date, date]:
    """A span's first and last day, both included, as an invoice gives them."""
    first, after = date.fromisoformat(start[:10]), date.fromisoformat(end[:10])
    within_a_day = end[11:16] not in ("", "00:00", "06:00")
    return first, max(first, after if within_a_day else after - timedelta(1))


def invoices_of(
    documents: Iterable[Json],
    parties: Mapping[str, Party],
    numbers: Mapping[str, InvoiceNumber],
    wanted: set[str] | None = None,
) -> Iterator[Invoice]:
    """`documents` are bills and corrections in the order issued; those not `wanted` only give the others their past."""
    if (seller := parties.get(SELLER)) is None or not seller.nip:
        raise Refused(f"the parties need a row with the customer {SELLER}, and the seller's name, NIP and address")
    versions: dict[str, list[Json]] = defaultdict(list)
    periods: dict[tuple[str, str | None, str | None], dict[str, Json]] = defaultdict(dict)
    for document in documents:
        data = document["data"]
        earlier, own = versions[data["bill"]], periods[document["subject"], data["contract"], data["customer"]]
        if data["kind"] == "period":
            own[data["bill"]] = data
        if wanted is None or document["id"] in wanted:
            if data["version"] > 1 and "corrects" not in (data.get("correction") or {}):
                if len(earlier) != data["version"] - 1:
                    raise Refused(f"{document['id']} is from an earlier release; give its earlier versions before it")
                add_differences(document, list(map(gist_of, earlier)))
            use = [one for one in own.values() if one["digest"] and one["period"]["start"] <= data["period"]["start"]]
            use.sort(key=lambda one: one["period"]["start"])
            buyer = parties.get(data["customer"] or document["subject"])
            yield Invoice(document, seller, buyer, numbers, use[-_PERIODS_CHARTED:])
        earlier.append(document)
