"""The API against its own OpenAPI document, served by a real process."""

import asyncio
import os
import sys
from pathlib import Path

import pytest

from service.local.gasbill import Gasbill
from service.web.app import create_app
from tests.support.events import LOWER, amendment, household, reading, run
from tests.support.store import billed

BIN = Path(sys.executable).parent
CLIENT = """
import sys
from gasbill_client import AuthenticatedClient
from gasbill_client.api.actions import preview_entries
from gasbill_client.api.queries import list_bills
from gasbill_client.models import Entry, Proposal

client = AuthenticatedClient(sys.argv[1], "acts")
reading = {"type": "meter.read", "subject": "P-1", "data": {"meter": "M-1", "at": "2025-02-01", "m3": 1250}}
print([bill.data.gross for bill in list_bills.sync(client=client).items])
print(preview_entries.sync(client=client, body=Proposal([Entry.from_dict(reading)])).gross)
print(list_bills.sync(client=client, limit=0).detail[:5])
"""


def test_every_answer_is_typed_and_every_operation_has_a_readable_id():
    operations = [one for path in create_app(None).openapi()["paths"].values() for one in path.values()]
    names = [operation["operationId"] for operation in operations]
    assert len(set(names)) == len(names) and not [name for name in names if "_api_" in name or "_" not in name]
    for operation in operations:
        for code, answer in operation["responses"].items():
            for schema in (content["schema"] for content in answer.get("content", {}).values()):
                named = schema.get("items", schema).get("$ref", "")
                assert named.endswith("Problem") if code[0] == "4" else named or schema["format"] == "binary"


@pytest.fixture
async def url(store, tmp_path):
    await billed(store, points=2)
    await store.bill(LOWER, household("P-3", group="W-1.1_WA", annual_m3=9000), reading("2025-02-01", 5, "P-l"))
    await store.bill(run("2025-02-01"), amendment("39.19 gr/kWh"))
    environment = {"GASBILL_DATABASE": store.settings.database, "GASBILL_OPERATOR_TOKEN": "acts"}
    with Gasbill(tmp_path, environment, "http") as service:
        yield service.url


async def output_of(folder, *command):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "COLUMNS": "200"}
    process = await asyncio.create_subprocess_exec(*command, cwd=folder, env=environment, stdout=-1, stderr=-2)
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return output


@pytest.mark.contract
async def test_schemathesis_finds_no_answer_that_breaks_the_document(url, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = "--seed", "1", "--max-examples", "8", "--phases", "examples,coverage,fuzzing", "--checks", checks
    command = BIN / "schemathesis", "run", f"{url}/openapi.json", "--header", "Authorization: Bearer acts", *options
    assert "passed" in await output_of(tmp_path, *command)


@pytest.mark.contract
async def test_a_generated_client_lists_bills_and_previews_a_reading(url, tmp_path):
    generate = "generate", "--url", f"{url}/openapi.json", "--meta", "none", "--fail-on-warning"
    await output_of(tmp_path, BIN / "openapi-python-client", *generate)
    printed = await output_of(tmp_path, sys.executable, "-c", CLIENT, url)
    assert printed.splitlines() == ["['188.79', '216.02']", "27.23", "limit"]
