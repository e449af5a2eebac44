"""The page in a real, headless Chromium, against the real command on loopback."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import quote

import pandas as pd
import pytest

import gdpc_stream as gs
from tests.archive.support import frame, walks
from tests.conftest import unavailable
from tests.serve.conftest import MARKUP

pytestmark = pytest.mark.slow

QUIET = ["disable-background-networking", "disable-component-update", "disable-sync", "disable-quic", "no-first-run"]


def start_browser(downloads):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not chromium or not driver:
        unavailable("needs chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [*QUIET, "headless", "disable-gpu", "disable-dev-shm-usage", "window-size=1440,960"]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    options.proxy = webdriver.Proxy({"proxyType": "direct"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@contextmanager
def serving(path, *flags):
    command = [sys.executable, "-m", "gdpc_stream", "serve", str(path), "--port", "0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
        finally:
            server.terminate()


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, url):
        self.browser.get("about:blank")
        self.browser.get(url)
        self.settle()

    def until(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self.browser, 180, poll_frequency=0.03).until(lambda _: condition())

    def settle(self):
        self.until(lambda: self.browser.execute_script("return document.body.ariaBusy") == "false")

    def one(self, selector):
        return self.browser.find_element("css selector", selector)

    def each(self, selector, expression="node.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((node) => {expression})"
        return self.browser.execute_script(script, selector)

    def click(self, selector):
        self.one(selector).click()
        self.settle()

    def mouse_at(self, share):
        from selenium.webdriver import ActionChains

        area = self.one("#overlay")
        return ActionChains(self.browser, 0).move_to_element_with_offset(area, (share - 0.5) * area.size["width"], 0)

    def drag(self, start, end):
        width = self.one("#overlay").size["width"]
        self.mouse_at(start).click_and_hold().move_by_offset((end - start) * width, 0).release().perform()
        self.settle()

    @property
    def range(self):
        return self.each("#start, #end", "node.value")

    @property
    def lines(self):
        """The numbers that Plotly was given for each strip."""
        return self.each(".strip .plot", "node.data.map((line) => line.y.filter((y) => y !== null))")


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    with start_browser(downloads) as browser:
        yield browser


@pytest.fixture
def page(browser):
    yield Page(browser)
    browser.get("about:blank")
    # A breach of the content policy is logged too, so nothing was asked of another host.
    assert [entry["message"] for entry in browser.get_log("browser") if entry["source"] != "network"] == []


@pytest.fixture(scope="module")
def url(plant):
    with serving(plant) as url:
        yield url


def test_it_opens_on_everything_and_names_stay_text(page, url):
    page.open(url)
    assert page.each(".legend .name") == page.each("#list .name") == ["flow", "level", MARKUP, "pump"]
    assert page.each(".legend .unit")[:2] == ["m³/h", "<i>"]
    assert MARKUP in page.each(".bands div")
    assert len(page.each(".bands .mixed")) == 1
    assert page.each("img, b, i") == []
    assert max(page.lines[0][0]) == pytest.approx(500, abs=0.01)
    assert "03:00" in page.each("#axis span")
    assert not [tick for tick in page.each("#axis span") if tick.startswith("02:")]  # the hour that spring skips
    loaded = page.browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert f"{url}plotly.js" in loaded
    assert all(name.startswith(url) for name in loaded)


def test_search_pick_zoom_to_a_reading_and_download(page, url, plant, downloads):
    page.open(url)
    page.click("#clear")
    page.click("#list label:nth-child(4)")
    assert page.each(".legend .name") == page.each("#list :checked + .name") == ["pump"]
    page.click(".legend button")
    page.one("#search").send_keys("flo\n")
    page.until(lambda: page.each(".legend .name") == ["flow"])
    assert page.each("#list .name") == ["flow"]
    page.drag(0.19, 0.22)
    page.drag(0.45, 0.55)
    start, end = page.range
    expected = gs.open(plant).read(start, end)["flow"]
    assert 10 < len(expected) < 25
    assert page.lines[0][1] == expected.tolist()  # a marker for each reading
    left, spike, right = pd.to_datetime([start, "2026-03-29 01:20:34", end], format="ISO8601")
    page.mouse_at((spike - left) / (right - left)).perform()
    assert page.each("#cursor span") == ["2026-03-29 01:20:34"]
    assert float(page.each(".reading")[0]) == pytest.approx(500, abs=0.01)

    page.click("#download summary")
    page.click("#download [data-format=parquet]")
    page.until((downloads / "plant.parquet").exists)
    assert pd.read_parquet(downloads / "plant.parquet")["flow"].tolist() == expected.tolist()

    address = page.browser.current_url
    page.browser.back()
    page.until(lambda: page.range != [start, end])
    page.open(address)
    assert (page.range, page.each(".legend .name")) == ([start, end], ["flow"])


def test_typed_times_keys_and_mistakes(page, url):
    page.open(f"{url}#series={quote(MARKUP)}&series=gone&start=2026-03-29+01:10&end=2026-03-29+01:20")
    assert (page.range, page.each(".legend .name")) == (["2026-03-29 01:10:00", "2026-03-29 01:20:00"], [MARKUP])
    assert page.each("#notice") == ["The archive has no series “gone”."]
    page.one("body").send_keys("\ue014")  # the right arrow
    assert page.range == ["2026-03-29 01:12:30", "2026-03-29 01:22:30"]
    page.mouse_at(0.5).key_down("\ue008").click_and_hold().move_by_offset(200, 0).release().key_up("\ue008").perform()
    assert "2026-03-29 01:10" < page.range[0] < "2026-03-29 01:11"  # Shift-drag
    wheel = "arguments[0].dispatchEvent(new WheelEvent('wheel', {deltaY: -231, clientX: 800}))"
    page.browser.execute_script(wheel, page.one("#strips"))
    assert (pd.Timestamp(page.range[1]) - pd.Timestamp(page.range[0])).seconds == 300
    page.one("#end").send_keys("\ue009a\ue000", "soon\n")  # Ctrl-A first
    page.until(lambda: "cannot read 'soon'" in page.each("#notice")[0])
    page.one("#end").send_keys("\ue009a\ue000", "2026-03-29 03:10\n")
    page.until(lambda: "end=2026-03-29T01:10:00Z" in page.browser.current_url)


def test_preview_refreshes_and_one_axis(page, url, plant):
    page.open(f"{url}#series=flow&series=level")
    page.click("#preview")
    assert [len(lines) for lines in page.lines] == [2, 2]
    page.click("#refreshes")
    assert len(page.each("#marks div")) == sum(window.origin == "refreshed" for window in gs.open(plant).windows) > 0
    page.click("#together")
    page.open(page.browser.current_url)
    assert [len(lines) for lines in page.lines] == [4]


def test_it_follows_a_live_archive_from_its_first_row_behind_a_token(page, tmp_path):
    table = frame(30, 1)
    with gs.Writer(tmp_path) as writer, serving(tmp_path, "--token", "0123456789abcdef") as url:
        page.open(f"{url}?token=0123456789abcdef#follow=1")
        assert page.browser.current_url == f"{url}#follow=1"
        for start, stop in [(0, 10), (10, 30)]:
            writer.append(table[start:stop])
            writer.flush()
            page.until(
                lambda stop=stop: page.each(".strip .plot", "node.data?.[1]?.y") == [table["s0"][:stop].tolist()]
            )
    page.until(lambda: "does not answer" in page.each("#notice")[0])


def test_an_archive_without_time_goes_by_rows(page, tmp_path):
    gs.compress(walks(50, 2), tmp_path)
    with serving(tmp_path) as url:
        page.open(f"{url}#series=1&start=10&end=20")
        assert page.lines[0][0] == walks(50, 2)[10:20, 1].tolist()
        assert page.each("#axis span")[:2] == ["10", "12"]
        page.click("#history")
        assert page.range in (["20", "30"], ["21", "31"])  # the middle
        page.mouse_at(0.5).double_click().perform()
        assert page.browser.current_url == f"{url}#series=1"
