"""The console in real Chromium, served by a real process. It leaves its screenshots in screenshots/."""

import json
import os
import shutil
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect

from service import database
from service.story import chapters
from tests.support.events import amendment, calorific, household, january, reading, run
from tests.support.store import Store, until

pytestmark = pytest.mark.browser
SHOTS = Path(__file__).parents[2] / "screenshots"


@pytest.fixture
async def page():
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "install Chromium, or set CHROMIUM to its path"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        found = await browser.new_page(viewport={"width": 1200, "height": 800})
        outside, complaints = [], []
        found.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or outside.append(r.url))
        found.on("console", lambda m: "Content Security Policy" in m.text and complaints.append(m.text))
        yield found
        await browser.close()
    assert (outside, complaints) == ([], [])


async def shoot(page, name):
    await page.screenshot(path=SHOTS / f"{name}.png", full_page=True)
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def click(page, name, role="link"):
    await page.get_by_role(role, name=name).first.click()


async def sign(page, reason, button):
    await page.get_by_label("Your name").last.fill("billing team")
    await page.get_by_label("Reason").fill(reason)
    await click(page, button, "button")


async def tell_story(deployment):
    for chapter in chapters():
        await deployment.send(*chapter.events)
        await deployment.settled()


async def test_an_operator_finds_a_point_and_explains_its_bill(deployment, page):
    service = await deployment.serve()
    await tell_story(deployment)
    await page.goto(service.url)
    await expect(page.get_by_role("heading", name="Latest documents")).to_be_visible()
    await shoot(page, "overview")
    await page.get_by_role("searchbox").fill("PL")
    await page.keyboard.press("Enter")
    await click(page, "PLANT-1")
    for shape, count in (("rect.actual", 2), ("rect.restriction", 1), ("line.peak", 59)):
        await expect(page.locator(f"svg {shape}")).to_have_count(count)
    assert await page.locator("svg line.capacity").count()
    await shoot(page, "plant")
    await page.goto(f"{service.url}/points?q=HOUSE-1")
    await expect(page.locator("svg circle.reading")).to_have_count(3)
    await shoot(page, "household")
    await click(page, "2025-02-01 to 2025-03-01")
    await expect(page.get_by_text("1879 kWh × 4.250 gr/kWh = 79.86 zł")).to_be_visible()
    await expect(page.get_by_text("basis: estimated → actual")).to_be_visible()
    await shoot(page, "bill")
    await page.emulate_media(media="print")
    await expect(page.get_by_role("navigation")).to_be_hidden()
    await shoot(page, "bill-printed")
    await page.emulate_media(media="screen")
    await click(page, "Versions side by side")
    await expect(page.locator("thead th a")).to_have_count(4)
    await shoot(page, "versions")
    await page.set_viewport_size({"width": 400, "height": 800})
    await page.goto(f"{service.url}/points/HOUSE-1")
    await shoot(page, "narrow")
    await page.get_by_label("As known at").fill("2020-01-01T00:00")
    await click(page, "Show", "button")
    await expect(page.get_by_text("No bills.")).to_be_visible()


async def test_a_senders_text_stays_text_in_holds_and_dead_letters(deployment, page):
    markup = '<img src=x onerror="document.title=1">'
    service = await deployment.serve()
    await deployment.send(household(markup, customer=markup), *january(markup)[1:], household("P-2", group="W-1.1_WR"))
    await deployment.send_raw(json.dumps(reading("2025-02-30", 7, meter=markup)).encode())
    await deployment.command("run", "--through", "2025-02-01")
    await deployment.settled()
    await page.goto(f"{service.url}/holds")
    await expect(page.get_by_text("Send calorific_value.published")).to_be_visible()
    await shoot(page, "holds")
    await click(page, markup)
    await expect(page.get_by_role("heading", level=1)).to_have_text(markup)
    await expect(page.locator("img")).to_have_count(0)
    await click(page, "Dead letters")
    await page.locator("tbody a").click()
    await expect(page.get_by_text("is an impossible date")).to_be_visible()
    await expect(page.locator("img")).to_have_count(0)
    await shoot(page, "dead-letter")
    await sign(page, "a test record", "Dismiss")
    await expect(page.get_by_text("No dead letters.")).to_be_visible()


async def test_an_operator_signs_in_replays_and_approves(deployment, page, old_rule):
    async with database.session(deployment.settings, create=True) as connection:
        points = (one for number in (1, 2, 3) for one in january(f"P-{number}"))
        await Store(deployment.settings, connection).bill(*calorific("2025-01"), *points, run("2025-02-01"))
    service = await deployment.serve(read_token="reads", operator_token="acts", guard_bills=2)
    await page.goto(service.url)
    await page.get_by_label("Read or operator token").fill("acts")
    await click(page, "Sign in", "button")
    await click(page, "Replay")
    await click(page, "Preview", "button")
    await expect(page.locator(".tiles")).to_contain_text("2.46 zł")
    await shoot(page, "replay")
    await sign(page, "the fixed fee was 1 zł short", "Issue the differences")
    await until(lambda: has_published(deployment, 5))
    await deployment.send(amendment("39.19 gr/kWh"))
    assert (await deployment.settled()).awaiting_approval == 1
    await click(page, "Approvals")
    await shoot(page, "approvals")
    await sign(page, "checked against the decision", "Approve")
    await expect(page.get_by_text("Nothing waits for approval.")).to_be_visible()
    await until(lambda: has_published(deployment, 8))


async def has_published(deployment, count):
    return len(await deployment.published()) == count
