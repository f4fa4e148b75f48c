"""The monitor's page, in a browser, and the ranges of its plots."""

import re

import numpy as np
import pytest
from browsing import SCREENS, chromium, links_without_a_place, overflows, page_for
from hypothesis import given
from hypothesis import strategies as st
from monitoring import QUICK, alarms, eventful, lines, time_of

from hcwatch.monitor.reporting import trace
from hcwatch.render.monitor_report.charts import HEIGHT, lanes_for
from hcwatch.render.monitor_scales import statistic_range, stream_range

NAMES = [
    "<img src=x onerror=window.ran=1>",
    "</script><script>window.ran=1</script>",
    "a&amp;b {{7*7}}",
    "温度",
    "$x$",
    "s5",
]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path, request):
    """Writes a report and opens it."""
    path = tmp_path / "page.html"
    with page_for(browser, path, getattr(request, "param", "desktop")) as page:

        def page_and_alarms(rows, *words, names=NAMES):
            (tmp_path / "data.csv").write_text("".join(lines(rows, names=names)))
            found = alarms(tmp_path / "data.csv", *QUICK, "--report", path, *words)
            page.goto(path.as_uri())
            return page, found

        yield page_and_alarms


on_each_screen = pytest.mark.parametrize("show", SCREENS, indirect=True)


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


@on_each_screen
def test_crowded_marks_and_the_list_open_their_own_alarms(show):
    rows = np.random.default_rng(2).standard_normal((3000, 6))
    for stream in range(6):
        rows[2880 + 15 * stream :, stream] = np.nan
    page, found = show(rows, "--arl", 1e5)
    assert page.locator("a.mark").count() == page.locator("#list li").count() == len(found) >= 6
    for number, alarm in enumerate(found):
        line = page.locator("#list li").nth(number)
        assert all(text in line.inner_text() for text in [alarm["time"], *alarm["streams"]])
        for link in (page.locator("a.mark").nth(number), line.locator("a")):
            link.scroll_into_view_if_needed()
            box = link.bounding_box()
            page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            assert f"row {alarm['row']} " in page.locator(".alarm:target h3").inner_text()
            page.go_back()
    assert (links_without_a_place(page), overflows(page)) == ([], False)


@given(st.lists(st.floats(0, 100), max_size=40).map(sorted))
def test_marks_in_one_lane_are_apart(percents):
    lanes = np.array(lanes_for(percents, 200))
    for lane in set(lanes):
        assert (np.diff(2 * np.array(percents)[lanes == lane]) > 24).all()


@pytest.mark.parametrize(("start", "size"), [(300, 8), (400, 30), (400, -1e6)])
def test_a_change_is_drawn_whole_after_earlier_rows_and_with_dates(show, start, size):
    rows = np.random.default_rng(3).standard_normal((500, 6))
    rows[start:, 5] += size * np.linspace(1, 3, 500 - start)
    page, _ = show(rows)
    panel = page.locator(".alarm figure").first
    first, last = (text.split(maxsplit=2) for text in panel.locator(".ends span").all_inner_texts())
    assert int(first[1]) < start - 50 < start + 40 < int(last[1])
    assert first[2] == str(time_of(int(first[1])))
    points = re.findall(r"[ML](\d+) (-?\d+)", panel.locator(".values").get_attribute("d"))
    heights = np.array([int(height) for _, height in points])
    assert len(heights) == int(last[1]) - int(first[1]) + 1
    assert 0 <= heights.min() < heights.max() <= HEIGHT
    assert np.ptp(heights[:50]) > HEIGHT / 10


@on_each_screen
def test_the_heat_map_is_read_by_keyboard_and_by_a_tap_and_leads_to_alarms(show):
    names = ["Quincy_Wells", "Zoë/a_very_long_name_of_a_sensor_in_hall_7.temperature", *NAMES[2:]]
    page, _ = show(eventful(), names=names)
    assert page.locator("#names button").all_inner_texts() == names
    assert page.evaluate("[...names.children].every(name => name.scrollWidth <= names.clientWidth)")
    page.focus("#heat")
    for key in ("Home", "ArrowDown", "End"):
        page.keyboard.press(key)
    assert re.fullmatch(rf"{names[1]}, row 699 .*missing or frozen", page.inner_text("#readout"))
    page.keyboard.press("Enter")
    assert page.locator(".alarm:target .stream").all_inner_texts() == [names[1]]

    heat = page.locator("#heat")
    press = heat.tap if page.evaluate("navigator.maxTouchPoints") else heat.click
    press(position={"x": heat.bounding_box()["width"] - 5, "y": 5})
    assert page.inner_text("#readout").startswith(names[0])
    page.click("#its-alarms a")
    assert page.locator(".alarm:target .stream").all_inner_texts() == [names[0]]

    for query, name in [("Quincy Wells", names[0]), ("wells quincy", names[0]), ("zoe hall-7", names[1])]:
        page.fill("#filter", query)
        assert page.locator("#names button").all_inner_texts() == [name]


def test_after_back_the_map_is_what_its_controls_say(show):
    page, _ = show(eventful())
    page.fill("#filter", "s5")
    page.goto("data:text/html,elsewhere")
    page.go_back()
    assert (page.input_value("#filter"), page.inner_text("#shown")) == ("s5", "1 of 6 streams")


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
