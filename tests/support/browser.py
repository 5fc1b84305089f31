"""Headless Chromium that can reach nothing but loopback, and ways to use the report's page in it."""

import json
import os
import re
import shutil
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1400,850"
)


@contextmanager
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on the path; see CONTRIBUTING.md")
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = webdriver.ChromeOptions()
        options.binary_location = program
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        own = [f"--user-data-dir={profile}", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        for flag in (*_FLAGS.split(), *own, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
            options.add_argument(flag)
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
            yield browser


def explorer_data(html):
    return json.loads(re.search('<script id="explorer-data".*?>(.*?)</script>', html)[1])


class ReportPage:
    """The report's page as a reader uses it, in a window whose inside has the given size."""

    def __init__(self, browser, url, width=1366, height=768):
        self.browser = browser
        self.resize(width, height)
        browser.get("about:blank")  # A reload would keep the last reader's choices.
        browser.get(url)

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Of the visible elements. They are read in one step, since a live page may replace them."""
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return self.browser.execute_script(f"{script}.map(e => e.textContent.trim())", selector)

    def choose(self, **choices):
        for name, value in choices.items():
            Select(self.find(f"select[name={name}]")).select_by_value(value)

    def _ask_plot(self, expression):
        """Evaluates the expression when Bokeh has drawn the plot, whose view is `view`. No plot gives []."""
        drawn = "requestAnimationFrame(() => requestAnimationFrame(() => view.ready.then(answer)))"
        answer = f"const answer = () => arguments[0]({expression})"
        script = f"chart ? chart.shown.then(view => {{ {answer}; {drawn} }}) : arguments[0]([])"
        return self.browser.execute_async_script(script)

    def curves(self):
        """The points of each line that Bokeh draws."""
        lines = "view.model.renderers[0].data_source.data"
        points = f"[...xs].map((x, k) => [x, {lines}.ys[line][k]]).filter(([x]) => !isNaN(x))"
        return self._ask_plot(f"{lines}.xs.map((xs, line) => {points})")

    def point_at(self, x, y):
        """Moves the mouse to these values, and returns the tooltip's lines."""
        left, top = self._ask_plot(
            f"[view.frame.x_scale.compute({x}) + view.el.getBoundingClientRect().x, "
            f"view.frame.y_scale.compute({y}) + view.el.getBoundingClientRect().y]"
        )
        actions = webdriver.ActionChains(self.browser, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(left, top)
        actions.perform()
        return self.texts("#tooltip div")
