"""The formats that a document is rendered in, and the name of its file."""

import re
from collections.abc import Callable
from hashlib import blake2b
from typing import NamedTuple

from service.rendering.invoices import Invoice
from service.rendering.ksef import ksef_invoice
from service.rendering.statement import statement


class Format(NamedTuple):
    render: Callable[[Invoice], bytes]
    suffix: str
    media_type: str

    def file_name(self, document_id: str) -> str:
        """An id that loses something on the way gets a digest, so that no two share a file on any system."""
        name = re.sub(r"[^A-Za-z0-9-]", "_", document_id)[:120].lstrip("-")
        if not re.fullmatch(r"[A-Z0-9][A-Z0-9:-]{0,99}:v\d+", document_id):
            name += "-" + blake2b(document_id.encode(), digest_size=4).hexdigest()
        return f"{name}.{self.suffix}"


FORMATS = {"pdf": Format(statement, "pdf", "application/pdf"), "ksef": Format(ksef_invoice, "xml", "application/xml")}
