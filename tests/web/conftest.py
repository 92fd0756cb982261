import os

import pytest
from selenium import webdriver

from tests.servers import need
from tests.web.browser import LivePage
from tests.web.scenes import Scene, ServedScene

_QUIET_CHROMIUM = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server"
)


@pytest.fixture
def scene():
    return Scene()


@pytest.fixture
def served():
    with ServedScene() as running:
        yield running


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = need("chromium")
    flags = [*_QUIET_CHROMIUM.split(), f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # With the driver's path given, Selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(need("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def page(chromium):
    opened = LivePage(chromium)
    yield opened
    faults = opened.faults()
    chromium.get("about:blank")
    assert faults == []
