"""A clerk's six jobs in real Chromium, served by a real process. It leaves its screenshots in screenshots/."""

import json
import re

import pytest
from playwright.async_api import expect

from projections.core.calendar import month_of
from service import clock, database
from service.cli.demo import load_company
from service.company import Company
from service.story import chapters
from tests.support.browser import clerk_in
from tests.support.events import calorific, charges, household, january, reading, run
from tests.support.rendered import pages_of
from tests.support.store import Store, until

pytestmark = pytest.mark.browser


@pytest.fixture
async def clerk():
    async with clerk_in("en-GB") as found:
        yield found


async def opened(deployment, clerk, *events, **settings):
    service = await deployment.serve(**settings)
    await deployment.send(*events)
    await deployment.settled()
    await deployment.command("run", "--through", "2025-02-01")
    await deployment.settled()
    await clerk.page.goto(service.url)
    return service.url


async def issued(deployment, after=0):
    await deployment.settled()
    documents = sorted(await deployment.published(), key=lambda one: (one["data"]["log_position"], one["id"]))
    return [one for one in documents if "lines" in one["data"]][after:]


async def deltas(deployment, after):
    return [one["data"]["delta"]["gross"] for one in await issued(deployment, after)]


async def find(clerk, text):
    await clerk.page.get_by_role("searchbox").fill(text)
    await clerk.page.keyboard.press("Enter")


async def test_a_point_is_found_by_any_of_its_names_and_fixed_with_forms(deployment, clerk):
    other = household("P-2", customer="Łąka-77", contract="U/9"), reading("2025-01-01", 0, "P-2", meter="G-555")
    await opened(deployment, clerk, *calorific("2025-01"), *january(), *other)
    page = clerk.page
    for text, point in (("łĄKA", "P-2"), ("u/9", "P-2"), ("g-55", "P-2"), ("c-1:2025-01", "P-1")):
        await find(clerk, text)
        await expect(page.get_by_role("heading", level=1)).to_have_text(point)

    await clerk.click("Correct: Reading of 1 February 2025")
    await clerk.fill(Register="12oo")
    await page.keyboard.press("Enter")
    await clerk.sees("Give a number")
    await expect(page.get_by_label("Register")).to_have_value("12oo")
    await clerk.fill(Register="1200")
    await page.keyboard.press("Enter")
    await clerk.sees("−27.23 zł")
    await clerk.fill(Your_name="billing team", Reason="misread")
    form = await page.evaluate("Object.fromEntries(new FormData(document.querySelector('[action=\"/entries\"]')))")
    await clerk.press("Confirm")
    await clerk.sees("billing team: misread")
    assert (await page.request.post(page.url.split("/points")[0] + "/entries", form=form)).ok  # sent twice
    assert await deployment.fetchval("SELECT count(*) FROM events WHERE source = 'console'") == 1
    await clerk.click("Retract: Reading of 1 February 2025: meter M-1 showed 1,200", "button")
    await clerk.sign("it was right")
    assert await deltas(deployment, 1) == ["-27.23", "27.23"]

    steps = [
        ("Record a fault", {"First_day_after": "2025-02-01", "True_volume": "200"}, {"0.from": "2025-01-01"}),
        ("Report a restriction", {"Until": "2025-01-06T06:00", "Allowed": "0"}, {"0.from": "2025-01-05T06:00"}),
        ("Excuse an overrun", {"Until": "2025-01-09T06:00"}, {"0.from": "2025-01-08T06:00"}),
        ("Report a service", {"Day": "2025-01-20", "Tariff": "psg", "Service": "seal"}, {}),
        ("Record a swap", {"Day": "2025-02-01", "Its_last": "1250", "New_meter": "M-2", "Its_first": "0"}, {}),
        ("Change a contract", {"First_day": "2025-01-01", "Customer's_id": "K-9"}, {}),
        ("End a contract", {"First_day": "2025-01-16"}, {}),
    ]
    for title, by_label, by_name in steps:
        await clerk.click(title)
        await clerk.fill(**by_label)
        for name, value in by_name.items():
            await page.locator(f'[name="{name}"]').fill(value)
        await clerk.press("Preview")
        await clerk.sign(title)
        await clerk.sees("Done.")
    latest = {one["data"]["kind"]: one for one in await issued(deployment)}
    # 15 days: 97 m³ of the fault's 200 are 1,096 kWh; 15/31 of 64.92 zł; a day's bonus of 64.92 ÷ 31.
    expected = {"distribution_variable": "42.95", "distribution_fixed": "31.41", "interruption_bonus": "-2.09"}
    assert (latest["period"]["data"]["customer"], charges(latest["period"])) == ("K-9", expected)
    assert "service" in charges(latest["one_off"])


async def test_a_spreadsheet_is_shown_as_it_was_read_before_it_is_imported(deployment, clerk):
    await opened(deployment, clerk, *calorific("2025-01"), *january())
    await clerk.click("Import")
    await clerk.upload("odczyty.csv", "PPG;Data;Stan\nP-1;01.02.2025;1200\nP-l;01.02.2025;7\nRazem;;1207")
    await clerk.sees("no column for meter")
    await clerk.fill(**{"Meter_(if": "M-1"})
    await clerk.press("Preview")
    for text in ("Stan (m3)", "a totals row", "The nearest known name is P-1", "−27.23 zł"):
        await clerk.sees(text)
    assert await deltas(deployment, 1) == []
    await clerk.sign("February's round")
    assert await deltas(deployment, 1) == ["-27.23"]
    await find(clerk, "p-1")
    await clerk.sees("showed 1,200 m³ from odczyty.csv")


async def test_the_queues_are_cleared_a_cause_at_a_time(deployment, clerk):
    points = [one for number in range(20) for one in january(f"P-{number}")]
    points[0] = household("P-0", annual_m3=100)
    for number in range(30):
        record = reading("2025-02-01", 1250 - 50 * (number == 3), f"P-{number % 20}", f"2025-02-0{5 - number // 20}")
        await deployment.send_raw(json.dumps(record).replace('"meter"', '"metter"').encode())
    await deployment.send_raw(b"{oops")
    await opened(deployment, clerk, *points, reading("2025-02-01", 1200, "p5", "2025-02-09"))
    page = clerk.page

    await clerk.click("Queues")
    await page.get_by_label("Apply to").select_option("all")
    await page.get_by_role("button", name="Enter a calorific value").last.click()
    await clerk.fill(Value="11,300")
    await clerk.press("Preview")
    await clerk.sees("4,320.40 zł")  # 20 × 216.02
    await clerk.sign("as published")
    assert await deltas(deployment, 0) == ["216.02"] * 20

    await clerk.click("Unmatched events")
    await clerk.press("Use the nearest name")
    await clerk.sign("a typo")
    await clerk.sees("No event is unmatched.")

    await clerk.click("Flags")
    await clerk.press("Acknowledge")
    await clerk.sign("the customer chose it", "Acknowledge")
    await clerk.sees("No flag is open.")

    await clerk.click("Dead letters")
    await page.get_by_label("Apply to").select_option("all")
    await page.locator(".row").get_by_role("button", name="Correct or dismiss").click()
    await clerk.fill(In_each="metter", Replace_with="meter")
    await clerk.press("Preview")
    await clerk.sign("the sender misspelt a field")
    await page.locator("tbody a").click()
    await expect(page.get_by_label("Its text")).to_have_value("{oops")
    await clerk.sign("a test record", "Dismiss")
    await clerk.sees("No dead letters.")
    assert [(one["subject"], one["data"]["m3"]) for one in await issued(deployment, 20)] == [
        ("P-5", "200"),
        ("P-3", "200"),
    ]


async def test_a_tariff_is_uploaded_compared_and_approved(deployment, clerk):
    await opened(deployment, clerk, *calorific("2025-01"), *january())
    await clerk.click("Tariffs")
    await clerk.sees("Tariff psg is in use, and has no version from 1 January 2026.")
    text = (await clerk.download("Download")).decode()
    await clerk.upload("psg.toml", text.replace("3.919 gr", "4.100 gr"))
    await clerk.sees("W-3.6_WA: Variable rate")
    await clerk.sign("tariff no. 14")
    await clerk.click("Compare")
    await expect(clerk.page.locator("tbody tr").first).to_have_text(re.compile(r"3.919 gr/kWh\s*4.100 gr/kWh"))

    await clerk.click("Tariffs")
    await clerk.upload("psg.toml", text.replace("2026-01-01", "2025-01-01").replace("3.919 gr", "39.19 gr"))
    await clerk.sees("no effect until someone approves it")
    await clerk.sign("a decision of the regulator")
    assert await deltas(deployment, 1) == []
    await clerk.click("Approvals")
    for words in ("3.919 gr/kWh", "39.19 gr/kWh", "1,225.59 zł"):  # 1,107.12 + 64.92 zł with VAT, less 216.02
        await clerk.sees(words)
    await clerk.sign("checked", "Approve")
    assert await deltas(deployment, 1) == ["1225.59"]

    await clerk.click("Tariffs")
    await clerk.click("Calorific values")
    await clerk.click("missing")
    await clerk.fill(Value="11.25")
    await clerk.press("Preview")
    await clerk.sign("as published")
    await clerk.sees("11.250")


async def test_a_month_is_closed(deployment, clerk):
    url = await opened(deployment, clerk, *calorific("2025-01", "2025-02"), *january(), reading("2025-03-01", 1450))
    await clerk.page.goto(f"{url}/?month=2025-02")
    await clerk.sees("1waiting")
    await clerk.press("Preview the run")
    await clerk.sees("188.79 zł")
    await clerk.fill(Your_name="billing team")
    await clerk.press("Run the billing")
    assert await deltas(deployment, 1) == ["188.79"]
    await clerk.page.reload()
    for text in ("188.79 zł", "216.02 złJanuary 2025", "1billed", "−22.14"):
        await clerk.sees(text)
    assert b"distribution_variable;23;88,57" in await clerk.download("Report: supplied in February 2025, CSV")
    await clerk.page.goto(f"{url}/?month={clock.today():%Y-%m}")
    assert (await clerk.download(f"Journal: issued in {clock.today():%B %Y}, CSV")).count(b"P-1:C-1") == 2
    await clerk.page.go_back()
    await clerk.click("1 Feb 2025 – 28 Feb 2025")
    await clerk.click("Download the statement")
    for side in ("buyer", "seller"):
        for name, value in (("name", "Firma"), ("address", "Łódź"), ("nip", "9999999999")):
            await clerk.page.locator(f"[name={side}_{name}]").fill(value)
    assert "Do zapłaty 188,79 zł" in pages_of(await clerk.download("PDF", "button"))[0]


@pytest.mark.parametrize("locale", ["en-GB", "pl-PL"])
async def test_every_page_of_the_demo_fits_a_phone_and_has_no_serious_fault(deployment, locale):
    url = (await deployment.serve()).url
    for chapter in chapters():
        await deployment.send(*chapter.events)
        await deployment.settled()
    await load_company(deployment.settings, Company(month_of(clock.today())))
    bill, letter = (
        "HOUSE-1:C-1:2025-02-01",
        await deployment.fetchval("SELECT min(id) FROM events WHERE id LIKE 'dl-%'"),
    )
    pages = {
        "month": "/", "contracts": "/month/contracts?month=2025-02&state=billed", "search": "/points?q=410",
        "household": "/points/PPG-4140", "plant": "/points/PPG-4101", "bill": f"/bills/{bill}",
        "versions": f"/versions/{bill}", "statement": f"/statement?bill={bill}", "holds": "/holds",
        "unmatched": "/unmatched", "flags": "/flags", "dead-letters": "/dead-letters",
        "mend": f"/dead-letters/{letter}",
        "tariffs": "/tariffs", "compare": f"/tariffs/compare?tariff=demo-network&new={clock.today()}",
        "calorific": "/tariffs/calorific", "approvals": "/approvals", "replay": "/replay", "error": "/points/none",
        "form": "/fix/change?point=PPG-4110", "import": "/import",
    }  # fmt: skip
    async with clerk_in(locale) as clerk:
        page = clerk.page
        for name, path in pages.items():
            assert (await page.goto(url + path)).status == (404 if name == "error" else 200)
            await clerk.look(name)
        table = f"PPG;Licznik;Data;Stan\nPPG-4111;G70011;{month_of(clock.today())};20000\nPPG-41l2;G;{clock.today()};"
        await page.locator("input[type=file]").set_input_files(
            {"name": "a.csv", "mimeType": "", "buffer": table.encode()}
        )
        steps = {"imported": None, "faults": "/fix/swap", "confirm": "/unmatched", "run": "/"}
        for name, path in steps.items():
            if path:
                await page.goto(url + path)
            await page.locator("main form[method=post] button").first.click()
            await page.wait_for_load_state()
            await clerk.look(name)
        await clerk.click("Polski" if locale == "en-GB" else "English")
        await expect(page.locator("html")).to_have_attribute("lang", "pl" if locale == "en-GB" else "en")


async def test_a_senders_text_stays_text(deployment, clerk):
    markup = '<img src=x onerror="document.title=1">'
    await deployment.send_raw(json.dumps(reading("2025-02-30", 7, meter=markup)).encode())
    await opened(deployment, clerk, household(markup, customer=markup, area=markup), *january(markup)[1:])
    for name in ("Queues", markup, "Queues", "Dead letters"):
        await clerk.click(name)
        await expect(clerk.page.locator("main")).to_contain_text("<img")
        await expect(clerk.page.locator("img")).to_have_count(0)


async def test_an_operator_signs_in_with_their_own_token_and_replays(deployment, clerk, old_rule):
    async with database.session(deployment.settings, create=True) as connection:
        points = (one for number in (1, 2, 3) for one in january(f"P-{number}"))
        await Store(deployment.settings, connection).bill(*calorific("2025-01"), *points, run("2025-02-01"))
    await clerk.page.goto((await deployment.serve(operators="clerk one:own")).url)
    await clerk.look("sign-in")
    await clerk.fill(Your_token="own")
    await clerk.press("Sign in")
    await clerk.click("Replay")
    await clerk.press("Preview")
    await clerk.sees("2.46 zł")
    await clerk.fill(Reason="the fixed fee was 1 zł short")
    await clerk.press("Issue the differences")
    await until(lambda: deltas(deployment, 4))
    await clerk.sees("clerk one")
