"""The examples in docstrings and in the manual run as they stand."""

import contextlib
import doctest
import importlib
import re

import pytest
import yaml
from polars.testing import assert_frame_equal
from project import ROOT, Project

import hcwatch


def blocks_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("name", hcwatch.__all__)
def test_each_public_name_has_an_example_that_runs(name, tmp_path):
    value, runner = getattr(hcwatch, name), doctest.DocTestRunner()
    with contextlib.chdir(tmp_path):
        for test in doctest.DocTestFinder().find(value, name, importlib.import_module(value.__module__), globs={}):
            runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0
    assert re.search(rf":: hcwatch\.{name}\b", (ROOT / "docs" / "api.md").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/families.md", "docs/localisation.md"])
def test_a_pages_python_runs(page, tmp_path, capsys):
    with contextlib.chdir(tmp_path):
        exec("\n".join(blocks_in(page, "python")), {"__name__": "__main__"})
    assert "ChartAlarm(row=" in capsys.readouterr().out


@pytest.mark.slow
def test_the_tutorial_gives_the_same_numbers_both_ways(tmp_path):
    *cells, plugin = blocks_in("docs/tutorial.md", "python")
    with contextlib.chdir(tmp_path):
        exec("\n".join(cells), namespace := {"__name__": "__main__"})
    project = Project(tmp_path)
    (project.config,) = map(yaml.safe_load, blocks_in("docs/tutorial.md", "yaml"))
    (tmp_path / "top_three.py").write_text(plugin)
    project.run()
    delays = namespace["results"].delays
    assert_frame_equal(delays.drop("experiment"), project.frame("delays").drop("experiment"), check_exact=True)
    shown = re.search(r"^top_three +(.*)$", blocks_in("docs/tutorial.md", "text")[-1], re.MULTILINE)[1]
    printed = map(float, re.findall(r"([\d.]+) \(", shown))
    for row, value in zip(delays.filter(procedure="top_three").to_dicts(), printed, strict=True):
        assert abs(row["edd"] - value) < 0.05 + row["edd_se"]
