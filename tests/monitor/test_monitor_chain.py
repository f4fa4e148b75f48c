"""The monitor calibrates the chain that it watches with."""

import numpy as np
import pytest

from hcwatch import Monitor
from hcwatch.monitor.calibration import bootstrap
from hcwatch.monitor.detection import stages
from hcwatch.monitor.detection.chain import MonitorChain

ROWS = np.random.default_rng(1).standard_normal((320, 6)) + 2 * np.random.default_rng(2).standard_normal((320, 1))


@pytest.fixture(autouse=True)
def no_cached_thresholds(monkeypatch, tmp_path):
    monkeypatch.setattr("hcwatch.monitor.calibration.threshold.cache_folder", lambda: next(folders))
    folders = (tmp_path / str(number) for number in range(100))


def test_all_stages_but_the_first_are_the_same(monkeypatch):
    driven, update = [], MonitorChain.update

    def noted(chain, block, floor):
        driven.append({name: type(stage) for name, stage in chain._stages.items()})
        return update(chain, block, floor)

    monkeypatch.setattr(MonitorChain, "update", noted)
    Monitor(ROWS[:300], arl=100, window=10).update(ROWS[300:])
    simulated, watching = driven[0], driven[-1]
    assert list(simulated) == list(watching) == ["levels", "whitening", "statistic", "pvalues", "procedure"]
    assert [name for name in watching if simulated[name] is not watching[name]] == ["levels"]


@pytest.mark.filterwarnings("ignore:The training rows are too unruly")
@pytest.mark.parametrize("is_irregular", [False, True])
def test_the_threshold_answers_to_the_excursions_of_regular_streams(monkeypatch, is_irregular):
    def bolder(standardised, recent, tails, penalty, neglogp):
        raise_to_tails(standardised, recent, tuple(each._replace(at_knee=12.0) for each in tails), penalty, neglogp)

    monkeypatch.setattr(bootstrap, "_MOST_REFITS", 10)
    rows = ROWS + is_irregular * 20 * np.sin(np.arange(len(ROWS)) / 3)[:, np.newaxis]
    raise_to_tails, (before,) = stages.raise_to_tails, Monitor(rows, arl=300, window=10).threshold
    monkeypatch.setattr(stages, "raise_to_tails", bolder)
    (after,) = Monitor(rows, arl=300, window=10).threshold
    assert after == before if is_irregular else after > 2 * before


def test_a_plug_in_is_told_the_shift(tmp_path):
    (tmp_path / "own.py").write_text("def statistic(pvalues, assumed_shift): return assumed_shift - pvalues.min()")
    assert 2.4 < Monitor(ROWS, arl=30, procedure=tmp_path / "own.py", statistic="cusum", shift=2.5).threshold[0] < 2.5
