"""The API and the console's guards, on a real database."""

import json
import re
from contextlib import asynccontextmanager
from datetime import date, timedelta

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from service import clock, database
from service.errors import Refused
from service.runtime import Runtime
from service.settings import Settings
from service.web import (
    api_queries,
    console,
    console_actions,
    console_files,
    console_forms,
    console_month,
    console_queues,
    console_tariffs,
)
from service.web.app import BODY_BYTES, create_app
from service.web.server import listening_socket
from tests.support.events import amendment, calorific, household, january, reading, run
from tests.support.rendered import pages_of

TOKENS = {"read_token": "reads", "operator_token": "acts"}
RUN = {"by": "billing team", "through": "2025-02-01"}


@asynccontextmanager
async def client(store, **settings):
    settings = Settings(database=store.settings.database, **settings)
    runtime = Runtime(settings, await database.open_pool(settings))
    async with httpx.AsyncClient(
        transport=httpx.ASGITransport(create_app(runtime)), base_url="http://localhost"
    ) as http:
        yield http
    await runtime.pool.close()


@pytest.fixture
async def http(store):
    await store.bill(*calorific("2025-01"), *(one for n in range(1, 6) for one in january(f"P/{n}")), run("2025-02-01"))
    async with client(store) as found:
        yield found


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def test_keyset_pages_cover_every_bill_once(http):
    seen, after = [], ""
    for _ in range(3):
        page = (await http.get("/api/bills", params={"limit": 2, "after": after})).json()
        seen, after = seen + [document["subject"] for document in page["items"]], page["next"]
    assert (seen, after) == ([f"P/{n}" for n in range(1, 6)], None)


async def test_queries_answer_for_ids_with_slashes(http):
    assert len((await http.get("/api/points/P/1/history")).json()["items"]) == 4
    explained = (await http.get("/api/bills/P/1:C-1:2025-01-01")).json()
    assert explained["versions"][0]["document"]["data"]["gross"] == "216.02"
    assert (await http.get("/api/export/bills.csv?point=P/1")).text.count("\n") == 2
    assert "log.exported" in (await http.get("/api/export/log.jsonl")).text.splitlines()[-1]


async def test_the_running_estimate_prices_the_open_period_and_issues_nothing(http, store, monkeypatch):
    monkeypatch.setattr(api_queries, "today", lambda: date(2025, 2, 11))
    (found,) = (await http.get("/api/points/P/1/estimate")).json()
    assert (found["basis"], found["m3"], found["net"]) == ("estimated", "81", "100.78")  # 915 kWh, and the month's fee
    assert len(await store.documents()) == 5


async def test_actions_work_and_are_logged(http, store):
    change = json.dumps(amendment("4.000 gr/kWh"))
    assert (await http.post("/api/preview", content=change)).json()["net"] == "11.45"
    assert (await http.post("/api/events?by=billing team", content=change)).json()["stored"] == 1
    assert (await http.post("/api/runs", json=RUN)).status_code == 202
    job = (await http.post("/api/replays", json={"by": "billing team", "reason": "check", "tariff": "psg"})).json()
    await store.settle()
    assert (await http.get(f"/api/replays/{job['id']}")).json()["finished"]
    assert (await http.post("/api/replays/preview", json={})).json()["corrections"] == 0
    assert (await http.post("/api/republish", json={"by": "billing team", "point": "P/1"})).json() == {"documents": 2}
    assert (await http.post("/api/rebuild", json={"by": "billing team"})).json() == {"points": 5}
    logged = [item["event"] for item in (await http.get("/api/actions")).json()["items"]][::-1]
    assert [one["type"] for one in logged] == [
        "files.ingested", "run.requested", "replay.started", "documents.republished", "read_models.rebuilt",
    ]  # fmt: skip
    assert {one["data"]["by"] for one in logged} == {"billing team"}


async def test_a_table_is_read_with_options_and_its_unmatched_row_is_listed_counted_and_retracted(http, store):
    options = {"by": "billing team", "point": "P/l", "meter": "M-1", "column": "register=Ile"}
    imported = (await http.post("/api/events", params=options, content="Data;Ile\n01.03.2025;1400")).json()
    assert (imported["files"][0]["kind"], "The nearest known name is P/1" in imported["warnings"][0]) == (
        "readings",
        True,
    )
    await store.settle()
    (found,) = (await http.get("/api/unmatched")).json()["items"]
    assert "gasbill_unmatched 1.0" in (await http.get("/metrics")).text
    retraction = {"by": "billing team", "reason": "a typo", "events": found["events"]}
    assert (await http.post("/api/retractions", json=retraction)).json() == {"retracted": 1}
    await store.settle()
    assert (await http.get("/api/unmatched")).json()["items"] == []


async def test_the_books_and_a_bills_statement_are_served(http):
    journal = (await http.get("/api/journal", params={"from": clock.today(), "limit": 3})).json()
    rest = (await http.get("/api/journal", params={"from": clock.today(), "after": journal["next"]})).json()
    assert (len(journal["items"]), len(rest["items"]), journal["total"]["gross"]) == (3, 2, "1080.10")
    report = await http.get("/api/export/report.csv?month=2025-01&basis=supply&by=tariff")
    assert report.text.endswith("first;psg;878,15;201,95;1080,10;1250;14125\r\n")
    assert (await http.get("/api/completeness?month=2025-01")).json()["counts"]["billed"] == 5
    party = {"name": "Firma", "nip": "9999999999", "address": "Łódź"}
    answer = await http.post("/api/render", json={"bill": "P/1:C-1:2025-01-01", "seller": party, "buyer": party})
    assert "Do zapłaty 216,02 zł" in pages_of(answer.content)[0]


async def test_metrics_give_the_gauges_that_alerts_need(http, store):
    await store.bill(household("P-9"), run("2025-02-01"))
    await store.add(reading("2025-01-01", 0, "P-9"))
    found = {
        s.name: s.value for m in text_string_to_metric_families((await http.get("/metrics")).text) for s in m.samples
    }
    assert [found[f"gasbill_{name}"] for name in ("holds", "backlog", "outbox", "dead_letters")] == [1, 1, 6, 0]
    assert min(found["gasbill_backlog_age_seconds"], found["gasbill_outbox_age_seconds"]) > 0
    assert "gasbill_consumer_lag" in found


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("/api/bills?limit=1001", 422),
        ("/api/bills?after=nonsense", 400),
        ("/api/bills?as_of=yesterday", 400),
        ("/api/bills?point=%00", 404),
        ("/api/bills/%00", 404),
        ("/api/points/nowhere/history", 404),
        ("/api/replays/99999999999999999999", 422),
        ("/api/dead-letters/none", 404),
    ],
)
async def test_a_bad_request_gets_a_message(http, path, code):
    answer = await http.get(path)
    assert (answer.status_code, type(answer.json()["detail"])) == (code, str)


async def test_a_body_over_the_limit_is_refused_whether_or_not_it_says_its_length(http):
    async def chunks():
        for _ in range(11):
            yield b" " * 1_000_000

    for body in (b" " * (BODY_BYTES + 1), chunks()):
        assert (await http.post("/api/preview", content=body)).status_code == 413


async def test_every_route_needs_a_token_and_every_action_the_operators(store):
    async with client(store, **TOKENS) as http:
        paths = (await http.get("/openapi.json")).json()["paths"]
        assert len(paths) > 20
        for path, methods in paths.items():
            url = re.sub(r"{\w+}", "1", path.replace("{verdict}", "approve").replace("{form}", "csv"))
            for method in methods:
                codes = [
                    (await http.request(method, url, headers=bearer(t))).status_code for t in ("x", "reads", "acts")
                ]
                assert (codes[0] == 401) == (path not in ("/healthz", "/readyz")), path
                assert (codes[1] == 403) == (method == "post" and path != "/api/render"), path
                assert codes[2] not in (401, 403, 500), path


async def test_a_reader_signed_in_to_the_console_cannot_act(store):
    async with client(store, **TOKENS) as http:
        await http.get("/")
        form = {"form_token": http.cookies["gasbill_form"], "by": "x", "reason": "y"}
        for token, codes in (("wrong", (401, 401)), ("reads", (303, 403)), ("acts", (303, 303))):
            signed_in = await http.post("/sign-in", data=form | {"token": token})
            assert (signed_in.status_code, (await http.post("/replay/apply", data=form)).status_code) == codes
        assert (await http.get("/api/status")).status_code == 401  # the cookie does not open the API


async def test_every_page_needs_a_token_and_every_form_that_acts_the_operators(store):
    async with client(store, **TOKENS) as http:
        await http.get("/")
        form = {"form_token": http.cookies["gasbill_form"]}
        modules = console, console_actions, console_files, console_forms, console_month, console_queues, console_tariffs
        for route in (route for module in modules for route in module.router.routes):
            (method,), url = route.methods, re.sub(r"{[^}]+}", "1", route.path)
            if not url.startswith(("/sign-", "/language")):
                codes = [
                    (await http.request(method, url, data=form, headers=bearer(t))).status_code for t in ("x", "reads")
                ]
                assert (codes[0], codes[1] == 403) == (401, method == "POST" and url != "/statement"), url


async def test_an_operators_own_token_proves_the_name_in_the_log(store):
    async with client(store, **TOKENS, operators="clerk one:own, clerk two:other") as http:
        for token, by, code in (("own", "somebody", 202), ("acts", "Clerk Two", 403), ("acts", "billing team", 202)):
            assert (await http.post("/api/runs", json=RUN | {"by": by}, headers=bearer(token))).status_code == code
        logged = (await http.get("/api/actions", headers=bearer("other"))).json()["items"]
    assert [item["event"]["data"]["by"] for item in logged] == ["billing team", "clerk one"]


async def test_entries_are_previewed_and_stored_once_and_beat_a_time_in_the_future(http, store):
    await store.bill(reading("2025-02-01", 1250, "P/1", f"{clock.today() + timedelta(9)}T10:00:00Z"))
    entries = [{"type": "meter.read", "subject": "P/1", "data": {"meter": "M-1", "at": "2025-02-01", "m3": 1200}}]
    assert (await http.post("/api/entries/preview", json={"entries": entries})).json()["gross"] == "-27.23"
    signed = {"entries": entries, "by": "billing team", "reason": "misread", "key": "k"}
    first, second = [(await http.post("/api/entries", json=signed)).json() for _ in range(2)]
    assert (first, [d["data"]["delta"]["gross"] for d in await store.bill()]) == (second, ["-27.23"])
    assert [one["point"] for one in (await http.get("/api/search?q=p/1:c-1")).json()["items"]] == ["P/1"]
    assert (await http.get("/api/month?month=2025-01")).json()["billed"]["gross"] == "1052.87"


async def test_requests_forged_by_another_site_are_refused(http):
    await http.get("/")
    form = {"form_token": http.cookies["gasbill_form"], "by": "x", "reason": "y"}
    foreign = {"Origin": "http://localhost:1"}, {"Sec-Fetch-Site": "cross-site"}, {"Origin": "null"}
    for headers in foreign:
        assert (await http.post("/replay/apply", data=form, headers=headers)).status_code == 403
        assert (await http.post("/api/events?by=x", content="", headers=headers)).status_code == 403
    assert (await http.post("/replay/apply", data=form | {"form_token": "guess"})).status_code == 403
    assert (await http.get("/api/bills", headers={"Host": "rebound.example"})).status_code == 403
    assert (await http.get("/api/actions")).json()["items"] == []


def test_with_no_token_it_refuses_to_listen_beyond_loopback():
    with pytest.raises(Refused, match="loopback only"):
        listening_socket(Settings(http="0.0.0.0:0"))
