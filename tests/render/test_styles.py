"""The key `figures`, and tables for print."""

import matplotlib.image
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import Project

import hcwatch
from hcwatch.errors import InputError
from hcwatch.render.marks import marks_for
from hcwatch.render.tables import estimate

STYLE = {
    "procedures": ["xs", "hc"],
    "labels": {"hc": {"tex": r"HC$_{\alpha}$"}, "xs": "$5 or $6_x"},
    "colours": {"hc": "#ff0000"},
    "markers": {"hc": "x"},
    "width": "8.5cm",
    "font": "serif",
    "font_size": 7,
    "yscale": "linear",
    "ylim": [0, 30],
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("styles"), change_time=1)
    project.run()
    return project


@pytest.fixture(scope="module")
def results(project):
    return hcwatch.load(project.results)


def test_each_key_reaches_the_figure(results):
    figure = results.figure("delay", **STYLE)
    (axis,), (legend,) = figure.axes, figure.legends
    assert [text.get_text() for text in legend.get_texts()] == [r"\$5 or \$6_x", r"HC$_{\alpha}$"]
    assert (legend.legend_handles[1].get_color(), legend.legend_handles[1].get_marker()) == ("#ff0000", "x")
    assert (axis.get_yscale(), axis.get_ylim()) == ("linear", (0, 30))
    assert (axis.xaxis.label.get_fontfamily()[0], axis.xaxis.label.get_fontsize()) == ("serif", 7)
    assert figure.get_figwidth() == pytest.approx(8.5 / 2.54)
    assert results.figure("delay").axes[0].get_yscale() == "log"


def test_a_new_style_simulates_nothing_and_each_figure_has_its_numbers(project, tmp_path):
    project = project.copy(tmp_path / "copy")
    project.config["figures"] = STYLE | {"only": {"ratio": {"black_and_white": True, "formats": "svg"}}}
    assert project.run(draw=True) == []
    figures = project.results / "figures"
    assert [path.name for path in figures.glob("*.svg")] == ["small-ratio.svg"]
    for name, is_grey in [("delay", False), ("ratio", True)]:
        pixels = matplotlib.image.imread(figures / f"small-{name}.png")[..., :3]
        assert (np.ptp(pixels, axis=2).max() < 0.01) == is_grey
    drawn = project.frame("delays").filter(pl.col("procedure") != "logp_min")
    assert sorted(pl.read_csv(figures / "small-delay.csv")["edd"]) == pytest.approx(sorted(drawn["edd"]))
    assert hcwatch.load(project.results).figure("delay").axes[0].get_ylim() == (0, 30)


@pytest.mark.slow
def test_the_workflow_redraws_after_a_change_of_style(project, tmp_path):
    project = project.copy(tmp_path / "copy")
    project.hcwatch("run")
    for formats in ("svg", "pdf"):
        project.experiment["figures"] = {"formats": formats}
        assert project.rules() == {"aggregate", "render", "all"}
        assert (project.results / "figures" / "small-delay.svg").exists() == (formats == "svg")


@pytest.mark.parametrize(
    ("style", "message"),
    [
        ({"procedures": "hcc"}, "no procedure's label here. Did you mean 'hc'"),
        ({"labels": {"hc": {"tex": r"$\nosuch{x}$"}}}, r"labels\.hc .* TeX"),
        ({"labels": {"hc": {"tex": "$x"}}}, r"labels\.hc"),
        ({"colors": {"hc": "blurple"}}, r"colors\.hc is 'blurple'"),
        ({"markers": {"hc": "circle?"}}, r"markers\.hc"),
        ({"width": "wide"}, "width is 'wide'"),
        ({"width": 1e9}, "from 1 to 40 inches"),
        ({"font": "No Such Sans"}, "not installed"),
        ({"yscale": "log", "ylim": [0, 5]}, "log scale cannot show"),
        ({"xlim": [5, 1]}, "lowest, highest"),
        ({"formats": "gif"}, "formats"),
        ({"only": {"dealy": {}}}, "neither an experiment nor a figure"),
        ({"widht": 3}, "width"),
    ],
)
def test_a_bad_style_is_refused_before_any_job(results, tmp_path, style, message):
    with pytest.raises(InputError, match=message):
        results.figure("delay", **style)
    with pytest.raises(InputError, match=message):
        Project(tmp_path, figures=style).call("plan")


@given(st.lists(st.sets(st.sampled_from(["hc", "mei", "xs", "oracle", *"abcdefghijkl"])), max_size=4))
def test_procedures_that_meet_have_different_markers(experiments):
    marks = marks_for(experiments)
    for labels in experiments:
        assert len({marks[label].marker for label in labels}) == len(labels)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (20.3456, 0.456, "20.35 (0.46)"),
        (5254.4, 250.4, "5,250 (250)"),
        (1.23456, 0.0996, "1.23 (0.10)"),
        (-0.0004, 0.12, "0.00 (0.12)"),
        (1, 0, "1 (0)"),
    ],
)
def test_digits_follow_the_error(value, error, text):
    assert estimate(value, error) == text
