"""hcwatch init."""

from argparse import ArgumentParser
from pathlib import Path

from hcwatch.errors import InputError
from hcwatch.files import workflow_folder, write_text

_STARTER = """\
# `hcwatch plan` shows what this costs, and `hcwatch run` runs it.
seed: 1
results_dir: results

experiments:
  my_study:
    kind: comparison
    n_streams: 100              # a grid key takes one value or a list
    n_affected: [1, 5, 30]      # or beta
    shift: 1.0                  # or r
    procedures: [hc, logp_min, chen_chan, xs, adaptive, multiscale]
    target_arl: 1000
    null_trials: 600
    null_horizon: 1000
    trials: 500
"""


def init(parser: ArgumentParser, words: list[str]) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    folder = parser.parse_args(words).folder / "config"
    if (folder / "config.yaml").exists():
        raise InputError(f"{folder / 'config.yaml'} exists already, and is left as it is.")
    write_text(folder / "config.yaml", _STARTER)
    for name in ("README.md", "paper.yaml", "multiscale.yaml", "robustness.yaml"):
        if not (folder / name).exists():
            write_text(folder / name, (workflow_folder() / "config" / name).read_text(encoding="utf-8"))
    print(f"Wrote {folder / 'config.yaml'}. Next, in {folder.parent.resolve()}: hcwatch run")
