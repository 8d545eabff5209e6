import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.dashboard import Person
from tests.support.service import TOKEN, Server

# An upload or a comparison starts a process, which is slow on a busy machine.
PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHOKI_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        pytest.skip("there is no browser; install Chromium, or set CHOKI_CHROMIUM to its path")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def live_service(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("dashboard")) as server:
        yield server


@pytest.fixture
def person(live_service, request):
    """A patient of this test's own, with two hours of readings that rise to 150 mg/dL."""
    made = Person(live_service.client, re.sub(r"\W", "-", request.node.name)[5:60])
    made.set_up()
    made.read(range(-120, 1, 5), lambda minute: 150 + 1.2 * minute if minute > -45 else 96 + minute % 4)
    return made


@pytest.fixture
def page(browser, live_service):
    """Fails its test on a script error, a breach of the page's policy, or a request to another host."""
    context = browser.new_context(base_url=live_service.url, timezone_id="America/Chicago")
    context.set_default_timeout(PATIENCE_MS)
    faults = []
    opened = context.new_page()
    opened.on("pageerror", lambda error: faults.append(error.stack))
    opened.on("console", lambda m: m.text.startswith("Failed to load resource") or faults.append(m.text))
    opened.on("request", lambda sent: sent.url.startswith(live_service.url) or faults.append(sent.url))
    yield opened
    context.close()
    assert faults == []


@pytest.fixture
def visit(page):
    def go(patient, view="now", token=TOKEN):
        page.goto(f"/#token={token}&view={view}&patient={patient}")
        expect(page.locator("nav [aria-current]")).to_be_visible()
        return page

    return go
