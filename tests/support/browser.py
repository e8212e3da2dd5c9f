"""A clerk at the console, in real Chromium."""

import os
import shutil
from contextlib import asynccontextmanager
from pathlib import Path

from axe_playwright_python.async_playwright import Axe
from playwright.async_api import async_playwright, expect

SHOTS = Path(__file__).parents[2] / "screenshots"
_OUT_OF_SIGHT = """() => document.documentElement.scrollWidth > innerWidth
    || [...document.querySelectorAll('td.n, .tiles b')]
    .some(one => one.getBoundingClientRect().right > innerWidth)"""


class Clerk:
    def __init__(self, page):
        self.page = page

    async def click(self, name, role="link", **more):
        await self.page.get_by_role(role, name=name, **more).first.click()

    async def press(self, name):
        await self.click(name, "button", exact=True)

    async def fill(self, **by_label):
        for label, value in by_label.items():
            await self.page.get_by_label(label.replace("_", " ")).last.fill(value)

    async def sign(self, reason, button="Confirm"):
        await self.fill(Your_name="billing team", Reason=reason)
        await self.press(button)

    async def sees(self, text):
        await expect(self.page.locator("main")).to_contain_text(text)

    async def download(self, name, role="link"):
        async with self.page.expect_download() as waiting:
            await self.click(name, role)
        return Path(await (await waiting.value).path()).read_bytes()

    async def upload(self, name, text):
        file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
        await self.page.locator("input[type=file]").set_input_files(file)
        await self.press("Preview")

    async def look(self, name):
        """At both widths: nothing is out of sight, and axe-core finds no serious fault."""
        language = await self.page.get_attribute("html", "lang")
        for width in (375, 1200):
            await self.page.set_viewport_size({"width": width, "height": 800})
            await self.page.screenshot(path=SHOTS / f"{name}-{language}-{width}.png", full_page=True)
            assert not await self.page.evaluate(_OUT_OF_SIGHT), (name, width)
            if (language, width) in (("en", 1200), ("pl", 375)):
                found = (await Axe().run(self.page)).response["violations"]
                serious = [(v["id"], v["nodes"][0]["html"]) for v in found if v["impact"] in ("serious", "critical")]
                assert not serious, (name, serious)


@asynccontextmanager
async def clerk_in(locale):
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "install Chromium, or set CHROMIUM to its path"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = await browser.new_page(viewport={"width": 1200, "height": 800}, locale=locale)
        page.set_default_timeout(15_000)
        outside, complaints = [], []
        page.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or outside.append(r.url))
        page.on("console", lambda m: "Content Security Policy" in m.text and complaints.append(m.text))
        yield Clerk(page)
        await browser.close()
    assert (outside, complaints) == ([], [])
