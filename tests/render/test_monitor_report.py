"""The monitor's page, in a browser, and the ranges of its plots."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from monitoring import QUICK, alarms, eventful, lines
from playwright.sync_api import sync_playwright

from hcwatch.monitor.reporting import trace
from hcwatch.render.monitor_scales import statistic_range, stream_range

NAMES = [
    "<img src=x onerror=window.ran=1>",
    "</script><script>window.ran=1</script>",
    "a&amp;b {{7*7}}",
    "温度",
    "$x$",
    "s5",
]
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def show(browser, tmp_path):
    """Writes a report and opens it. The page may neither fail nor ask for anything else."""
    page, troubles, path = browser.new_page(), [], tmp_path / "page.html"
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("console", lambda message: troubles.append(message.text))
    page.on("request", lambda request: request.url.startswith(path.as_uri()) or troubles.append(request.url))

    def page_and_alarms(rows, *words):
        (tmp_path / "data.csv").write_text("".join(lines(rows, names=NAMES)))
        found = alarms(tmp_path / "data.csv", *QUICK, "--report", path, *words)
        page.goto(path.as_uri())
        return page, found

    yield page_and_alarms
    page.close()
    assert troubles == []


def test_each_alarm_is_on_the_time_line_and_leads_to_its_streams(show):
    page, found = show(eventful())
    assert page.locator("a.mark").count() == len(found) == 5
    for number, alarm in enumerate(found):
        page.locator("a.mark").nth(number).click()
        card = page.locator(".alarm:target")
        assert f"row {alarm['row']} ({alarm['time']})" in card.locator("h3").inner_text()
        assert card.locator(".stream").all_inner_texts() == alarm["streams"]
        assert card.locator(".values").bounding_box()["width"] > 100
    assert page.locator("tbody td:first-child").all_inner_texts() == NAMES
    assert "constant in training" in page.locator("#doubts + ul").inner_text()
    assert page.evaluate("[window.ran, document.images.length]") == [None, 0]


def test_the_heat_map_shows_and_reads_out_a_change(show):
    page, _ = show(eventful())
    page.fill("#filter", "IMG")
    assert page.inner_text("#shown") == "1 of 6 streams"
    x = page.locator("#heat").bounding_box()["width"] - 20
    page.hover("#heat", position={"x": x, "y": 5})
    name, _, reading = page.inner_text("#readout").partition(", row")
    assert name == NAMES[0]
    assert float(reading.split()[-2]) == pytest.approx(4, abs=3)
    red, _, blue, _ = page.evaluate(f"[...heat.getContext('2d').getImageData({x}, 5, 1, 1).data]")
    assert red > blue + 30


def test_a_resumed_report_is_that_of_one_pass(show, tmp_path):
    whole = show(eventful())[0].content()
    for n_rows in (300, 353, 500, 700):
        page, _ = show(eventful()[:n_rows], "--state", tmp_path / "state")
    assert page.content() == whole


def test_alarms_past_the_limit_stay_on_the_time_line(show, monkeypatch):
    monkeypatch.setattr(trace, "MOST_ALARMS", 2)
    page, _ = show(eventful())
    assert [page.locator(each).count() for each in (".mark", ".alarm")] == [5, 2]
    assert page.locator(".alarm h3").first.inner_text().startswith("4.")


@given(st.floats(1e3, 1e300))
def test_a_large_change_leaves_the_quiet_stretch_readable(size):
    values = np.concatenate([np.random.default_rng(0).standard_normal(200), [size, -size, np.nan]])
    for low, high in (statistic_range(values, 4), stream_range(values, -2, 2, 4)):
        assert -25 < low < -1.5 < 4 < high < 25


def test_a_plot_of_a_huge_change_has_plain_axes(tmp_path):
    rows = eventful()
    rows[650:, 5] *= 1e140
    (tmp_path / "data.csv").write_text("".join(lines(rows[:, ::-1], "untimed", NAMES)))
    alarms(tmp_path / "data.csv", *QUICK, "--plot", tmp_path / "run.svg")
    picture = (tmp_path / "run.svg").read_text()
    assert "off the scale" in picture
    assert "1e1" not in "".join(line for line in picture.splitlines() if "<!--" in line)
