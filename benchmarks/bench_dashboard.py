"""How long the NPMS overview takes to draw, map and charts included, in a browser that has nothing cached."""

import statistics
import tempfile
from collections.abc import Iterator

from playwright.sync_api import Browser, sync_playwright

from benchmarks.measure import REFERENCE_DATA, Comparison, show
from tests.service.browser.chromium import ALL_DRAWN, CHROMIUM, FLAGS
from tests.service.support import ADMIN_KEY, Server, running_server

BUDGET_SECONDS = 2
VISITS = 5


def run() -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        database = f"sqlite:///{folder}/nextsquare.db"
        with running_server(database) as server:
            _load(server)
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        with running_server(database) as server:
            cookies = _sign_in(browser, server)
        # The sign-in outlasts the server, so this one's very first page is the overview.
        with running_server(database) as server:
            cold, *warm = (_first_visit(browser, server, cookies) for _ in range(1 + VISITS))
    name = "NPMS overview, first visit"
    yield Comparison(name, statistics.median(warm), "budget", BUDGET_SECONDS)
    yield Comparison(f"{name} to a server that has just started", cold, "budget", BUDGET_SECONDS)


def _load(server: Server) -> None:
    folder, scheme = REFERENCE_DATA / "npms", "/v1/schemes/npms"
    server.api.post("/v1/schemes", {"slug": "npms"}, 201)
    server.api.upload(f"{scheme}/frame", (folder / "frame.csv.gz").read_bytes(), stratum_column="region")
    server.api.upload(f"{scheme}/returns", (folder / "returns.csv").read_bytes(), on_error="skip")
    server.api.post(f"{scheme}/offers", {"count": 50}, 201)


def _sign_in(browser: Browser, server: Server) -> list:
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{server.url}/sign-in")
        page.get_by_label("Key").fill(ADMIN_KEY)
        with page.expect_navigation():
            page.keyboard.press("Enter")
        return context.cookies()


def _first_visit(browser: Browser, server: Server, cookies: list) -> float:
    """From the start of navigation, by the browser's own clock."""
    with browser.new_context() as context:
        context.add_cookies(cookies)
        page = context.new_page()
        page.goto(f"{server.url}/schemes/npms", wait_until="domcontentloaded")
        page.wait_for_function(ALL_DRAWN)
        seconds = page.evaluate("performance.now()") / 1000
        assert page.locator(".map[data-drawn], .timeline").count() == 3
        return seconds


if __name__ == "__main__":
    show(run())
