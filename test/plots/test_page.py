"""The animation's page, in a real browser."""

import os
import shutil

import numpy as np
import pytest

from opmatsp_allocator import plots

webdriver = pytest.importorskip("selenium.webdriver")
Keys = webdriver.Keys
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait

QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1000,800"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for argument in (*QUIET.split(), f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"):
        options.add_argument(argument)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium has none for root.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


class Page:
    def __init__(self, browser):
        self.browser = browser

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def all(self, selector, expression):
        script = f"return [...document.querySelectorAll(arguments[0])].map((it) => {expression})"
        return self.browser.execute_script(script, selector)

    def middles(self, selector):
        boxes = self.all(selector, "it.getBoundingClientRect().toJSON()")
        return np.array([(it["x"] + it["width"] / 2, it["y"] + it["height"] / 2) for it in boxes])

    @property
    def time(self):
        return float(self["#time"].get_property("value"))

    def seek(self, time):
        self.all("#time", f"(it.value = {time}, it.dispatchEvent(new Event('input')))")

    def until(self, condition):
        WebDriverWait(self.browser, 60, 0.02).until(lambda _: condition())

    def let_frames_pass(self):
        self.browser.execute_async_script(
            "const next = requestAnimationFrame; next(() => next(() => next(arguments[0])))"
        )


@pytest.fixture
def open_page(browser, tmp_path):
    def open_page(animation):
        plots.save_animation(animation, tmp_path / "page.html")
        browser.get((tmp_path / "page.html").as_uri())
        return Page(browser)

    yield open_page
    # Errors of the script get here, and so does whatever the page's policy has refused to load.
    assert browser.get_log("browser") == []


def test_it_plays_pauses_and_stops_at_the_end(open_page, crossing):
    page = open_page(plots.animate_plan(*crossing()))
    assert (page.time, page["#play"].text) == (0, "Play")
    page["#speed option[value='0.1']"].click()
    page["#play"].click()
    page.until(lambda: page.time > 0)
    assert page["#play"].text == "Pause"
    page["#play"].click()
    paused_at = page.time
    page.let_frames_pass()
    assert (page.time, page["#play"].text) == (paused_at, "Play")

    page["#speed option[value='1000']"].click()
    page["#time"].send_keys(Keys.SPACE)
    page.until(lambda: page.time == 15)
    assert (page["#play"].text, page["#status"].text) == ("Play", "2 of 2 tasks done, 0 waiting")
    page["#speed option[value='0.1']"].click()
    page["#play"].click()
    assert page.time < 15


def test_the_slider_moves_the_robots(open_page, crossing):
    page = open_page(plots.animate_plan(*crossing()))
    start = page.middles(".robot")
    assert page["#pods"].get_attribute("d").count("M") == 2
    page["#time"].send_keys(Keys.END)
    metre = (page.middles(".robot") - start)[0, 0] / 10
    assert metre > 20
    page["#time"].click()  # In its middle.
    assert page.time == pytest.approx(7.5, abs=0.1)

    page.seek(5.5)
    assert (page.middles(".robot") - start) / metre == pytest.approx(
        np.array([(4, 0), (0, -5.5)]), abs=0.02
    )
    assert page.all(".robot", "[...it.classList].sort().join()") == [
        "loaded,robot,waiting",
        "robot",
    ]
    assert page.all(".ring", "getComputedStyle(it).display")[:2] == ["inline", "none"]
    assert page["#pods"].get_attribute("d").count("M") == 1
    assert page["#clock"].text == "5.5 s of 15.0 s"


def test_the_heat_map_lies_where_robots_wait(open_page, crossing):
    page = open_page(plots.animate_plan(*crossing()))
    page.seek(5)
    assert page.all("#heat title", "it.textContent") == ["1.0 s waited here", "3.0 s waited here"]
    assert page.middles("#heat rect")[1] == pytest.approx(page.middles(".robot")[0], abs=1)
    assert page["#heat-summary"].text == "Robots wait for 4 s in all"
    assert page["#heat rect"].is_displayed()
    page["#show-heat"].click()
    assert not page["#heat rect"].is_displayed()


def test_users_text_stays_text(open_page, crossing):
    names = ["</script><b>$data", "<!--<script>&lt;\"'倉"]
    animation = plots.animate_plan(*crossing(*names))
    title = "</title><i>${script}"
    page = open_page(plots.animate_paths(animation.tracks, title=title))
    page.seek(9)
    assert page.browser.title == page["h1"].text == title
    assert page.all("#names text", "it.textContent") == names
    assert page.all(".robot title", "it.textContent") == [f"{name}: {name}" for name in names]
    assert page.all("b, h1 *, script", "it.localName") == ["script", "script"]
