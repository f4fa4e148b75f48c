"""Every kind of experiment from config to report, under names that would break careless markup."""

import base64
import csv
import math
import re
import shutil
import subprocess
from html.parser import HTMLParser
from urllib.parse import unquote

import numpy as np
import polars as pl
import pytest
from browsing import SCREENS, chromium, links_without_a_place, overflows, page_for
from project import SMALL, Project

import hcwatch
from hcwatch.experiments.registry import KINDS
from hcwatch.render.markup import Line, Table, TableBlock, as_csv, as_markdown

NAME, LABEL = "Étude <b> & 5% a_b $x$ {y} #1 \\z ../名", "=<script>$\\bad{_"
QUICK = SMALL | {"procedures": ["hc", "hc_2008"], "n_affected": 4}
BY_BETA = QUICK | {"n_affected": None, "shift": None, "beta": 0.7, "r": [0.2, 0.4]}
EXPERIMENTS = {
    NAME: SMALL
    | {
        "n_affected": [1, 20],
        "horizon": 25,
        "procedures": [
            *["hc", "hc_2008", "cws", "adaptive", "oracle"],
            {"name": "logp_min", "label": LABEL, "threshold": 7},
            {"name": "logp_sum", "threshold": [15, 25, 35]},
        ],
    },
    "trajectory": QUICK | {"kind": "trajectory", "change_time": 50, "horizon": 30, "histogram_delay": 10},
    "theory": {"kind": "theory"},
    "survival": QUICK | {"kind": "survival"},
    "grid": BY_BETA | {"kind": "delay_grid", "beta": [0.6, 0.9]},
    "convergence": BY_BETA | {"kind": "convergence", "n_streams": [20, 40]},
    "detection": BY_BETA | {"kind": "detection_probability", "trials": 200, "horizon": 15},
    "tradeoff": QUICK | {"kind": "tradeoff", "procedures": ["hc", "hc_2008", "cws"]},
    "sigma": QUICK | {"kind": "heteroscedastic", "statistic": ["cusum", "glr"], "window": 20, "table_paths": 2e4},
    "localisation": QUICK | {"kind": "localisation", "shift": 3, "trials": 100, "procedures": ["hc", "multiscale"]},
    "steady": QUICK
    | {
        "kind": "steady_state",
        "n_affected": [4, 20],
        "shift": [1, 2],
        "change_time": [1, 60],
        "trials": 50,
        "procedures": ["hc", {"name": "mei", "top": 3, "label": LABEL}, "multiscale", "oracle"],
    },
    "pvalues": QUICK | {"kind": "pvalue_diagnostics", "procedures": None, "window": 20, "table_paths": 2e4},
    "robustness": QUICK
    | {"kind": "robustness", "procedures": "hc", "noise": ["normal", {"model": "equicorrelated", "label": LABEL}]},
    "estimation": QUICK
    | {"kind": "estimation", "procedures": "hc", "training": [30, 200], "training_sets": 10, "runs_per_set": 8}
    | {"filter": ["none", "self_starting"], "change_time": 11},
    "rare": QUICK | {"kind": "rare_alarms", "target_arl": [100, 250], "change_time": 21},
    "transient": QUICK
    | {"kind": "transient", "change_time": 21, "duration": [3, 9], "procedures": ["hc", "mei"]}
    | {"family": {"mix": ["variance", {"name": "poisson", "rate": 3}], "label": LABEL}},
    "recordings": {"kind": "recordings", "target_arl": [100, 300], "null_trials": 50, "null_horizon": 300, "steps": 2}
    | {"recordings": [{"example": 1, "name": LABEL}], "procedures": ["hotelling", {"name": "mewma", "label": LABEL}]},
    "published": {"kind": "published_thresholds", "n_streams": 100, "n_affected": 5, "shift": 1, "null_trials": 20},
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("report"))
    project.config = {"results_dir": "my résults & 5% <a;", "experiments": EXPERIMENTS}
    project.run()
    return project


@pytest.fixture(scope="module")
def drawn(project):
    project.draw()


def rows(project, frame, experiment):
    return project.frame(frame).filter(experiment=experiment)


@pytest.mark.slow
def test_the_promised_columns_agree_with_the_trials(project):
    promised = "experiment procedure n_streams assumed_shift target_arl threshold arl arl_se"
    assert set(promised.split()) <= set(project.frame("thresholds").columns)
    assumed = dict(rows(project, "thresholds", NAME).select("procedure", "assumed_shift").rows())
    assert (assumed["hc"], assumed["cws"]) == (1, None)
    delays, trials = rows(project, "delays", NAME), rows(project, "trials", NAME)
    assert len(delays) == 14
    assert delays["censored"].sum() > 0
    for row in delays.iter_rows(named=True):
        own = trials.filter(procedure=row["procedure"], n_affected=row["n_affected"])
        assert (row["n_streams"], row["shift"], row["sigma"], row["trials"]) == (20, 1, 1, len(own))
        assert row["censored"] == own["censored"].sum()
        assert row["edd"] == pytest.approx(own["delay"].mean())
        assert row["edd_se"] == pytest.approx(own["delay"].std() / math.sqrt(len(own)))
    assert 1 <= trials["delay"].min() < trials["delay"].max() == 25


@pytest.mark.slow
def test_neither_the_oracle_nor_a_censored_mean_is_bold(project, drawn):
    delays = rows(project, "delays", NAME)
    assert delays["best"].any()
    assert not delays.filter((pl.col("method") == "oracle") | (pl.col("censored") > 0))["best"].any()
    (table,) = project.results.glob("tables/etude*-delays.md")
    n_censored = (delays["censored"] > 0).sum() + (delays["steady_censored"] > 0).sum()
    assert table.read_text().count("≥") == n_censored + 1  # and once in the caption


@pytest.mark.slow
def test_early_alarms_are_counted_apart(project):
    cell = {"change_time": 60, "procedure": "hc", "n_affected": 4, "shift": 1}
    late = rows(project, "delays", "steady").filter(**cell).row(0, named=True)
    trials = rows(project, "trials", "steady").filter(**cell)
    assert late["false_alarms"] == (trials["alarm_time"] < 60).sum() > 0
    assert late["edd"] == pytest.approx(trials.filter(pl.col("alarm_time") >= 60)["alarm_time"].mean() - 59)


@pytest.mark.slow
def test_the_ratio_to_the_oracle_has_the_error_of_a_bootstrap(project):
    cell = {"change_time": 60, "n_affected": 4, "shift": 1}
    trials = rows(project, "trials", "steady").filter(**cell).sort("trial")
    ours, oracles = (trials.filter(procedure=name)["delay"].to_numpy() for name in ("multiscale", "oracle"))
    row = rows(project, "delays", "steady").filter(procedure="multiscale", **cell).row(0, named=True)
    assert row["oracle_ratio"] == pytest.approx(np.nanmean(ours) / np.nanmean(oracles))
    picks = np.random.default_rng(1).integers(len(ours), size=(4000, len(ours)))
    ratios = np.nanmean(ours[picks], axis=1) / np.nanmean(oracles[picks], axis=1)
    assert row["oracle_ratio_se"] == pytest.approx(ratios.std(), rel=0.1)


@pytest.mark.slow
def test_the_report_opens_with_the_ranking_in_steady_state_and_its_figure(project, drawn):
    opening = (project.results / "report.html").read_text(encoding="utf-8").split("<h2")[2]
    delays = rows(project, "delays", "steady").filter(pl.col("method") != "oracle")
    worst = delays.group_by("method", "change_time").agg(pl.max("oracle_ratio")).sort("oracle_ratio")
    cold = dict(worst.filter(change_time=1).select("method", "oracle_ratio").rows())
    expected = [(ratio, cold[name]) for name, _, ratio in worst.filter(change_time=60).rows()]
    lines = [re.findall("<td>(.*?)</td>", line) for line in opening.splitlines() if line.startswith("<tr><td>")]
    shown = [[float(cells[place].split()[0]) for place in (1, -1)] for cells in lines]
    np.testing.assert_allclose(shown, expected, atol=0.005)
    late = delays.filter(change_time=60, method="multiscale")["oracle_ratio"]
    (typical,) = (float(cells[-2].split()[0]) for cells in lines if cells[0] == "multiscale")
    assert typical == pytest.approx(math.exp(late.log().mean()), abs=0.005)
    assert base64.b64encode((project.results / "figures" / "steady-oracle.png").read_bytes()).decode() in opening


@pytest.mark.slow
def test_mei_is_calibrated_for_each_shift_and_multiscale_once(project):
    thresholds = rows(project, "thresholds", "steady")
    assert thresholds.filter(method="mei")["assumed_shift"].to_list() == [1, 2]
    assert thresholds.filter(method="multiscale")["assumed_shift"].to_list() == [None]


@pytest.mark.slow
def test_multiscale_names_streams_and_dates_the_change_without_pvalues(project):
    found = rows(project, "localisation", "localisation")
    row, confirmed = found.filter(procedure="multiscale").rows(named=True)
    assert (row["selection"], confirmed["selection"]) == ("own", "confirmed")
    assert row["precision"] - 3.5 * row["precision_se"] > 4 / 20
    assert row["start_error"] < 0.5
    assert found.filter(procedure="hc", selection="own")["start_error"].count() == 0


@pytest.mark.slow
def test_curves_and_localisation_say_what_they_should(project):
    detection = rows(project, "detection", "detection").filter(procedure="hc", r=0.4).sort("time")
    assert detection["probability"][0] < 0.6 < 0.9 < detection["probability"][-1]
    tradeoff = rows(project, "tradeoff", "tradeoff").filter(procedure="hc").sort("threshold")
    assert tradeoff["edd"].is_sorted()
    assert tradeoff["arl"][-1] > 5 * tradeoff["edd"][-1]
    own = rows(project, "localisation", "localisation").filter(procedure="hc", selection="own").row(0, named=True)
    assert own["precision"] - 3.5 * own["precision_se"] > 4 / 20
    published = rows(project, "delays", "published").filter(procedure="xs").row(0, named=True)
    assert (published["published_edd"], abs(published["published_z"]) < 3.5) == (9.3, True)


@pytest.mark.slow
def test_the_report_is_whole_offline_and_escaped(project, drawn):
    tags, texts = [], []

    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            texts.append(data.strip())

    Page().feed((project.results / "report.html").read_text(encoding="utf-8"))
    n_figures = sum(len(kind.figures) for kind in KINDS.values())
    assert [each["src"][:14] for _, each in tags if "src" in each] == ["data:image/png"] * n_figures
    assert len(list(project.results.glob("figures/*"))) == 3 * n_figures
    linked = {unquote(each["href"]) for _, each in tags if "href" in each and not each["href"].startswith("#")}
    files = [path for pattern in ("figures/*", "tables/*", "*.parquet") for path in project.results.glob(pattern)]
    assert linked == {path.relative_to(project.results).as_posix() for path in files}
    assert linked <= set(texts)
    assert "script" not in {tag for tag, _ in tags}
    assert {NAME, LABEL} <= set(texts)


@pytest.mark.slow
@pytest.mark.parametrize("screen", SCREENS)
def test_the_report_in_a_browser(project, drawn, screen):
    path = project.results / "report.html"
    with chromium() as browser, page_for(browser, path, screen) as page:
        page.goto(path.as_uri())
        assert (links_without_a_place(page), overflows(page)) == ([], False)
        assert page.locator("nav").bounding_box()["y"] < 200
        questions = page.locator("nav li span").all_inner_texts()
        assert ["?" in question for question in questions] == [True] * len(EXPERIMENTS)

        page.click("nav a[href='#experiment-rare']")
        assert 0 <= page.locator("#experiment-rare").bounding_box()["y"] < 100
        way_back = page.locator(".bar a" if screen == "phone" else "nav").bounding_box()
        assert 0 <= way_back["y"] < 100

        left_of_the_view = """[...document.querySelectorAll(".scroll")].flatMap(box => {
            box.scrollLeft = box.scrollWidth;
            const kept = [...box.querySelectorAll("caption span, tr > :first-child")];
            return kept.filter(each => each.getBoundingClientRect().left < box.getBoundingClientRect().left - 1);
        }).length"""
        assert page.evaluate(left_of_the_view) == 0
        assert screen == "desktop" or page.evaluate("[...document.querySelectorAll('.scroll')].some(x => x.scrollLeft)")

        page.emulate_media(media="print")
        page.set_viewport_size({"width": round((210 - 2 * 14) / 25.4 * 96), "height": 1000})  # A4 within its margins
        too_wide = "[...document.querySelectorAll('table')].filter(x => x.offsetWidth > x.parentNode.clientWidth + 1)"
        assert (page.evaluate(f"{too_wide}.length"), overflows(page)) == (0, False)


@pytest.mark.slow
def test_each_latex_file_is_one_table_with_its_own_label(project, drawn):
    for path in project.results.glob("tables/*.tex"):
        text = path.read_text()
        assert re.findall(r"\\label\{(.*?)\}", text) == [f"tab:{path.stem}"]
        assert text.count(r"\caption{") == text.count(r"\begin{tabular}") == 1 + text.count(r"\caption{Continued.}")


@pytest.mark.slow
def test_the_paper_is_compared_only_on_its_own_statistic(project, drawn):
    compared = rows(project, "delays", "published").drop_nulls("published_edd")
    assert set(compared["method"]) == {"xs", "chan"}
    assert "HC" not in (project.results / "tables" / "published-published.md").read_text().split("\n\n")[-2]


@pytest.mark.slow
def test_no_two_procedures_share_a_marker_and_bounds_are_explained(project):
    results = hcwatch.load(project.results)
    (name,) = (name for name in results.figures if re.fullmatch("etude.*-delay", name))
    legend = results.figure(name).legends[0]
    markers = [str(handle.get_marker()) for handle in legend.legend_handles[:7]]
    assert len(set(markers)) == 7
    assert any("lower bound" in text.get_text() for text in legend.get_texts())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile(project, drawn, tmp_path):
    tables = "\\clearpage\n".join(path.read_text() for path in sorted(project.results.glob("tables/*.tex")))
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{preamble}\n{tables}\\end{{document}}")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout[-2000:]
    assert not re.search(rb"Overfull \\hbox|Float too large", run.stdout)


@pytest.mark.slow
def test_the_workflow_takes_these_names_too_and_makes_snakemakes_own_report(project, tmp_path):
    trials, project = project.frame("trials"), project.copy(tmp_path / "copy")
    for path in project.results.glob("store/calibrate/*"):
        path.unlink()
    project.hcwatch("run")
    assert project.frame("trials").equals(trials)
    project.hcwatch("run", "--report", "workflow.html")
    assert "grid-grid.png" in (project.folder / "workflow.html").read_text()


def test_text_stays_text_in_csv_and_markdown():
    table = Table(
        [TableBlock("", ["a", "b"], [Line(["x|y <i>", "*1*"])])], pl.DataFrame({"name": ["=1+1,\n"], "x": [-1]})
    )
    assert list(csv.reader(as_csv(table.data).splitlines(keepends=True)))[1] == ["'=1+1,\n", "-1"]
    assert r"| x\|y &lt;i> | \*1\* |" in as_markdown(table, "")
