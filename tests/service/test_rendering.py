"""Statements and KSeF invoices."""

import json
import re
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import pytest

from service.cli import main
from service.rendering import polish
from service.rendering.formats import FORMATS
from service.rendering.invoices import invoices_of
from service.rendering.ksef import ksef_invoice
from service.rendering.parties import Party
from service.rendering.statement import statement
from tests.support import scenarios
from tests.support.events import LOWER, bill, calorific, household, january, run, write
from tests.support.rendered import pages_of, valid_invoice
from tests.support.store import billed

PARTIES = Path(__file__).parents[2] / "examples" / "parties.csv"
SELLER = Party(name="Sprzedawca", nip="999-999-99-99", address="ul. Długa 1, Łódź")
JANUARY = [*calorific("2025-01"), *january(), run("2025-02-01")]
KSEF_NUMBER = "9999999999-20250203-0123456789AB-CD"


def invoices(documents, buyer=None):
    bills = [one for one in documents if "lines" in one["data"]]
    buyer = buyer or Party(name="Odbiorca", address="ul. Krótka 2")
    return list(invoices_of(bills, {one["data"]["customer"]: buyer for one in bills} | {"seller": SELLER}, {}))


def total(find, *paths):
    return sum(Decimal(text) for path in paths for text in find(path))


@pytest.mark.parametrize("path", scenarios.FILES, ids=lambda path: path.stem)
def test_every_document_renders_and_its_invoice_is_valid_and_adds_up_to_its_delta(path):
    for invoice in invoices(bill(scenarios.events_of(path))):
        delta, find = invoice.data["delta"], valid_invoice(ksef_invoice(invoice))
        net, vat = total(find, "P_13_1", "P_13_2", "P_13_6_1"), total(find, "P_14_1", "P_14_2")
        assert (net, vat, total(find, "P_15")) == tuple(Decimal(delta[name]) for name in ("net", "vat", "gross"))
        assert total(find, "P_11") == net
        for quantity, price, amount in zip(find("P_8B"), find("P_9A"), find("P_11"), strict=True):
            assert abs(Decimal(quantity) * Decimal(price) - Decimal(amount)) <= Decimal("0.005")
        if find("Rozliczenie"):
            owed = total(find, "P_15", "SumaObciazen") - total(find, "SumaOdliczen")
            assert owed == total(find, "DoZaplaty") - total(find, "DoRozliczenia")
        assert len(re.findall(rb"/Type ?/Page\b", statement(invoice))) == 1 or invoice.correction
        for line in invoice.data["lines"]:
            assert polish.formula_of(line) or line["charge"] in ("advance_set_off", "correction_limit")


@pytest.fixture
def render(tmp_path, capfd):
    def call(documents, *options, parties=PARTIES, code=0):
        path, out = write(tmp_path / "documents.jsonl", *documents), tmp_path / "out"
        assert main(list(map(str, ["render", path, "--parties", parties, "--out", out, *options]))) == code
        return [file.read_bytes() for file in sorted(out.glob("*"))], capfd.readouterr().err

    return call


def test_a_statement_reads_in_polish_and_a_correction_leads_with_its_difference(render):
    documents = bill([*JANUARY, household("P-2"), run("2025-02-02"), LOWER])
    (first,), (second,) = map(pages_of, render(documents * 2)[0])
    for words in ("01.01.2025 – 31.01.2025", "1250 m³", "11,300 kWh/m³", "2825 kWh", "3,919 gr/kWh", "216,02 zł"):
        assert words in first
    assert "średnim zużyciu" in first and "test/" not in first and "K-1" not in first
    assert second.index("Do zwrotu 27,23 zł") < second.index("216,02 188,79 −27,23") < second.index("Opłaty po")


def test_a_correction_names_the_original_invoice_by_the_numbers_table(render, tmp_path):
    first, second = bill([*JANUARY, LOWER])
    (numbers := tmp_path / "numbers.csv").write_text(
        f"Dokument;Numer faktury;Data;Numer KSeF\n{first['id']};F/1;03.02.2025;{KSEF_NUMBER}\n{second['id']};K/1;;\n"
    )
    (content,), _ = render([second], "--format", "ksef", "--numbers", numbers)
    find = valid_invoice(content)
    paths = "RodzajFaktury", "P_2", "P_1", "NrFaKorygowanej", "DataWystFaKorygowanej", "NrKSeFFaKorygowanej", "BrakID"
    assert [find(path)[0] for path in paths] == ["KOR", "K/1", "2025-02-09", "F/1", "2025-02-03", KSEF_NUMBER, "1"]


def test_a_wrong_customer_gets_a_correction_to_zero_and_the_right_one_a_new_invoice(render):
    documents = bill([*JANUARY, household(customer="K-2", time="2025-03-01T10:00:00Z")])
    found = map(valid_invoice, render(documents, "--format", "ksef")[0])
    assert [(find("RodzajFaktury"), find("P_15"), find("Podmiot2//NIP")) for find in found] == [
        (["VAT"], ["216.02"], []), (["KOR"], ["-216.02"], []), (["VAT"], ["216.02"], ["1111111111"]),
    ]  # fmt: skip


def test_an_earlier_releases_correction_needs_the_versions_before_it(render):
    documents = bill([*JANUARY, LOWER])
    for data in (one["data"] for one in documents):
        for name in ("correction", "meters", "groups", "capacity", "year_earlier"):
            data.pop(name, None)
    assert "give its earlier versions" in render(documents[1:], code=2)[1]
    assert valid_invoice(render(documents, "--format", "ksef")[0][1])("P_15") == ["-27.23"]


def test_a_users_text_stays_text():
    text = '#panic("x") $a$ <b>&amp; ]]> *ż* \\'
    events = [one | {"subject": text} if one["subject"] == "P-1" else one for one in JANUARY]
    (invoice,) = invoices(bill(events), Party(name=text, address="a\x07b"))
    assert pages_of(statement(invoice))[0].count(text) == 3  # the number, the buyer and the point
    find = valid_invoice(ksef_invoice(invoice))
    assert (find("Nazwa")[1], find("AdresL1")[1]) == (text, "a\ufffdb")


def test_files_never_share_a_name_or_leave_their_folder():
    ids = ["P/1:C:v1", "P_1:C:v1", "P:1:C:v1", "p:1:C:v1", "../x:v1", "ż" * 300, "ź" * 300]
    names = [FORMATS["pdf"].file_name(one) for one in ids]
    assert len({name.lower() for name in names}) == len(ids)
    assert all(re.fullmatch(r"[\w-]{1,140}\.pdf", name) for name in names)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("9999999999", "9999999998", "line 2: nip: '9999999998' is no valid NIP"),
        ("seller,", "sprzedawca,", "a row with the customer seller"),
        ("K-1,", "K-7,", "no row for the customer K-1"),
        ("K-2,", "K-1,", "K-1 is in the table twice"),
        ("address", "adress", "did you mean 'address'"),
    ],
)
def test_a_mistake_in_the_parties_stops_it_before_any_file(render, tmp_path, old, new, message):
    (parties := tmp_path / "parties.csv").write_text(PARTIES.read_text("utf-8").replace(old, new, 1), "utf-8")
    files, errors = render(bill(JANUARY), parties=parties, code=2)
    assert (files, message in errors) == ([], True)


def test_a_damaged_document_is_refused_with_its_line(render):
    (document,) = bill(JANUARY)
    assert "line 2: not an event" in render([document, [1]], code=2)[1]
    assert "line 1: net" in render([json.loads(json.dumps(document).replace('"175.63"', "175.63"))], code=2)[1]


async def test_a_stored_bill_is_rendered_by_its_id(store, tmp_path):
    await billed(store)
    await store.bill(LOWER)
    names = defaultdict(list)
    for name in ("P-1:C-1:2025-01-01", "P-1:C-1:2025-01-01:v1"):
        await store.command("render", name, "--parties", PARTIES, "--format", "ksef", "--out", tmp_path)
    for file in sorted(tmp_path.glob("*.xml")):
        names[file.name] += valid_invoice(file.read_bytes())("P_15")
    assert names == {"P-1_C-1_2025-01-01_v1.xml": ["216.02"], "P-1_C-1_2025-01-01_v2.xml": ["-27.23"]}
    assert "no bill" in await store.command("render", "P-1", "--parties", PARTIES, "--out", tmp_path, code=2)
