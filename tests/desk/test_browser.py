import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from cva_service.client import Client
from cva_service.examples import catalogue, sample_files
from tests.service.running import service  # noqa: F401
from tests.service.scripted import scripted

PATIENCE_MS = 300_000
HTML_ID = "<img src=x onerror=alert(1)><b>bold</b>"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", "google-chrome", playwright.chromium.executable_path)
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            reason = "no Chromium was found: put one on PATH, or run `playwright install chromium`"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def visit(browser, url, path="/"):
    """Fails if the page asks another host for anything, breaks its own policy, throws or opens a dialog."""
    page, asked, wrongs = browser.new_page(viewport={"width": 1280, "height": 900}), [], []

    def only_our_host(route):
        asked.append(route.request.url)
        route.continue_() if route.request.url.startswith(f"{url}/") else route.abort()

    page.set_default_timeout(PATIENCE_MS)
    page.route("**/*", only_our_host)
    page.on("console", lambda message: "Content Security Policy" in message.text and wrongs.append(message.text))
    page.on("pageerror", lambda error: wrongs.append(error))
    page.on("dialog", lambda dialog: (wrongs.append(dialog.message), dialog.dismiss()))
    page.goto(url + path)
    yield page, asked
    page.close()
    assert asked and [address for address in asked if not address.startswith(f"{url}/")] == []
    assert wrongs == []


def choose_files(page, contents):
    page.get_by_label("My own files").check()
    for name, content in contents.items():
        page.set_input_files(f"#{Path(name).stem}", {"name": name, "mimeType": "text/plain", "buffer": content})


def reach_report(page):
    page.locator(".headlines, #problem:visible").wait_for()
    assert page.locator("#problem").all_inner_texts() == []
    assert page.url.endswith("/report")


def test_the_swagger_example_runs(browser, service):
    with Client(service.url) as client:  # Compiles first, so that the reply comes within the route's wait.
        expected = client.price(catalogue()["quotes"].request)
    with visit(browser, service.url, "/docs") as (page, _):
        operation = page.locator(".opblock-post", has=page.locator('[data-path="/v1/cva"]'))
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.get_by_role("button", name="Execute").click()
        reply = operation.locator(".live-responses-table .response")
        assert reply.locator(".response-col_status").inner_text() == "200"
        assert json.loads(reply.locator("pre").first.inner_text())["cva"]["value"] == expected.cva.value


def test_files_go_from_the_root_page_to_a_report(browser, service):
    request = catalogue()["quotes"].request
    del request["trades"]
    trades = f"ID;Type;Index;Pay/Rec;Notional;Rate;Start;End\n{HTML_ID};IRS;€STR;Rec;100m;0,947%;23.3.2022;23.3.2032"
    samples = {"request.json": json.dumps(request).encode(), "trades.csv": trades.encode("utf-16")}
    with visit(browser, service.url) as (page, _):
        choose_files(page, samples)
        page.get_by_role("button", name="Compute").click()
        reach_report(page)
        for _ in "as the root page left it", "loaded by its own address":
            expect(page.locator("#trades")).to_contain_text(HTML_ID)
            expect(page.locator("#trades img, #trades b")).to_have_count(0)
            expect(page.locator("#hedges")).to_contain_text("INDUSTRIAL-BA/5Y")
            expect(page.locator("#exposure img")).to_be_visible()
            page.wait_for_load_state()
            assert page.locator("img").evaluate_all("all => Promise.all(all.map(image => image.decode()))")
            expect(page.locator(".cards").first).to_have_css("display", "grid")
            page.reload()


def test_the_sample_book_goes_to_one_page_that_fits_a_phone_and_links_to_each_name(browser, service):
    with visit(browser, service.url) as (page, _):
        page.set_viewport_size({"width": 375, "height": 800})
        page.check("#book")
        page.get_by_role("button", name="Compute").click()
        reach_report(page)
        expect(page.locator("h1")).to_contain_text("4 counterparties")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        for heading in "of the book", "DELTA-FOODS":
            expect(page.locator("h1")).to_contain_text(heading)
            with page.expect_download() as download:
                page.get_by_role("link", name="CSV").click()
            assert ",DELTA-FOODS,2024-07-10" in Path(download.value.path()).read_text()
            if heading == "of the book":
                page.get_by_role("link", name="DELTA-FOODS").first.click()


def test_with_keys_the_page_asks_for_one_and_keeps_it_out_of_addresses(browser, keyed):
    with visit(browser, keyed.url) as (page, asked):
        page.get_by_role("button", name="Compute").click()
        expect(page.get_by_role("alert")).to_contain_text("needs an API key")
        page.get_by_label("API key").fill(keyed.keys[0])

        choose_files(page, sample_files() | {"trades.csv": b"type,notional,start\n<b>x</b>,1,2024-07-12"})
        page.get_by_role("button", name="Compute").click()
        expect(page.get_by_role("alert")).to_contain_text("row 2, column A (type): '<b>x</b>'", timeout=PATIENCE_MS)

        for kind in "trades", "quotes", "fixings":
            page.set_input_files(f"#{kind}", [])
        choose_files(page, {"request.json": json.dumps(scripted("blocks=2,4 from=2 gate=page-gate")).encode()})
        page.get_by_role("button", name="Compute").click()
        expect(page.get_by_role("status")).to_contain_text("CVA so far: 2 ± 2", timeout=60_000)
        (keyed.directory / "page-gate").touch()
        reach_report(page)
        assert not any(keyed.keys[0] in address for address in [*asked, page.url])

        page.go_back()
        expect(page.get_by_role("button", name="Compute")).to_be_enabled()
