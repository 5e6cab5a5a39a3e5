import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.browser.chromium import CHROMIUM, FLAGS
from tests.service.browser.tab import Tab
from tests.service.support import running_server

expect.set_options(timeout=30_000)


# Playwright runs an event loop in the main thread, which must not outlast these tests.
@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture(scope="module")
def other_site():
    """A second origin, which serves whatever is put in its `files`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            media_type, content = site.files[self.path.split("/")[1]]
            self.send_response(200)
            self.send_header("Content-Type", media_type)
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        site.url, site.files = f"http://127.0.0.1:{site.server_port}", {"favicon.ico": ("image/png", b"")}
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield site
        site.shutdown()


@pytest.fixture(scope="module")
def instance(browser, new_database):
    with running_server(new_database("sqlite")) as running:
        yield running


@pytest.fixture
def tab(browser, instance):
    """Fails the test on any console error, or any request to a host that it has not been told of."""
    with browser.new_context(base_url=instance.url, viewport={"width": 1200, "height": 900}) as context:
        tab = Tab(context.new_page(), instance.url)
        yield tab
    assert tab.errors == []
    assert [url for url in tab.requests if not url.startswith(tuple(tab.hosts))] == []
