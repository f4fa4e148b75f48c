from datetime import datetime, timedelta

import pytest

from hcwatch.errors import InputError
from hcwatch.reading.incidents import read_incidents

HOURS = [datetime(2026, 3, 2) + timedelta(hours=hour) for hour in range(72)]


def spans_in(folder, text, name="pump"):
    (folder / "known.csv").write_text(text)
    return read_incidents(str(folder / "known.csv"), [name]).among(HOURS, 0).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "first_row,last_row\n24,47\n",
        "# from the log book\nFirst row;Last row\n#3;4\n24;47\n",
        "start,end\n2026-03-03,2026-03-03\n",
        "what,start,end\nupgrade,2026-03-02 23:30,2026-03-03 23:00\n",
        "recording,first_row,last_row\nkiln,1,2\npump,24,47\n",
    ],
)
def test_an_incident_is_placed_however_it_is_written(tmp_path, text):
    assert spans_in(tmp_path, text) == [[24, 47]]


def test_an_incident_without_an_end_goes_on(tmp_path):
    assert spans_in(tmp_path, "start,end\n2026-03-04 12:00,\n") == [[60, 71]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("first_row,last_row\n#DIV/0!,47\n", "line 2: first_row is '#DIV/0!'"),
        ("first_row,last_row\n#N/A,47\n", "line 2: first_row is '#N/A'"),
        ("start,end\n#####,2026-03-03\n", "line 2: start is '#####'"),
        ("start,end\n46084.5,46084.75\n", "plain numbers, and the rows have dates"),
        ("first_row,last_row\n47,24\n", "last_row is before first_row"),
        ("from,to\n24,47\n", "it needs the columns"),
    ],
)
def test_an_incident_that_cannot_be_placed_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        spans_in(tmp_path, text)
