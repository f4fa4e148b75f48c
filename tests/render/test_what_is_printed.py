"""Numbers, captions and figures say only what is so."""

import io

import matplotlib
import pytest
from project import TINY

import hcwatch
from hcwatch.render.tables import estimate


@pytest.fixture(scope="module")
def results():
    return hcwatch.simulate(**TINY | {"shift": 8, "duration": 5, "validation_trials": 0, "change_time": 1})


def test_an_error_that_is_only_rounding_sets_no_digits():
    assert estimate(10.0, 1.3e-15) == "10 (0)"
    assert estimate(7e-12, 1.3e-13) == "0.00000000000700 (0.00000000000013)"


def test_a_chance_of_1_has_an_error(results):
    chance, error = results.delays.select("detection_probability", "detection_probability_se").row(0)
    assert chance == 1
    assert 0.5 < error * TINY["trials"] < 2


def test_captions_explain_only_what_is_there(results, tmp_path):
    def captions(folder):
        return " ".join(path.read_text() for path in folder.parent.glob("tables/*.md"))

    phrases = "oracle", "ARL (standard error) is measured", "CWS", "≥ marks", "{n}"
    plain = captions(results.render(tmp_path / "plain"))
    assert [phrase for phrase in phrases if phrase in plain] == []
    assert "Bold marks" in plain
    full = hcwatch.simulate(
        **TINY | {"procedures": ["cws", "oracle"], "horizon": 3, "calibrate_on": "normal", "noise": "ar1"}
    )
    full = captions(full.render(tmp_path / "full"))
    assert [phrase for phrase in phrases if phrase not in full] == []
    assert "Bold marks" not in full


def test_the_users_settings_reach_no_figure(results):
    def saved(form):
        results.figure("delay").savefig(file := io.BytesIO(), format=form)
        return file.getvalue()

    plain = saved("png")
    own = {
        "figure.facecolor": "black",
        "savefig.dpi": 17,
        "text.usetex": True,
        "font.weight": "bold",
        "pdf.fonttype": 3,
    }
    with matplotlib.rc_context(own):
        assert saved("png") == plain
        assert b"/Type3" not in saved("pdf")
        assert matplotlib.rcParams["savefig.dpi"] == 17
