"""The Snakefile on its own under plain Snakemake, and inside another workflow."""

import os
import re
import sys

import polars as pl
import pytest
from project import ROOT, SIMULATING_RULES, SUMMARY_RULES, TINY, Project, rules_in

pytestmark = pytest.mark.slow
SNAKEFILE = str(ROOT / "Snakefile")
EVERY_RULE = {*SIMULATING_RULES, *SUMMARY_RULES} - {"evaluate_baselines"}
MODULE, *_ = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "running.md").read_text(), re.DOTALL)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, **TINY)


def write_snakefile(project, text):
    (project.folder / "Snakefile").write_text(text.replace("path/to/Snakefile", SNAKEFILE))


def test_plain_snakemake_without_hooks_describes_its_jobs_in_words(project):
    log = project.snakemake("--snakefile", SNAKEFILE, "--no-hooks")
    assert rules_in(log) == EVERY_RULE
    assert "simulate_null: 100 null runs for hc at N = 20" in log
    assert not re.search(r"\b[0-9a-f]{20}\b", log)
    assert (project.results / "report.html").exists()


def test_a_module_takes_its_config_and_reruns_only_what_changed(project):
    study = project.config | {"results_dir": "of hcwatch"}
    project.config = {"hcwatch": study, "experiments": "the other workflow's own key"}
    write_snakefile(project, MODULE)
    assert rules_in(project.snakemake()) == {f"hc_{rule}" for rule in EVERY_RULE}
    assert pl.read_parquet(project.folder / "of hcwatch" / "delays.parquet")["trials"].to_list() == [20]
    assert "Nothing to be done" in project.snakemake()
    study["experiments"]["small"]["n_affected"] = [4, 5]
    again = {"hc_simulate_alternative", "hc_aggregate", "hc_render", "hc_all"}
    assert rules_in(project.snakemake("--dry-run")) == again
    assert rules_in(project.snakemake("--dry-run", "-R", "hc_calibrate")) == again | {"hc_calibrate", "hc_validate"}
    study["trails"] = 5
    assert "trails is not a known key" in project.snakemake(succeeds=False)


def test_modules_go_through_the_rounds_of_a_precision(project):
    project.experiment["precision"] = 0.05
    modules = """
module {name}:
    snakefile: "path/to/Snakefile"
    config: config | {{"seed": {seed}, "results_dir": "{name}"}}

use rule * from {name} as {name}_*
"""
    write_snakefile(
        project, 'configfile: "config.yaml"' + modules.format(name="one", seed=1) + modules.format(name="two", seed=2)
    )
    project.snakemake("one/delays.parquet", "two/delays.parquet")
    for name in ("one", "two"):
        (row,) = pl.read_parquet(project.folder / name / "delays.parquet").rows(named=True)
        assert row["trials"] > 20
        assert row["edd_total_se"] <= 0.05 * row["edd"]


def test_two_modules_with_prefixes_feed_a_rule_of_the_other_workflow(project):
    write_snakefile(
        project,
        """
configfile: "config.yaml"

rule both:
    input: "one/results/delays.parquet", "two/results/delays.parquet"
    output: "{job}.txt".format(job="both")
    run:
        open(output[0], "w").write(" ".join(input))

module one:
    snakefile: "path/to/Snakefile"
    config: config
    prefix: "one"

module two:
    snakefile: "path/to/Snakefile"
    config: config | {"seed": 2}
    prefix: "two"

use rule * from one as one_*
use rule * from two as two_*
use rule simulate_null from two as two_simulate_null with:
    priority: 5
""",
    )
    project.snakemake()
    one, two = (pl.read_parquet(project.folder / path) for path in (project.folder / "both.txt").read_text().split())
    assert one["edd"][0] != two["edd"][0]
    assert not project.results.exists()


def test_include_takes_the_includers_config(project):
    project.config |= {"results_dir": "included", "samples": ["the includer's own key"]}
    (project.folder / "config").mkdir()
    (project.folder / "config" / "config.yaml").write_text("not: ours")
    write_snakefile(project, 'configfile: "config.yaml"\ninclude: "path/to/Snakefile"\n')
    assert rules_in(project.snakemake()) == EVERY_RULE
    assert (project.folder / "included" / "report.html").exists()


@pytest.mark.parametrize("place", [0, 1])
def test_an_includer_keeps_its_own_rule_all(project, place):
    parts = ['include: "path/to/Snakefile"']
    parts.insert(place, 'rule all:\n    input: "results/delays.parquet"')
    write_snakefile(project, "\n".join(['configfile: "config.yaml"', *parts]) + "\n")
    assert rules_in(project.snakemake("--dry-run")) == EVERY_RULE - {"all", "render"}
    assert "render" in rules_in(project.snakemake("--dry-run", "hcwatch_all"))


MOCK_CONDA = """#!/bin/sh
base=$(dirname "$(dirname "$0")")
case "$1" in
    --version) echo "conda 25.1.0" ;;
    info) echo '{"conda_prefix": "'$base'", "platform": "linux-64", "envs": [], "channels": []}' ;;
    config) echo '{"get": {"channel_priority": "strict"}}' ;;
    env)
        while [ $# -gt 0 ]; do
            case "$1" in --file) file=$2 ;; --prefix) prefix=$2 ;; esac
            shift
        done
        mkdir -p "$prefix/bin" && cp "$file" "$base/asked.yaml" && cp "$base/python" "$prefix/bin" ;;
esac
"""


def test_under_conda_jobs_run_on_the_environments_python(project):
    base = project.folder / "conda"
    (base / "bin").mkdir(parents=True)
    scripts = {
        "bin/conda": MOCK_CONDA,
        "bin/activate": 'PATH="$1/bin:$PATH"',
        "python": f'#!/bin/sh\nls "$PYTHONPATH" >> "{base}/ran"\nexec "{sys.executable}" "$@"',
    }
    for name, text in scripts.items():
        (base / name).write_text(text)
        (base / name).chmod(0o755)
    project.environment["PATH"] = f"{base / 'bin'}{os.pathsep}{os.environ['PATH']}"
    project.hcwatch("run", "--sdm", "conda", "--", "results/delays.parquet")
    assert (base / "asked.yaml").read_text() == (ROOT / "envs" / "hcwatch.yaml").read_text()
    assert (base / "ran").read_text().split() == ["hcwatch"] * (len(project.stored()) + 1)
