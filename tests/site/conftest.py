"""Chromium, and the built site on a local server. `make test-site` runs these tests."""

import functools
import os
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest


def missing(reason):
    """Skip, unless continuous integration has said that these tests must run."""
    (pytest.fail if os.environ.get("MJPLIT_REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def site(root):
    if not (root / "build/site/index.html").exists():
        missing("the site is not built: run make docs")
    return root / "build/site"


@pytest.fixture(scope="session")
def address(site):
    """The site's address. It lies below a sub-path, and nothing is served outside that."""

    class Handler(SimpleHTTPRequestHandler):
        def translate_path(self, path):
            inside = path.startswith("/some/where/")
            return super().translate_path(path.removeprefix("/some/where") if inside else "/none")

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=site)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/some/where/"
        server.shutdown()


@pytest.fixture(scope="session")
def browser():
    found = [os.environ.get("MJPLIT_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, found)), None)
    if program is None:
        missing("Chromium is not installed: install it, or name the program in MJPLIT_CHROMIUM")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("Playwright is not installed: pip install '.[browser]'")
    with sync_playwright() as playwright:
        flags = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def page(browser):
    """A tab whose `faults` lists errors, failed requests, and requests to any other host.

    Those are stopped before they leave the browser.
    """
    context = browser.new_context(viewport={"width": 1440, "height": 1000})
    tab = context.new_page()
    tab.faults = []

    def note(fault):
        tab.faults.append(f"{tab.url}: {fault}")

    def stop(route):
        note(f"request to {route.request.url}")
        route.abort()

    context.route(lambda url: urlsplit(url).hostname not in ("127.0.0.1", None), stop)
    tab.on("console", lambda message: message.type == "error" and note(message.text))
    tab.on("pageerror", note)
    tab.on(
        "response", lambda answer: answer.status >= 400 and note(f"{answer.status} {answer.url}")
    )
    yield tab
    context.close()
