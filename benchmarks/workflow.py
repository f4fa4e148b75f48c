"""The workflow on one core and on two, and with nothing to do."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIG = """
experiments:
  scaling: {kind: comparison, n_streams: 10000, n_affected: 10, shift: 1, procedures: [hc, chen_chan], trials: 100,
            null_trials: %d, null_horizon: 2500, validation_trials: 0, target_arl: 1000}
"""


def seconds(folder: str, *words: str) -> float:
    began = time.perf_counter()
    command = [Path(sys.executable).with_name("hcwatch"), "run", *words]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "config.yaml"
        config.write_text(CONFIG % 20)
        seconds(folder, "--config", "results_dir=compile")
        config.write_text(CONFIG % 3000)
        one, two = (seconds(folder, "--cores", cores, "--config", f"results_dir=on{cores}") for cores in "12")
        idle = seconds(folder, "--config", "results_dir=on2")
    print(f"\nWorkflow: {one:.0f} s on one core, {two:.0f} s on two, ratio {one / two:.2f}")
    print(f"Nothing to do: {idle:.1f} s")
