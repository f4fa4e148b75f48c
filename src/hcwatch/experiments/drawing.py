"""An experiment's figures in the style that the config, or a caller, asks for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hcwatch.errors import InputError, listed, suggest
from hcwatch.experiments.kind import FigureSpec
from hcwatch.experiments.registry import KINDS
from hcwatch.render.findings import Findings
from hcwatch.render.finishing import finish
from hcwatch.render.libraries import Figure
from hcwatch.render.sheet import themed
from hcwatch.render.style_checks import check_style
from hcwatch.study.config.experiment import Experiment, Simulated
from hcwatch.study.config.figures import Figures, Style
from hcwatch.study.config.study import Config
from hcwatch.study.store.layout import artifact_name


def labels_in(experiment: Experiment) -> list[str]:
    return [entry.label for entry in experiment.procedures] if isinstance(experiment, Simulated) else []


def _names_of(experiment: str, figure: str) -> list[str]:
    """Those by which `only` may mean the figure, from the widest."""
    return [experiment, figure, artifact_name(experiment, figure)]


def style_of(study: Figures, name: str, experiment: Experiment, figure: str, *callers: Figures) -> Style:
    """The experiment's own key overrides the study's, and a caller's both."""
    layers = (study, experiment.figures, *callers)
    return Style().then(*(style for each in layers for style in each.styles_for(_names_of(name, figure))))


def check_figures(figures: Figures, experiments: Mapping[str, Experiment], prefix: str = "") -> None:
    """For a key that applies to these experiments."""
    labels = list(dict.fromkeys(label for each in experiments.values() for label in labels_in(each)))
    check_style(figures, labels, prefix)
    pairs = ((name, spec.name) for name, each in experiments.items() for spec in KINDS[each.kind].figures)
    known = dict.fromkeys(name for pair in pairs for name in _names_of(*pair))
    for name, style in figures.only.items():
        if name not in known:
            hint = suggest(name, known) or f" There are: {listed(known, most=30)}."
            raise InputError(f"{prefix}only has {name!r}, which is neither an experiment nor a figure.{hint}")
        check_style(style, labels, f"{prefix}only.{name}.")


def with_checked_figures(config: Config) -> Config:
    check_figures(config.figures, config.experiments, "figures.")
    for name, experiment in config.experiments.items():
        check_figures(experiment.figures, {name: experiment}, f"experiments.{name}.figures.")
    return config


def styled(findings: Findings[Any], spec: FigureSpec, *callers: Figures) -> Findings[Any]:
    """As that figure sees them."""
    return replace(findings, style=style_of(findings.figures, findings.name, findings.settings, spec.name, *callers))


def drawn(findings: Findings[Any], spec: FigureSpec) -> Figure:
    """From styled findings."""
    with themed(findings.style):
        figure = spec.draw(findings)
        finish(figure, findings.style)
    return figure
