"""What an invoice needs and the log must never hold: names and addresses. And the numbers that invoicing gives."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field, StringConstraints

from events.values import Day, quoted

SELLER = "seller"
_NIP = r"[1-9]((\d[1-9])|([1-9]\d))\d{7}"
_KSEF_NUMBER = rf"^({_NIP}|M\d{{9}}|[A-Z]{{3}}\d{{7}})-20[2-9]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_KSEF_NUMBER += r"-[0-9A-F]{6}-?[0-9A-F]{6}-[0-9A-F]{2}$"


def _nip(text: str) -> str:
    from stdnum.pl import nip

    if not (nip.is_valid(text) and re.fullmatch(_NIP, nip.compact(text))):
        raise ValueError(f"{quoted(text)} is no valid NIP: it needs ten digits, and the last checks the others")
    return str(nip.compact(text))


def _text(longest: int) -> StringConstraints:
    return StringConstraints(strip_whitespace=True, min_length=1, max_length=longest)


class Party(BaseModel, extra="forbid"):
    name: Annotated[str, _text(512)]
    nip: Annotated[str, AfterValidator(_nip)] | None = Field(default=None, description="Absent for a consumer")
    address: Annotated[str, _text(512)]
    footer: Annotated[str, _text(3500)] | None = Field(default=None, description="The seller's notices")


class InvoiceNumber(BaseModel, extra="forbid"):
    number: Annotated[str, _text(256)]
    issued_on: Day | None = None
    ksef_number: Annotated[str, StringConstraints(pattern=_KSEF_NUMBER)] | None = None
