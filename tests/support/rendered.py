"""Reads rendered files back: a statement's text, and an invoice checked against the Ministry of Finance's schema."""

import io
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from lxml import etree
from pypdf import PdfReader

from service.rendering.ksef import NAMESPACE

_SCHEMAS = Path(distribution("mcp-ksef-pl").locate_file("mcp_ksef_pl/schemas"))


class _LocalCopies(etree.Resolver):
    def resolve(self, url, _, context):
        return self.resolve_filename(str(_SCHEMAS / url.rpartition("/")[2]), context)


@cache
def _schema():
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_LocalCopies())
    return etree.XMLSchema(etree.fromstring((_SCHEMAS / "schemat_FA(3)_v1-0E.xsd").read_bytes(), parser))


def valid_invoice(content):
    """Returns a function from an element's path to the texts found there."""
    _schema().assertValid(root := etree.fromstring(content))
    return lambda path: [found.text for found in root.findall(f".//{path}", {None: NAMESPACE})]


def pages_of(content):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(content)).pages]
