"""Renews the console's Polish catalog from the code and the templates: `python -m tests.support.catalog`."""

from io import BytesIO

from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po, write_po

from service.web.language import CATALOG

_KEYWORDS = dict.fromkeys(("_", "N_", "say"))
# Babel's own header has placeholders for people, and a date that changes at every run.
_HEADER = r"""# The console in Polish, model-translated.
msgid ""
msgstr ""
"Language: pl\n"
"Content-Type: text/plain; charset=utf-8\n"

"""


def messages():
    found = extract_from_dir(CATALOG.parent, [("**.py", "python"), ("**.html", "jinja2")], keywords=_KEYWORDS)
    return sorted({message for _, _, message, *_ in found})


def translations():
    with CATALOG.open("rb") as file:
        return {message.id: message.string for message in read_po(file) if message.id}


def save(known):
    catalog = Catalog("pl")
    for message in messages():
        catalog.add(message, known.get(message, ""))
    body = BytesIO()
    write_po(body, catalog, width=120, omit_header=True)
    CATALOG.write_bytes(_HEADER.encode() + body.getvalue())


if __name__ == "__main__":
    save(translations())
